"""Moving shots, traces and planes between ranks, so that none ever holds the whole survey."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, Store
from mpiseis.parallel.collectives import Comm, allgather, alltoall
from mpiseis.parallel.partition import block, blocks, weighted_blocks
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


class Transpose:
    """Between (all planes, own shots, slot) and (own planes, all shots, slot).

    Only the second is ever whole. The first comes and goes a chunk of shots at a time.
    Planes are shared out by their `costs`, if those differ.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        dtype: str,
        comm: Comm,
        store: Store,
        costs: list[float] | None = None,
    ) -> None:
        self._shape, self._dtype, self._comm, self._store = shape, dtype, comm, store
        self._planes, self._shots = (blocks(count, comm.size) for count in shape[:2])
        if costs:
            self._planes = weighted_blocks(costs, comm.size)
        self.own_planes, self.own_shots = self._planes[comm.rank], self._shots[comm.rank]

    def to_planes(self, chunk: Callable[[slice], Array]) -> Array:
        """The own planes, from a function that makes all planes of some of the own shots."""
        own = self.own_planes
        planes = self._store.empty((own.stop - own.start, *self._shape[1:]), self._dtype)
        for mine, every in self._rounds(planes):
            made = chunk(mine)
            alltoall([made[p] for p in self._planes], [planes[:, s] for s in every], self._comm)
        return planes

    def to_shots(self, planes: Array) -> Iterator[tuple[slice, Array]]:
        """Each chunk of the own shots, with all its planes. Every rank must take them all."""
        for mine, every in self._rounds(planes):
            made = np.empty((self._shape[0], mine.stop - mine.start, self._shape[2]), self._dtype)
            alltoall([planes[:, s] for s in every], [made[p] for p in self._planes], self._comm)
            yield mine, made

    def _rounds(self, planes: Array) -> Iterator[tuple[slice, list[slice]]]:
        """A chunk of the own shots, counted from the first of them; and every rank's chunk."""
        size = self._shape[0] * self._shape[2] * np.dtype(self._dtype).itemsize
        for part in self._store.chunks(self._shots[0].stop, size, busy=planes):
            every = [
                slice(min(s.start + part.start, s.stop), min(s.start + part.stop, s.stop))
                for s in self._shots
            ]
            mine, first = every[self._comm.rank], self.own_shots.start
            yield slice(mine.start - first, mine.stop - first), every
