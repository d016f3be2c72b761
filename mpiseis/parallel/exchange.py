"""Moving shots and traces between ranks, so that none ever holds the whole survey."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from mpiseis.common.store import Store
from mpiseis.parallel import Comm, block, blocks
from mpiseis.parallel.collectives import allgather
from mpiseis.parallel.metered import exchanging
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot


def owners(count: int, comm: Comm) -> Array:
    """The rank that holds each of `count` items."""
    sizes = [part.stop - part.start for part in blocks(count, comm.size)]
    return np.repeat(np.arange(comm.size), sizes)


def deliver(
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
    with exchanging(comm):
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
    foreign = iter(deliver(outgoing, incoming, comm, store))
    return [own[n - first] if holder[n] == comm.rank else next(foreign) for n in wanted]


def share(own: list[Shot], chosen: Array, count: int, comm: Comm) -> list[Shot]:
    """The few shots with the `chosen` increasing numbers among all `count`, on every rank."""
    mine = block(count, comm)
    offered = [own[number - mine.start] for number in chosen if mine.start <= number < mine.stop]
    return allgather(offered, comm)
