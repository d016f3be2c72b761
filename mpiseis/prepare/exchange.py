"""Moving shots and traces between ranks, so that none ever holds the whole survey."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI

from mpiseis.parallel import Comm, block, blocks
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
) -> list[Array]:
    """Send (rank, array) pairs, and receive a float32 array for each (rank, shape), in order."""
    sent = [(rank, np.ascontiguousarray(array, np.float32)) for rank, array in outgoing]
    received = [(rank, np.empty(shape, np.float32)) for rank, shape in incoming]
    requests = [comm.Irecv(array, int(rank)) for rank, array in received]
    requests += [comm.Isend(array, int(rank)) for rank, array in sent]
    MPI.Wanted.Waitall(requests)
    return [array for _, array in received]


def share(own: list[Shot], chosen: Array, count: int, comm: Comm) -> list[Shot]:
    """The few shots with the `chosen` increasing numbers among all `count`, on every rank."""
    mine = block(count, comm)
    offered = [own[number - mine.start] for number in chosen if mine.start <= number < mine.stop]
    return [shot for part in comm.allgather(offered) for shot in part]
