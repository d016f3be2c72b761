"""Midpoint gathers of the near traces, at analysis locations along a line.

At one midpoint, a dip moves no event to first order. So a flat-layered earth can stand for it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.parallel import Comm, Share, allgather, allgather_rows, block
from mpiseis.parallel.stretches import spanning, width
from mpiseis.signal.mutes import mute_ends
from mpiseis.signal.sinc import resampler
from mpiseis.survey import WATER_VELOCITY, Shots, TimeAxis

APERTURE = 6.0  # dominant wavelengths beyond the nearest trace: moveout shows, and structure hardly
TRACES = 12, 32  # the least and most that a gather is given, where the cable has them
FEWEST_TRACES = 4  # in which moveout can be told from a delay
APART = 4.0  # dominant wavelengths between locations: about a gather's own footprint
SAME_OFFSET = 0.05  # dominant wavelengths, within which two traces can be averaged
PASSED = 0.85  # of Nyquist: where the filter of a gather's band is half closed
QUIETEST = 0.03  # of a gather's peak: an AGC raises weaker parts no further


class Cable(NamedTuple):
    """The `offsets` and `depths` of some receivers, and the depth of their source."""

    offsets: Array
    depths: Array
    source_depth: float


@dataclass(frozen=True, eq=False)
class Gather:
    """The (time, trace) pressure around the midpoint `x`, on an axis that starts at time zero.

    Each trace is as it was recorded from `first_s` on, which follows any mute. `stated_depth` is
    the water's in the headers, or 0.
    """

    x: float
    cable: Cable
    traces: Array
    time: TimeAxis
    first_s: Array | float = 0.0
    stated_depth: float = 0.0

    def within(self, nyquist_hz: float) -> "Gather":
        """Low-pass filtered, and resampled to this Nyquist frequency."""
        interval = max(0.5 / nyquist_hz, self.time.interval)
        time = TimeAxis(int(self.time.duration / interval), interval)
        return replace(self, traces=resampler(self.time, time, PASSED) @ self.traces, time=time)


def channel_interval(shots: Shots, comm: Comm) -> float:
    """The median group interval, or 0 if no shot has two traces."""
    steps = [np.median(np.diff(s.receiver_x)) for s in shots.own if len(s.receiver_x) > 1]
    return float(np.median(allgather(steps, comm) or [0]))


def near_gathers(
    shots: Shots, wavelength: float, interval: float, comm: Comm
) -> tuple[Array, dict[int, Gather]]:
    """The x of all the line's, and this rank's block of them by number. There may be none.

    Traces are sorted into common-offset bins, one group `interval` wide. Each bin gives one trace
    to each gather, by interpolation between the two nearest midpoints.
    """
    own, nearest = [np.empty((0, 5))], []
    for number, shot in enumerate(shots.own):
        distances = np.abs(shot.offsets)
        rows = np.flatnonzero(distances >= shot.source_depth)  # nearer, the source is no point
        if len(rows):
            holder = np.tile([comm.rank, number], (len(rows), 1))
            own.append(np.column_stack([holder, rows, distances[rows], shot.midpoints[rows]]))
            nearest.append(distances[rows].min())
    table, nearest = np.vstack(own), allgather(nearest, comm)
    if not nearest or not interval:
        return np.empty(0), {}
    count = max(int(APERTURE * wavelength / interval), TRACES[0])
    stride = -(-count // TRACES[1])
    bins = np.round((table[:, 3] - np.quantile(nearest, 0.25, method="lower")) / interval)
    kept = (bins >= 0) & (bins < count) & (bins % stride == 0)
    table = allgather_rows(np.column_stack([table[kept], bins[kept]]), comm)
    ranks, numbers, rows, offsets, midpoints, bins = table[np.argsort(table[:, 4], kind="stable")].T
    sections = [np.flatnonzero(bins == each) for each in np.unique(bins)]
    if len(sections) < FEWEST_TRACES:
        return np.empty(0), {}

    locations = _locations([midpoints[each] for each in sections], APART * wavelength)
    found = (_shares(midpoints[each], offsets[each] / wavelength, locations) for each in sections)
    nearest_two, shares = map(np.array, zip(*found, strict=True))  # as (section, 2, location)
    traces = np.array([section[two] for section, two in zip(sections, nearest_two, strict=True)])
    given = np.argwhere((ranks[traces] == comm.rank) & (shares > 0))
    fed, time = spanning([slice(k, k + 1) for k in given[:, 2].tolist()]), shots.time
    sums = np.zeros((width(fed), len(sections), 4 + time.samples))  # headers, then samples
    for section, side, location in given[np.argsort(given[:, 2], kind="stable")]:
        k, share = traces[section, side, location], shares[section, side, location]
        shot, row = shots.own[int(numbers[k])], int(rows[k])
        headers = offsets[k], shot.receiver_depth[row], shot.source_depth, shot.water_depth
        sums[location - fed.start, section] += share * np.append(headers, shot.traces[row])
        shots.store.release()

    axis = TimeAxis(max(int(time.times[-1] / time.interval) + 1, 1), time.interval)
    from_zero, period, gathers = resampler(time, axis), wavelength / WATER_VELOCITY, {}
    mine = block(len(locations), comm)
    for k, gather in enumerate(Share(sums, fed, axis=0).on(mine, comm), mine.start):
        source_depth, water_depth = np.median(gather[:, 2:4], axis=0).tolist()
        cable = Cable(gather[:, 0].copy(), gather[:, 1].round(2), source_depth)
        x, samples = float(locations[k]), gather[:, 4:]
        first_s = np.maximum(mute_ends(samples, cable.offsets, time, period), time.start)
        gathers[k] = Gather(x, cable, from_zero @ samples.T, axis, first_s, water_depth)
    return locations, gathers


def _locations(midpoints: list[Array], apart: float) -> Array:
    """Evenly over the part of the line that most offsets cover, or its middle if there is none."""
    first = np.quantile([each[0] for each in midpoints], 0.9)
    last = np.quantile([each[-1] for each in midpoints], 0.1)
    if last <= first:
        return np.array([(first + last) / 2])
    return np.linspace(first, last, int(np.ceil((last - first) / apart)) + 1)


def _shares(midpoints: Array, offsets: Array, locations: Array) -> tuple[Array, Array]:
    """The (2, location) traces to either side, and their shares; or else the nearest has all."""
    after = midpoints.searchsorted(locations)
    two = np.clip([after - 1, after], 0, len(midpoints) - 1)
    distances = np.abs(midpoints[two] - locations)
    alike = (two[0] != two[1]) & (np.abs(np.subtract(*offsets[two])) < SAME_OFFSET)
    first = np.asarray(distances[0] <= distances[1], float)
    first[alike] = distances[1, alike] / distances[:, alike].sum(axis=0)
    return two, np.array([first, 1 - first])
