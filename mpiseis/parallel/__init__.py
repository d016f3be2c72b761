"""Partitions of work over ranks, and the collectives that join the parts."""

from mpiseis.parallel.collectives import (
    Comm,
    agreed,
    allgather,
    allgather_rows,
    allreduce_max,
    allreduce_min,
    allreduce_sum,
    on_each,
    on_root,
)
from mpiseis.parallel.exchange import borrow
from mpiseis.parallel.partition import block, blocks
from mpiseis.parallel.stretches import Share, Stretch, allgather_columns

__all__ = [
    "Comm", "Share", "Stretch", "agreed", "allgather", "allgather_columns", "allgather_rows",
    "allreduce_max", "allreduce_min", "allreduce_sum", "block", "blocks", "borrow", "on_each",
    "on_root",
]  # fmt: skip
