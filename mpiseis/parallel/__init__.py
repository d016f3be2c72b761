"""Partitions of work over ranks, and the collectives that join the parts."""

from mpiseis.parallel.collectives import (
    Comm,
    allgather,
    allgather_rows,
    allreduce_max,
    allreduce_sum,
    on_each,
    on_root,
)
from mpiseis.parallel.exchange import borrow
from mpiseis.parallel.partition import block, blocks

__all__ = [
    "Comm", "allgather", "allgather_rows", "allreduce_max", "allreduce_sum", "block", "blocks",
    "borrow", "on_each", "on_root",
]  # fmt: skip
