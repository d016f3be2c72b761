"""Moving shots, traces and planes between ranks, so that none ever holds the whole survey."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, Store
from mpiseis.parallel.collectives import Comm, allgather, alltoall
from mpiseis.parallel.partition import GROUP_RANKS, block, blocks, weighted_blocks
from mpiseis.parallel.stretches import common, inside, spanning, widened, width
from mpiseis.parallel.timing import waiting

T = TypeVar("T")


def owners(count: int, comm: Comm) -> Array:
    """The rank that holds each of `count` items."""
    sizes = [part.stop - part.start for part in blocks(count, comm.size)]
    return np.repeat(np.arange(comm.size), sizes)


def _deliver(
    outgoing: Iterable[tuple[int, Array]],
    incoming: Iterable[tuple[int, tuple[int, ...]]],
    comm: Comm,
    store: Store,
) -> list[Array]:
    """Send (rank, array) pairs, and receive a float32 array for each (rank, shape), in order."""
    sent = [(rank, np.ascontiguousarray(array, np.float32)) for rank, array in outgoing]
    expected = list(incoming)
    ends = np.cumsum([0, *(math.prod(shape) for _, shape in expected)])
    room = store.zeros((int(ends[-1]),), spill_first=True)
    received = [
        (rank, room[start:stop].reshape(shape))
        for (rank, shape), (start, stop) in zip(expected, pairwise(ends), strict=True)
    ]
    with waiting(comm):
        requests = [comm.Irecv(array, int(rank)) for rank, array in received]
        requests += [comm.Isend(array, int(rank)) for rank, array in sent]
        MPI.Request.Waitall(requests)
    return [array for _, array in received]


def borrow(
    own: Sequence[Array] | Array,
    needs: list[Array],
    shapes: Sequence[tuple[int, ...]],
    comm: Comm,
    store: Store,
) -> list[Array]:
    """The gathers that this rank needs: its own as they are, and copies of the others'.

    `needs` lists the increasing numbers that each rank wants, and `shapes` is of all gathers.
    """
    holder, first = owners(len(shapes), comm), block(len(shapes), comm).start
    outgoing = [
        (rank, own[number - first])
        for rank, numbers in enumerate(needs)
        for number in numbers[holder[numbers] == comm.rank]
        if rank != comm.rank
    ]
    wanted = needs[comm.rank]
    incoming = [(holder[n], shapes[n]) for n in wanted if holder[n] != comm.rank]
    foreign = iter(_deliver(outgoing, incoming, comm, store))
    return [own[n - first] if holder[n] == comm.rank else next(foreign) for n in wanted]


def share(own: list[T], chosen: Array, count: int, comm: Comm) -> list[T]:
    """The few shots with the `chosen` increasing numbers among all `count`, on every rank."""
    mine = block(count, comm)
    offered = [own[number - mine.start] for number in chosen if mine.start <= number < mine.stop]
    return allgather(offered, comm)


class Groups(NamedTuple):
    """Groups of ranks, each of which takes its members' shots and a `halo` of more."""

    number: int = 1
    halo: int = 0

    @classmethod
    def along(cls, shots: int, halo: int, ranks: int) -> "Groups":
        """As many as have `GROUP_RANKS` each, and halos no longer than their own stretch."""
        return cls(max(min(ranks // GROUP_RANKS, shots // (2 * halo)), 1), halo)


class Transpose:
    """Between (all planes, own shots, slot) and (own planes, `held` shots, slot).

    Only the second is ever whole. The first comes and goes a chunk of shots at a time. Each of the
    `groups` shares out all planes of its stretch, by their `costs` if those differ.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        dtype: str,
        comm: Comm,
        store: Store,
        costs: list[float] | None = None,
        groups: Groups = Groups(),
    ) -> None:
        self._shape, self._dtype, self._comm, self._store = shape, dtype, comm, store
        self._shots = blocks(shape[1], comm.size)
        self._planes: list[slice] = []
        self._stretches: list[slice] = []
        for ranks in blocks(comm.size, groups.number):
            count = width(ranks)
            self._planes += weighted_blocks(costs, count) if costs else blocks(shape[0], count)
            self._stretches += [spanning(self._shots[ranks])] * count
        self._halos = [widened(stretch, groups.halo, shape[1]) for stretch in self._stretches]
        self.own_planes, self.own_shots = self._planes[comm.rank], self._shots[comm.rank]
        self.held = self._halos[comm.rank]

    def to_planes(self, chunk: Callable[[slice], Array]) -> Array:
        """The own planes, from a function that makes all planes of some of the own shots."""
        shape = width(self.own_planes), width(self.held), self._shape[2]
        planes = self._store.empty(shape, self._dtype)
        for every in self._rounds(planes):
            made = chunk(self._from_first(every))
            alltoall(*self._parts(made, planes, every, self._halos), self._comm)
        return planes

    def to_shots(self, planes: Array) -> Iterator[tuple[slice, Array]]:
        """Each chunk of the own shots, with all its planes. Every rank must take them all."""
        for every in self._rounds(planes):
            mine = self._from_first(every)
            made = np.empty((self._shape[0], width(mine), self._shape[2]), self._dtype)
            of_shots, of_planes = self._parts(made, planes, every, self._stretches)
            alltoall(of_planes, of_shots, self._comm)
            yield mine, made

    def _parts(
        self, chunk: Array, planes: Array, every: list[slice], stretches: list[slice]
    ) -> tuple[list[Array], list[Array]]:
        """What this rank's chunk has in common with each rank's planes, and the other way round."""
        mine, stretch = every[self._comm.rank], stretches[self._comm.rank]
        pairs = zip(self._planes, stretches, strict=True)
        return (
            [chunk[some, inside(common(mine, theirs), mine)] for some, theirs in pairs],
            [planes[:, inside(common(theirs, stretch), self.held)] for theirs in every],
        )

    def _from_first(self, every: list[slice]) -> slice:
        """This rank's chunk, counted from its first shot."""
        mine, first = every[self._comm.rank], self.own_shots.start
        return slice(mine.start - first, mine.stop - first)

    def _rounds(self, planes: Array) -> Iterator[list[slice]]:
        """Every rank's chunk of its shots."""
        size = self._shape[0] * self._shape[2] * np.dtype(self._dtype).itemsize
        for part in self._store.chunks(self._shots[0].stop, size, busy=planes):
            yield [
                slice(min(s.start + part.start, s.stop), min(s.start + part.stop, s.stop))
                for s in self._shots
            ]
