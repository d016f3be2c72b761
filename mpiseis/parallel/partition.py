"""Who does what: blocks of equal items, tasks of unequal cost, and teams that share one task."""

import heapq
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import DTypeLike

from mpiseis.common import Array
from mpiseis.parallel.collectives import Comm

GROUP_RANKS = 8  # that share a stretch, on average: fewer could not even out its frequencies' costs


def blocks(count: int, parts: int) -> list[slice]:
    """Cut range(count) into contiguous parts that differ by one item at most, larger ones first."""
    size, extra = divmod(count, parts)
    edges = [part * size + min(part, extra) for part in range(parts + 1)]
    return [slice(edges[part], edges[part + 1]) for part in range(parts)]


def block(count: int, comm: Comm) -> slice:
    """This rank's part of range(count). It is empty where there are more ranks than items."""
    return blocks(count, comm.size)[comm.rank]


def weighted_blocks(costs: Sequence[float], parts: int) -> list[slice]:
    """Cut some items into contiguous parts of nearly equal cost."""
    middles = [total - cost / 2 for total, cost in zip(accumulate(costs), costs, strict=True)]
    whole = sum(costs)
    edges = [bisect(middles, whole * part / parts) for part in range(parts + 1)]
    return [slice(*pair) for pair in pairwise(edges)]


def balance(costs: Sequence[float], ranks: int) -> list[int]:
    """The rank of each task: the dearest first, each to the rank with least work so far."""
    loads = [(0.0, rank) for rank in range(ranks)]
    owners = [0] * len(costs)
    for task in sorted(range(len(costs)), key=lambda task: -costs[task]):
        load, owners[task] = heapq.heappop(loads)
        heapq.heappush(loads, (load + costs[task], owners[task]))
    return owners


@dataclass(frozen=True)
class Team:
    """Consecutive `ranks`, this one among them, as members numbered from 0.

    Teams change with every draw, so they pass messages in the job's communicator rather than split
    it. A team of one passes none.
    """

    comm: Comm = field(compare=False)
    ranks: range

    @property
    def size(self) -> int:
        return len(self.ranks)

    @property
    def member(self) -> int:
        return self.ranks.index(self.comm.rank)

    def send(self, array: Array, member: int) -> None:
        self.comm.Send(np.ascontiguousarray(array), self.ranks[member])

    def receive(self, shape: tuple[int, ...], dtype: DTypeLike, member: int) -> Array:
        self.comm.Recv(array := np.empty(shape, dtype), self.ranks[member])
        return array

    def summed(self, array: Array) -> Array:
        """On member 0, the sum of all members' arrays; on the others, zeros."""
        if self.member:
            self.send(array, 0)
            return np.zeros_like(array)
        return sum((self.receive(array.shape, array.dtype, m) for m in range(1, self.size)), array)

    def spread(self, array: Array) -> Array:
        """Member 0's array on every member. The others give one of its shape and type."""
        if self.member:
            return self.receive(array.shape, array.dtype, 0)
        for member in range(1, self.size):
            self.send(array, member)
        return array
