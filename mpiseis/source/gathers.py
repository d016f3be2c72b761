"""Midpoint gathers of the near traces, at places along a line.

At one midpoint, a dip moves no event to first order. So a level earth can stand for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.parallel import Comm, allgather, allreduce_sum
from mpiseis.signal.sinc import resampler
from mpiseis.source.model import Cable
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shots

APERTURE = 6.0  # dominant wavelengths beyond the nearest trace: moveout shows, and structure hardly
TRACES = 12, 32  # the least and most that a gather is given, where the cable has them
FEWEST_TRACES = 4  # in which moveout can be told from a delay
APART = 4.0  # dominant wavelengths between places, which is about a gather's own footprint
SAME_OFFSET = 0.05  # dominant wavelengths, within which two traces can be averaged
PASSED = 0.85  # of Nyquist: where the filter of a gather's band is half closed
QUIETEST = 0.03  # of a gather's peak: balancing raises weaker parts no further


@dataclass(frozen=True, eq=False)
class Gather:
    """The (time, trace) pressure around the midpoint `x`, on an axis that starts at time zero.

    The recording began at `first_s`. `stated_depth` is the water's in the headers, or 0.
    """

    x: float
    cable: Cable
    traces: Array
    time: TimeAxis
    first_s: float = 0.0
    stated_depth: float = 0.0

    def within(self, nyquist_hz: float) -> "Gather":
        """At the longest interval for a band."""
        interval = max(0.5 / nyquist_hz, self.time.interval)
        time = TimeAxis(int(self.time.duration / interval), interval)
        return replace(self, traces=resampler(self.time, time, PASSED) @ self.traces, time=time)


def channel_interval(shots: Shots, comm: Comm) -> float:
    """The usual one, or 0 if no shot has two traces."""
    steps = [np.median(np.diff(s.receiver_x)) for s in shots.own if len(s.receiver_x) > 1]
    return float(np.median(allgather(steps, comm) or [0]))


def near_gathers(shots: Shots, wavelength: float, comm: Comm) -> list[Gather]:
    """All the line's, on every rank. There are none if no shot has traces beside it."""
    own = [
        (number, row, abs(shot.offsets[row]), shot.midpoints[row])
        for number, shot in enumerate(shots.own)
        for row in np.flatnonzero(np.abs(shot.offsets) >= shot.source_depth)  # else it is no point
    ]
    table = np.reshape(own, (-1, 4))
    interval = channel_interval(shots, comm)
    nearest = allgather([table[table[:, 0] == n, 2].min() for n in np.unique(table[:, 0])], comm)
    if not nearest or not interval:
        return []
    count = max(int(APERTURE * wavelength / interval), TRACES[0])
    stride = -(-count // TRACES[1])
    bins = np.round((table[:, 2] - np.quantile(nearest, 0.25, method="lower")) / interval)
    kept = (bins >= 0) & (bins < count) & (bins % stride == 0)
    parts = comm.allgather(np.column_stack([table[kept], bins[kept]]))
    holders = np.repeat(np.arange(comm.size), list(map(len, parts)))
    numbers, rows, offsets, midpoints, bins = np.vstack(parts).T
    series = [np.flatnonzero(bins == each) for each in np.unique(bins)]
    series = [each[np.argsort(midpoints[each], kind="stable")] for each in series]

    if len(series) < FEWEST_TRACES:
        return []
    places = _places([midpoints[each] for each in series], APART * wavelength)
    time = shots.time
    axis = TimeAxis(max(int(time.times[-1] / time.interval) + 1, 1), time.interval)
    sums = np.zeros((len(places), len(series), 4 + time.samples))
    for x, gather in zip(places, sums, strict=True):
        for each, trace in zip(series, gather, strict=True):
            shares = _shares(midpoints[each] - x, offsets[each] / wavelength)
            for k, share in zip(each[list(shares)], shares.values(), strict=True):
                if holders[k] == comm.rank:
                    shot, row = shots.own[int(numbers[k])], int(rows[k])
                    facts = (
                        offsets[k],
                        shot.receiver_depth[row],
                        shot.source_depth,
                        shot.water_depth,
                    )
                    trace += share * np.append(facts, shot.traces[row].astype(float))
        shots.store.release()
    from_zero = resampler(time, axis)
    return [
        Gather(
            float(x), Cable(each[:, 0], each[:, 1].round(2), float(np.median(each[:, 2]))),
            from_zero @ each[:, 4:].T, axis, time.start, float(np.median(each[:, 3])),
        )
        for x, each in zip(places, allreduce_sum(sums, comm), strict=True)
    ]  # fmt: skip


def _places(midpoints: list[Array], apart: float) -> Array:
    """Evenly over the stretch that most offsets cover, or its middle if there is none."""
    first, last = (
        np.quantile([each[end] for each in midpoints], q) for end, q in ((0, 0.9), (-1, 0.1))
    )
    if last <= first:
        return np.array([(first + last) / 2])
    return np.linspace(first, last, int(np.ceil((last - first) / apart)) + 1)


def _shares(distances: Array, offsets: Array) -> dict[int, float]:
    """Of the two traces to either side of a place, or else of the nearest alone."""
    after = int(distances.searchsorted(0))
    if 0 < after < len(distances) and abs(offsets[after] - offsets[after - 1]) < SAME_OFFSET:
        share = distances[after] / (distances[after] - distances[after - 1])
        return {after - 1: share, after: 1 - share}
    return {int(np.abs(distances).argmin()): 1.0}
