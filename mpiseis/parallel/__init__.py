"""Partitions of work over ranks, and the collectives that join the parts."""

from mpiseis.parallel.collectives import (
    Comm,
    allgather,
    allreduce_max,
    allreduce_sum,
    assembled,
    in_turn,
    on_each,
    on_root,
    through_root,
)
from mpiseis.parallel.partition import balance, block, blocks

__all__ = [
    "Comm",
    "allgather",
    "allreduce_max",
    "allreduce_sum",
    "assembled",
    "balance",
    "block",
    "blocks",
    "in_turn",
    "on_each",
    "on_root",
    "through_root",
]
