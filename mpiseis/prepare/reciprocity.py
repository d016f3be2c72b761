"""Reciprocity: a trace is the same with its source and its receiver exchanged.

That holds for the total pressure with both at one depth. It does not hold for the upgoing field,
whose source has a ghost while its receiver has none, so traces are exchanged before deghosting.
"""

import numpy as np

from mpiseis.parallel import Comm, block, blocks
from mpiseis.prepare.exchange import deliver, owners
from mpiseis.survey import Array


def fillable(live: Array) -> Array:
    """The unrecorded (shot, receiver) pairs whose reciprocal is live.

    Lone traces are left out. They come from shots much sparser than the receivers, and would make
    gathers too aliased to deghost or to predict multiples with.
    """
    either = np.pad(live | live.T, ((0, 0), (1, 1)))
    return live.T & ~live & (either[:, :-2] | either[:, 2:])


def fill(cube: Array, wanted: Array, comm: Comm) -> None:
    """Fill `wanted` pairs in this rank's (shot, receiver, time) block from their reciprocals."""
    count = len(wanted)
    mine, holder = block(count, comm), owners(count, comm)
    outgoing = [
        (rank, gather[part][wanted[part, shot]])
        for shot, gather in enumerate(cube, mine.start)
        for rank, part in enumerate(blocks(count, comm.size))
        if wanted[part, shot].any()
    ]
    sizes = wanted[mine].sum(axis=0)
    receivers = np.flatnonzero(sizes)
    incoming = [(holder[receiver], (sizes[receiver], cube.shape[2])) for receiver in receivers]
    for receiver, traces in zip(receivers, deliver(outgoing, incoming, comm), strict=True):
        cube[wanted[mine, receiver], receiver] = traces
