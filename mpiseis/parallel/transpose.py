"""The all-to-all that turns a cube split along its second axis into one split along its first."""

import numpy as np
from mpi4py import MPI

from mpiseis.parallel.collectives import Comm, pieces
from mpiseis.parallel.partition import blocks
from mpiseis.survey import Array


def _swap(outgoing: Array, incoming: Array, to: int, source: int, comm: Comm) -> None:
    requests = [comm.Irecv(piece, source) for piece in pieces(incoming)]
    requests += [comm.Isend(piece, to) for piece in pieces(outgoing)]
    MPI.Request.Waitall(requests)


def _exchange(sent: list[Array], received: list[Array], comm: Comm) -> None:
    """Pairwise rounds, so that the buffers in flight stay a small share of a rank's data."""
    received[comm.rank][...] = sent[comm.rank]
    for shift in range(1, comm.size):
        to, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        target = received[source]
        buffer = target if target.flags.c_contiguous else np.empty(target.shape, target.dtype)
        _swap(np.ascontiguousarray(sent[to]), buffer, to, source, comm)
        if buffer is not target:
            target[...] = buffer


def split_first(cube: Array, second: int, comm: Comm) -> Array:
    """From (all, own block of `second`, ...) to (own block, all `second`, ...)."""
    if comm.size == 1:
        return cube
    sent = [cube[part] for part in blocks(len(cube), comm.size)]
    result = np.empty((len(sent[comm.rank]), second, *cube.shape[2:]), cube.dtype)
    _exchange(sent, [result[:, part] for part in blocks(second, comm.size)], comm)
    return result


def split_second(cube: Array, first: int, comm: Comm) -> Array:
    """From (own block of `first`, all, ...) to (all `first`, own block, ...)."""
    if comm.size == 1:
        return cube
    sent = [cube[:, part] for part in blocks(cube.shape[1], comm.size)]
    result = np.empty((first, *sent[comm.rank].shape[1:]), cube.dtype)
    _exchange(sent, [result[part] for part in blocks(first, comm.size)], comm)
    return result
