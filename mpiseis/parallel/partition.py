"""Who does what: contiguous blocks of equal items, and tasks of unequal cost."""

import heapq
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, pairwise

from mpiseis.parallel.collectives import Comm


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
    edges = [bisect(middles, sum(costs) * part / parts) for part in range(parts + 1)]
    return [slice(*pair) for pair in pairwise(edges)]


def balance(costs: Sequence[float], ranks: int) -> list[int]:
    """The rank of each task: the dearest first, each to the rank with least work so far."""
    loads = [(0.0, rank) for rank in range(ranks)]
    owners = [0] * len(costs)
    for task in sorted(range(len(costs)), key=lambda task: -costs[task]):
        load, owners[task] = heapq.heappop(loads)
        heapq.heappush(loads, (load + costs[task], owners[task]))
    return owners
