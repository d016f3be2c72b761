"""Velocity analysis: semblance panels at locations along the line, and automatic picks on them.

The best of a family of compaction trends is found first, so that no single peak can mislead. Peaks
are then picked in a narrowing corridor about it, each time followed by Dix inversion. All of it
assumes hyperbolic moveout at the RMS velocity, which holds for gentle structure alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from mpi4py import MPI
from scipy.ndimage import gaussian_filter1d, median_filter

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allgather_rows, allreduce_max, allreduce_min, block
from mpiseis.signal.traces import analytic, parabolic_peak
from mpiseis.survey import Sea, Shots, TimeAxis, VelocityFunction
from mpiseis.velocity.background import compacting
from mpiseis.velocity.field import PICK_ERROR, FieldUnder, cell_edges, interval_velocities
from mpiseis.velocity.stack import sorted_gathers

VELOCITIES = np.geomspace(1350, 5500, 118)  # m/s, 1.2% apart: finer than a peak is wide
# The longest offset over V·t₀, for about 30° of incidence. Beyond it, layers bend the moveout away
# from a hyperbola, and the velocity that stacks best is above the RMS one.
APERTURE = 0.55
FEWEST_TRACES = 8  # the nearest, which are used at all times
STEPS_PER_PERIOD = 4  # of vertical time
SAMPLES_PER_PERIOD = 24  # so that the nearest sample will do: its phase is off by 8° at most
LOCATIONS_PER_CABLE = 6
MOST_LOCATIONS = 64
FULL = 0.75  # of the widest range of offsets, which a gather must have
TINY = np.finfo("f4").tiny
TOPS = np.geomspace(1, 2.4, 30)  # of the water's velocity, at the seabed: from mud to chalk
SLOWEST_TOP = 0.8  # of the velocity that the near traces show there
GRADIENTS = np.linspace(0, 0.08, 41)  # times a cell's length: up to 2/s, or more for a site survey
CAPS = np.array([2500.0, 3000.0, 3600.0, 4300.0, 5200.0])  # m/s, at which compaction ends
CORRIDORS = 0.08, 0.05, 0.03  # of the velocity, to either side
CLIMB = 5  # steps of velocity, from a peak of the evidence to that of the semblance
BALANCE_PERIODS = 5  # an event is strong or weak beside those within this time
FAINTEST = 1e-4  # of the strongest event's power, after a gain of t
LEAST_EVIDENCE = 0.003  # of the best: noise below the last reflector is raised no further
TIMING = 0.02  # of a period: how well the moveout of a perfect event is measured
SMOOTHING = 1 / 3  # of the cable's length: moveout resolves no shorter change along the line
FIRST_STEP, STEP_GROWTH = 2, 1.2  # cells between the picks that are kept
FAINT = 0.25  # semblance: that of a signal a third as energetic as its noise
SCATTER = 0.02  # of the velocity: a 10° dip raises the stacking velocity by about as much


@dataclass(frozen=True, eq=False)
class Semblance:
    """Semblance as (velocity, time), at `VELOCITIES` and vertical `times`, under one midpoint.

    `before` is the input's and `after` the primaries'. `power` is that of the primaries' stack,
    and `share` is that over the sum of it and the multiples'. `offsets` is the range that was used
    at each time, as √(longest² − nearest²).
    """

    x: float
    times: Array
    before: Array
    after: Array
    power: Array
    share: Array
    offsets: Array


def analysis_locations(shots: Shots, comm: Comm) -> tuple[Array, float, float]:
    """Midpoints with nearly full gathers; the width that holds every offset; the longest offset.

    Receivers beyond the line's shots do not count, since multiples are left on them.
    """
    own = [(s.source_x, *s.offsets[[0, -1]]) for s in shots.own if len(s.traces)]
    x, low, high = allgather_rows(np.array(own, float).reshape(-1, 3), comm).T
    reach = np.maximum(np.abs(low), np.abs(high))
    width = float(np.median(np.diff(x))) if len(x) > 1 else float(reach[0])
    tried = np.linspace((x + low / 2).min(), (x + high / 2).max(), 16 * MOST_LOCATIONS)
    mine = block(len(x), comm)
    offsets = 2 * (tried[:, None] - x[mine])
    seen = (offsets >= low[mine] - width) & (offsets <= high[mine] + width)
    if np.ptp(x) > reach.max():
        seen &= (x[mine] + offsets >= x[0] - width) & (x[mine] + offsets <= x[-1] + width)
    spans = allreduce_max(np.abs(offsets).max(axis=1, where=seen, initial=0), comm)
    spans -= allreduce_min(np.abs(offsets).min(axis=1, where=seen, initial=1e9), comm)
    full = tried[spans >= FULL * spans.max()]
    count = int(np.clip(LOCATIONS_PER_CABLE * np.ptp(full) / reach.max() + 1, 1, MOST_LOCATIONS))
    chosen = np.linspace(0, len(full) - 1, count) if count > 1 else np.array([len(full) / 2])
    return np.unique(np.round(full[chosen.astype(int)])), width, float(reach.max())


def panels(
    primaries: Shots,
    multiples: Shots,
    x: Array,
    width: float,
    designature: Callable[[Array], Array],
    period: float,
    guide: FieldUnder,
    comm: Comm,
) -> list[Semblance]:
    """This rank's block of the panels of the gathers of some `width` around the midpoints `x`.

    `designature` shapes the wavelet to a short pulse at time zero. The `guide` only limits offsets.
    """
    time, own = primaries.time, []
    times = np.arange(0, time.times[-1], period / STEPS_PER_PERIOD)[1:]
    longest = APERTURE * guide(x).rms(x, times) * times
    finer = int(np.ceil(SAMPLES_PER_PERIOD * time.interval / period))
    fine = TimeAxis(finer * time.samples, time.interval / finer, time.start)
    length = scipy.fft.next_fast_len(time.samples + time.samples // 8, real=True)
    for k, offsets, traces in sorted_gathers(primaries, multiples, x, width, comm):
        gained = designature(traces) * np.maximum(time.times, 0).astype("f4")
        # The power of analytic traces does not oscillate with the wavelet.
        gathers = analytic(gained / (np.abs(gained).max() + TINY), length, finer) * finer
        gathers[..., -1] = 0  # where muted samples are read
        own.append(_panel(x[k], times, offsets, gathers, fine, longest[k]))
    return own


def _panel(
    x: float, times: Array, offsets: Array, gathers: Array, time: TimeAxis, longest: Array
) -> Semblance:
    """`gathers` are the primaries and the multiples by increasing offset, used to the `longest`."""
    counts = np.maximum(offsets.searchsorted(longest, "right"), min(FEWEST_TRACES, len(offsets)))
    used = np.arange(len(offsets))[:, None] < counts
    starts = time.samples * np.arange(len(offsets))
    flat, squares = gathers.reshape(2, -1), (times**2).astype("f4")
    powers = np.empty((3, len(VELOCITIES), len(times)))  # stacks of input, primaries and multiples
    energies = np.empty((2, len(VELOCITIES), len(times)))  # traces of input and primaries
    for k, velocity in enumerate(VELOCITIES):
        arrivals = np.sqrt(squares + ((offsets[:, None] / velocity) ** 2).astype("f4"))
        indices = (arrivals - np.float32(time.start)) / np.float32(time.interval)
        samples = (indices + 0.5).astype(int)
        samples[~used | (samples < 0) | (samples >= time.samples)] = time.samples - 1
        after, removed = flat.take(samples + starts[:, None], axis=1)
        stacks = after.sum(axis=0), removed.sum(axis=0)
        powers[:, k] = np.abs([stacks[0] + stacks[1], *stacks]) ** 2
        for kind, values in enumerate((after + removed, after)):
            energies[kind, k] = np.square(values.view("f4")).sum(axis=0).reshape(-1, 2).sum(axis=1)
    powers, energies = (gaussian_filter1d(a, STEPS_PER_PERIOD / 4) for a in (powers, energies))
    # Any traces have a semblance of one over their number, by chance.
    before, after = np.maximum(powers[:2] / (energies + TINY) - 1, 0) / np.maximum(counts - 1, 1)
    share = powers[1] / (powers[1] + powers[2] + TINY)
    spans = np.sqrt(offsets[counts - 1] ** 2 - offsets[0] ** 2)
    return Semblance(float(x), times, before, after, powers[1] / counts**2, share, spans)


@dataclass(frozen=True, eq=False)
class Picked:
    """The picks, their mean `semblance`, and the relative `scatter` of the peaks about them."""

    picks: list[VelocityFunction]
    semblance: float
    scatter: float

    @property
    def doubtful(self) -> bool:
        return self.semblance < FAINT or self.scatter > SCATTER


def pick_velocities(
    panels: list[Semblance], sea: Sea, cable: float, comm: Comm = MPI.COMM_SELF
) -> Picked:
    """From each rank's block of the panels along a line whose longest offset is `cable`."""
    pickers = [_Picker(panel, sea) for panel in panels]
    x, last_s = np.transpose(allgather(((panel.x, panel.times[-1]) for panel in panels), comm))
    own, edges = np.isin(x, [panel.x for panel in panels]), cell_edges(last_s[0])
    weights = np.exp(-0.5 * ((x - x[:, None]) / (SMOOTHING * cable)) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)

    # Under a hard seabed, what is left of its multiples can outweigh all the primaries.
    possible = TOPS[min(TOPS.searchsorted(SLOWEST_TOP * sea.rock / sea.velocity), len(TOPS) - 1) :]
    tops, gradients, caps = (a.reshape(-1, 1) for a in np.meshgrid(possible, GRADIENTS, CAPS))
    trends = compacting(sea.velocity * tops, gradients / edges[1], edges[1:] - edges[1] / 2, caps)
    scores = np.reshape([picker.score(trends) for picker in pickers], (-1, len(trends)))
    intervals = trends[(weights[own] @ allgather_rows(scores, comm)).argmax(axis=1)]
    for corridor in CORRIDORS:
        fits = [picker.refit(v, corridor) for picker, v in zip(pickers, intervals, strict=True)]
        every = allgather_rows(np.reshape(fits, intervals.shape), comm)
        intervals = weights[own] @ median_filter(every, (3, 1), mode="nearest")

    pairs = list(zip(pickers, intervals, strict=True))
    sums = np.sum(allgather((picker.agreement(v) for picker, v in pairs), comm), axis=0)
    semblance, scatter, _ = sums / (sums[2] + TINY)
    picks = allgather((picker.picks(v) for picker, v in pairs), comm)
    return Picked(picks, float(semblance), float(scatter))


