"""Collectives on NumPy arrays of any size. Every rank of the communicator must call them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, InputError, Store
from mpiseis.common.arrays import arrays_in
from mpiseis.common.findings import NumericalError

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")
R = TypeVar("R")

MESSAGE_BYTES = 2**30  # MPI counts are 32-bit, and several libraries fail from 2 GiB a message


def pieces(array: Array) -> Iterator[Array]:
    """Flat views of a contiguous array, each small enough for one message."""
    flat = array.reshape(-1)
    step = MESSAGE_BYTES // array.itemsize
    return (flat[start : start + step] for start in range(0, flat.size, step))


def as_bytes(array: Array) -> Array:
    """A flat view of a contiguous array. MPI knows no records, and no other byte order."""
    return array.reshape(-1).view("u1")


def _reduced(value: Any, operation: MPI.Op, comm: Comm) -> Any:
    result = np.array(value, order="C")
    for piece in pieces(result):
        comm.Allreduce(MPI.IN_PLACE, piece, operation)
    return result if result.ndim else result.item()


def allreduce_sum(value: T, comm: Comm) -> T:
    """The sum over ranks of a number or an array, on every rank."""
    return _reduced(value, MPI.SUM, comm)


def allreduce_max(value: T, comm: Comm) -> T:
    """The maximum over ranks of a number or an array, on every rank."""
    return _reduced(value, MPI.MAX, comm)


def allreduce_min(value: T, comm: Comm) -> T:
    """The minimum over ranks of a number or an array, on every rank."""
    return _reduced(value, MPI.MIN, comm)


def allgather(own: Iterable[T], comm: Comm) -> list[T]:
    """Every rank's small items in the order of ranks, on every rank. They are pickled."""
    return [item for part in comm.allgather(list(own)) for item in part]


def allgather_rows(own: Array, comm: Comm) -> Array:
    """Every rank's rows in the order of ranks, on every rank. They may come to any size."""
    if comm.size == 1:
        return np.array(own, order="C")
    counts = np.empty(comm.size, int)
    comm.Allgather(np.array([len(own)]), counts)
    edges = np.cumsum([0, *counts])
    whole = np.empty((edges[-1], *own.shape[1:]), own.dtype)
    whole[edges[comm.rank] : edges[comm.rank + 1]] = own
    for number, piece in enumerate(pieces(as_bytes(whole))):
        within = np.clip(edges * whole[:1].nbytes - number * MESSAGE_BYTES, 0, len(piece))
        comm.Allgatherv(MPI.IN_PLACE, [piece, np.diff(within)])
    return whole


def alltoall(sent: Sequence[Array], received: Sequence[Array], comm: Comm) -> None:
    """Send an array to each rank, and fill one from each. Each list holds a few chunks at most."""
    received[comm.rank][...] = sent[comm.rank]
    if comm.size == 1:
        return
    sent, received = (
        [part[:0] if rank == comm.rank else part for rank, part in enumerate(parts)]
        for parts in (sent, received)
    )
    sizes = [part.size for part in received]
    outgoing, incoming = np.concatenate(sent, axis=None), np.empty(sum(sizes), received[0].dtype)
    comm.Alltoallv(
        [as_bytes(outgoing), [part.nbytes for part in sent]],
        [as_bytes(incoming), [part.nbytes for part in received]],
    )
    for part, values in zip(received, np.split(incoming, np.cumsum(sizes)[:-1]), strict=True):
        part[...] = values.reshape(part.shape)


def exchanged(sent: Sequence[Array], comm: Comm) -> list[Array]:
    """As `alltoall`, for rows of one shape and type whose number the receiver does not know."""
    counts = np.empty(comm.size, int)
    comm.Alltoall(np.array([len(rows) for rows in sent]), counts)
    received = [np.empty((count, *sent[0].shape[1:]), sent[0].dtype) for count in counts]
    alltoall(sent, received, comm)
    return received


def agreed(value: T, comm: Comm) -> T:
    """Rank 0's copy of a small value that every rank has worked out.

    Unlike processors round differently. If they then disagreed on a length or on a branch, they
    would wait for each other for good.
    """
    return value if comm.size == 1 else comm.bcast(value)


def on_root(action: Callable[[], T], comm: Comm) -> T:
    """Run an action on rank 0 and give every rank its (small) result, or raise its error on all."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = action(), None
        except (ValueError, OSError) as error:
            outcome = None, error
    copy = comm.bcast(outcome)
    result, failure = outcome or copy  # rank 0 keeps its own, with whatever is not sent
    if failure is not None:
        raise failure
    return result


def on_each(action: Callable[[], T], comm: Comm) -> T:
    """Run an action on every rank, and raise the first rank's failure on all of them."""
    failure = None
    try:
        result = action()
    except (InputError, OSError) as error:
        failure = error
    for first in filter(None, comm.allgather(failure)):
        raise first
    return result


def through_root(consume: Callable[[Iterator[T]], R], arriving: Iterator[T], comm: Comm) -> R:
    """As `on_root`, for an action on items that the other ranks send as they go through theirs.

    What the action leaves is still received, so that no rank waits for good when it fails.
    """

    def action() -> R:
        try:
            return consume(arriving)
        finally:
            deque(arriving, maxlen=0)

    if comm.rank:
        deque(arriving, maxlen=0)
    return on_root(action, comm)


def assembled(own: Array, rows: Array | slice, count: int, comm: Comm) -> Array:
    """An array of `count` rows on every rank: the sum of each rank's `own`, at its `rows`."""
    whole = np.zeros((count, *own.shape[1:]), own.dtype)
    whole[rows] = own
    return allreduce_sum(whole, comm)


def check_finite(result: Any, store: Store, comm: Comm) -> None:
    """Raise on all ranks if any array of a result holds a value that is not finite."""
    arrays = (np.atleast_1d(each) for each in arrays_in(result) if each.dtype.kind in "fc")
    finite = all(np.isfinite(each[part]).all() for each in arrays for part in store.along(each))
    if allreduce_max(int(not finite), comm):
        raise NumericalError(
            "The run produced values that are not finite, so earlier results were left as they "
            "were. Check the data for spikes and the model for extreme values."
        )
