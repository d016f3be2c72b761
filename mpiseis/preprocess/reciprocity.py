"""Reciprocity: a trace is the same with its source and its receiver exchanged.

That holds for the total pressure with both at one depth. It does not hold for the upgoing field,
whose source has a ghost while its receiver has none, so traces are exchanged before deghosting.
"""

import numpy as np

from mpiseis.parallel import Comm, blocks
from mpiseis.parallel.exchange import deliver
from mpiseis.survey import Array, Line


def fillable(live: Array) -> Array:
    """The unrecorded (shot, receiver) pairs whose reciprocal is live.

    Lone traces are left out. They come from shots much sparser than the receivers, and would make
    gathers too aliased to deghost or to predict multiples with.
    """
    either = np.pad(live | live.T, ((0, 0), (1, 1)))
    return live.T & ~live & (either[:, :-2] | either[:, 2:])


def fill(line: Line, wanted: Array, comm: Comm) -> None:
    """Fill the `wanted` (shot, receiver) pairs of a line from their reciprocals, in place."""
    parts, mine, first = blocks(len(wanted), comm.size), line.shots, line.spread.first
    # In each round, every rank offers one stretch of its shots.
    for turn in line.store.stretches(parts[0].stop, 4 * line.spread.width * line.time.samples):
        offered = [range(part.start, part.stop)[turn] for part in parts]
        outgoing = [
            (rank, line.traces[shot - mine.start, part.start + takers - first[shot]])
            for shot in offered[comm.rank]
            for rank, part in enumerate(parts)
            if len(takers := np.flatnonzero(wanted[part, shot]))
        ]
        awaited = [
            (rank, receiver, rows)
            for rank, receivers in enumerate(offered)
            for receiver in receivers
            if len(rows := np.flatnonzero(wanted[mine, receiver]))
        ]
        incoming = [(rank, (len(rows), line.time.samples)) for rank, _, rows in awaited]
        received = deliver(outgoing, incoming, comm, line.store)
        for (_, receiver, rows), traces in zip(awaited, received, strict=True):
            line.traces[rows, receiver - first[mine][rows]] = traces
            line.store.release()