class _Picker:
    """Picks one panel below its seabed. `intervals` are the velocities between its `edges`."""

    def __init__(self, panel: Semblance, sea: Sea) -> None:
        self._panel, self._sea, self._seabed = panel, sea, sea.under(panel.x)
        self.edges = cell_edges(panel.times[-1])
        self._period = STEPS_PER_PERIOD * (panel.times[1] - panel.times[0])
        # Semblance is blind to amplitude, so it is as high on a wavelet's tails, and on what is
        # left of a multiple, as on a primary. The evidence favours what is strong and primary.
        logs = np.log(panel.power.max(axis=0) + FAINTEST * panel.power.max() + TINY)
        usual = np.exp(_around(logs))
        self._evidence = panel.after * panel.share**2 * panel.power / (panel.power + usual + TINY)
        self._evidence[:, panel.times < self._seabed + self._period] = 0
        # Deep primaries have little semblance beside what is left of the multiples, but they alone
        # tell the deep velocity. So the evidence is balanced over time.
        level = _around(self._evidence.max(axis=0))
        self._balance = 1 / (level / (level.max() or 1) + LEAST_EVIDENCE)
        self._evidence *= self._balance
        self._columns = np.arange(len(panel.times))

    def rms(self, intervals: Array, times: Array) -> Array:
        """From (..., cell) to (..., time)."""
        inside = np.clip(times - self._seabed - self.edges[:-1, None], 0, self.edges[1])
        water = self._sea.velocity**2 * np.minimum(times, self._seabed)
        return np.sqrt((water + intervals**2 @ inside) / times)

    def score(self, trends: Array) -> Array:
        """The evidence, summed along the RMS velocity of each trend."""
        rows = _nearest(self.rms(trends, self._panel.times))
        return self._evidence[rows, self._columns].sum(axis=1)

    def refit(self, intervals: Array, corridor: float) -> Array:
        """The smooth velocities that fit the peaks near those of `intervals`."""
        times = self._panel.times
        expected = self.rms(intervals, times)
        velocities, weights = self._peaks(expected, corridor)
        # Where there is no peak, the velocity stays as it was, within the corridor.
        hold = corridor**-2 / len(times)
        velocities = (weights * velocities + hold * expected) / (weights + hold)
        function = VelocityFunction(self._panel.x, times, velocities)
        return interval_velocities(function, self._sea, self.edges, (weights + hold) ** -0.5)[0]

    def agreement(self, intervals: Array) -> Array:
        """Weighted sums of the semblance, of the peaks' relative distance, and of one."""
        expected = self.rms(intervals, self._panel.times)
        velocities, weights = self._peaks(expected, CORRIDORS[0])
        semblance = self._panel.after[_nearest(expected), self._columns]
        distance = np.minimum(np.abs(np.log(velocities / expected)), CORRIDORS[1])
        return np.array([semblance, distance, np.ones_like(expected)]) @ (
            weights / self._balance**2
        )

    def picks(self, intervals: Array) -> VelocityFunction:
        """Few enough to edit, and rounded as they are written, so that a file gives them back."""
        steps = FIRST_STEP * self.edges[1] * STEP_GROWTH ** np.arange(len(self.edges))
        times, last = self._seabed + np.append(0, np.cumsum(steps)), self._panel.times[-1]
        times = np.append(times[times < last - steps[0]], last)
        times = np.round(np.maximum(times, steps[0] / 2), 5)
        return VelocityFunction(self._panel.x, times, np.round(self.rms(intervals, times), 2))

    def _peaks(self, expected: Array, corridor: float) -> tuple[Array, Array]:
        """The best velocity at each time, and one over its squared relative error."""
        panel, away = self._panel, np.log(VELOCITIES[:, None] / expected) / corridor
        rows = (self._evidence * np.exp(-((away / 1.5) ** 4))).argmax(axis=0)
        evidence = self._evidence[rows, self._columns]
        # The evidence is biased away from the multiples, so climb to the peak of the semblance.
        for _ in range(CLIMB + 1):
            middle = np.clip(rows, 1, len(VELOCITIES) - 2)
            slower, best, faster = (panel.after[middle + k, self._columns] for k in (-1, 0, 1))
            rows = middle + np.argmax([slower, best, faster], axis=0) - 1
        shift = parabolic_peak(slower, best, faster)
        velocities = VELOCITIES[middle] * (VELOCITIES[1] / VELOCITIES[0]) ** np.clip(shift, -1, 1)
        # A change dV/V moves the furthest trace against the nearest by offset²/(V²·t)·dV/V.
        error = TIMING * self._period * velocities**2 * panel.times / (panel.offsets**2 + TINY)
        weights = (rows == middle) * evidence**2 / (error**2 + PICK_ERROR**2)
        return velocities, weights / STEPS_PER_PERIOD


def _around(values: Array) -> Array:
    return np.asarray(gaussian_filter1d(values, BALANCE_PERIODS * STEPS_PER_PERIOD, mode="nearest"))


def _nearest(velocities: Array) -> Array:
    rows = np.log(velocities / VELOCITIES[0]) / np.log(VELOCITIES[1] / VELOCITIES[0])
    return np.clip(np.round(rows).astype(int), 0, len(VELOCITIES) - 1)
