"""The all-to-all between a cube split by shot and the same split by plane, such as by frequency."""

from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from mpiseis.common.store import Store
from mpiseis.parallel.collectives import Comm, pieces
from mpiseis.parallel.metered import exchanging
from mpiseis.parallel.partition import blocks, weighted_blocks
from mpiseis.survey import Array


def swap(outgoing: Array, incoming: Array, to: int, source: int, comm: Comm) -> None:
    """Send one contiguous array while receiving another."""
    requests = [comm.Irecv(piece, source) for piece in pieces(incoming)]
    requests += [comm.Isend(piece, to) for piece in pieces(outgoing)]
    MPI.Request.Waitall(requests)


def _exchange(sent: list[Array], received: list[Array], comm: Comm) -> None:
    """Pairwise rounds, so that the buffers in flight stay a small share of a rank's data."""
    received[comm.rank][...] = sent[comm.rank]
    with exchanging(comm):
        for shift in range(1, comm.size):
            to, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
            target = received[source]
            buffer = target if target.flags.c_contiguous else np.empty(target.shape, target.dtype)
            swap(np.ascontiguousarray(sent[to]), buffer, to, source, comm)
            if buffer is not target:
                target[...] = buffer


class Transpose:
    """Between (all planes, own shots, slot) and (own planes, all shots, slot).

    Only the second is ever whole. The first comes and goes a stretch of shots at a time.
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

    def to_planes(self, stretch: Callable[[slice], Array]) -> Array:
        """The own planes, from a function that makes all planes of some of the own shots."""
        own = self.own_planes
        planes = self._store.empty((own.stop - own.start, *self._shape[1:]), self._dtype)
        for mine, every in self._rounds(planes):
            made = stretch(mine)
            _exchange([made[p] for p in self._planes], [planes[:, s] for s in every], self._comm)
        return planes

    def to_shots(self, planes: Array) -> Iterator[tuple[slice, Array]]:
        """Each stretch of the own shots, with all its planes. Every rank must take them all."""
        for mine, every in self._rounds(planes):
            made = np.empty((self._shape[0], mine.stop - mine.start, self._shape[2]), self._dtype)
            _exchange([planes[:, s] for s in every], [made[p] for p in self._planes], self._comm)
            yield mine, made

    def _rounds(self, planes: Array) -> Iterator[tuple[slice, list[slice]]]:
        """A stretch of the own shots, counted from the first of them; and every rank's stretch."""
        size = self._shape[0] * self._shape[2] * np.dtype(self._dtype).itemsize
        for part in self._store.stretches(self._shots[0].stop, size, busy=planes):
            every = [
                slice(min(s.start + part.start, s.stop), min(s.start + part.stop, s.stop))
                for s in self._shots
            ]
            mine, first = every[self._comm.rank], self.own_shots.start
            yield slice(mine.start - first, mine.stop - first), every
