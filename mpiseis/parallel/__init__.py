"""Partitions of work over ranks, and the collectives that join the parts."""

from mpiseis.parallel.collectives import (
    Comm,
    assembled,
    in_turn,
    joined,
    largest,
    on_each,
    on_root,
    through_root,
    total,
)
from mpiseis.parallel.partition import balance, block, blocks

__all__ = [
    "Comm",
    "assembled",
    "balance",
    "block",
    "blocks",
    "in_turn",
    "joined",
    "largest",
    "on_each",
    "on_root",
    "through_root",
    "total",
]
