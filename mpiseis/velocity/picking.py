"""Stacking velocities picked on semblance panels, smooth in time and along the line.

The best of a family of compaction trends is found first, so that no single peak can mislead. Peaks
are then picked in a narrowing corridor about it, each time fitted by Dix's relation. All of it
assumes hyperbolic moveout at the RMS velocity, which holds for gentle structure alone.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter1d, median_filter

from mpiseis.parallel import Comm, allgather, block
from mpiseis.survey import Array
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.sea import Sea
from mpiseis.velocity.background import compacting
from mpiseis.velocity.dix import PICK_ERROR, interval_velocities
from mpiseis.velocity.field import cell_edges
from mpiseis.velocity.semblance import STEPS_PER_PERIOD, TINY, VELOCITIES, Semblance

TOPS = np.geomspace(1, 2.4, 30)  # of the water's velocity, at the seabed: from mud to chalk
GRADIENTS = np.linspace(0, 0.08, 41)  # times a cell's length: up to 2/s, or more for a site survey
CAPS = np.array([2500.0, 3000.0, 3600.0, 4300.0, 5200.0])  # m/s, at which compaction ends
CORRIDORS = 0.08, 0.05, 0.03  # of the velocity, to either side
CLIMB = 5  # steps of velocity
BALANCE_PERIODS = 5  # an event is strong or weak beside those within this time
FAINTEST = 1e-4  # of the strongest event's power, after a gain of t
TIMING = 0.02  # of a period: how well the moveout of a perfect event is measured
SMOOTHING = 1 / 3  # of the cable's length: moveout resolves no shorter change along the line
FIRST_STEP, STEP_GROWTH = 2, 1.2  # cells between the picks that are kept
FAINT = 0.25  # semblance: that of a signal a third as energetic as its noise
SCATTER = 0.02  # of the velocity: a 10° dip raises the stacking velocity by about as much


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
    """From the panels along a line whose longest offset is `cable`."""
    places = [_Place(panel, sea) for panel in panels]
    x, edges = np.array([panel.x for panel in panels]), places[0].edges
    weights = np.exp(-0.5 * ((x - x[:, None]) / (SMOOTHING * cable)) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)

    tops, gradients, caps = (a.reshape(-1, 1) for a in np.meshgrid(TOPS, GRADIENTS, CAPS))
    trends = compacting(sea.velocity * tops, gradients / edges[1], edges[1:] - edges[1] / 2, caps)
    own = block(len(places), comm)
    scores = allgather((place.score(trends) for place in places[own]), comm)
    intervals = trends[(weights @ scores).argmax(axis=1)]
    for corridor in CORRIDORS:
        mine = zip(places[own], intervals[own], strict=True)
        fits = allgather((place.refit(v, corridor) for place, v in mine), comm)
        intervals = weights @ median_filter(np.array(fits), (3, 1), mode="nearest")

    pairs = list(zip(places, intervals, strict=True))
    sums = np.sum([place.agreement(velocities) for place, velocities in pairs], axis=0)
    semblance, scatter, _ = sums / (sums[2] + TINY)
    return Picked([place.picks(v) for place, v in pairs], float(semblance), float(scatter))


class _Place:
    """One panel below its seabed. Interval velocities are by cell, as in `dix`."""

    def __init__(self, panel: Semblance, sea: Sea) -> None:
        self._panel, self._sea, self._seabed = panel, sea, sea.under(panel.x)
        self.edges = cell_edges(panel.times[-1])
        self._period = STEPS_PER_PERIOD * (panel.times[1] - panel.times[0])
        # Semblance is blind to amplitude, so it is as high on a wavelet's tails, and on what is
        # left of a multiple, as on a primary.
        logs = np.log(panel.power.max(axis=0) + FAINTEST * panel.power.max() + TINY)
        usual = np.exp(gaussian_filter1d(logs, BALANCE_PERIODS * STEPS_PER_PERIOD, mode="nearest"))
        self._evidence = panel.after * panel.share**2 * panel.power / (panel.power + usual + TINY)
        self._evidence[:, panel.times < self._seabed + self._period] = 0
        self._columns = np.arange(len(panel.times))

    def rms(self, intervals: Array, times: Array) -> Array:
        """From (..., cell) to (..., time)."""
        inside = np.clip(times - self._seabed - self.edges[:-1, None], 0, self.edges[1])
        water = self._sea.velocity**2 * np.minimum(times, self._seabed)
        return np.sqrt((water + intervals**2 @ inside) / times)

    def score(self, trends: Array) -> Array:
        """The evidence along each."""
        rows = _nearest(self.rms(trends, self._panel.times))
        return self._evidence[rows, self._columns].sum(axis=1)

    def refit(self, intervals: Array, corridor: float) -> Array:
        """The smooth velocities that fit the peaks near those of `intervals`."""
        times = self._panel.times
        expected = self.rms(intervals, times)
        velocities, weights = self._peaks(expected, corridor)
        # Where no peak speaks, the velocity stays as it was, within the corridor.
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
        return np.array([semblance, distance, expected**0]) @ weights

    def picks(self, intervals: Array) -> VelocityFunction:
        """Few enough to edit, and rounded as they are written, so that a file gives them back."""
        steps = FIRST_STEP * self.edges[1] * STEP_GROWTH ** np.arange(len(self.edges))
        times, last = self._seabed + np.append(0, np.cumsum(steps)), self._panel.times[-1]
        times = np.append(times[times < last - steps[0]], last)
        times = np.round(np.maximum(times, steps[0] / 2), 4)
        return VelocityFunction(self._panel.x, times, np.round(self.rms(intervals, times), 1))

    def _peaks(self, expected: Array, corridor: float) -> tuple[Array, Array]:
        """The best velocity at each time, and one over its squared relative error."""
        panel, away = self._panel, np.log(VELOCITIES[:, None] / expected) / corridor
        rows = (self._evidence * np.exp(-((away / 1.5) ** 4))).argmax(axis=0)
        evidence = self._evidence[rows, self._columns]
        # The evidence finds the peak, but leans away from the multiples. Semblance places it.
        for _ in range(CLIMB + 1):
            middle = np.clip(rows, 1, len(VELOCITIES) - 2)
            slower, best, faster = (panel.after[middle + k, self._columns] for k in (-1, 0, 1))
            rows = middle + np.argmax([slower, best, faster], axis=0) - 1
        shift = (faster - slower) / (2 * np.maximum(2 * best - slower - faster, TINY))
        velocities = VELOCITIES[middle] * (VELOCITIES[1] / VELOCITIES[0]) ** np.clip(shift, -1, 1)
        # A change dV/V moves the furthest trace against the nearest by offset²/(V²·t)·dV/V.
        error = TIMING * self._period * velocities**2 * panel.times / (panel.offsets**2 + TINY)
        weights = (rows == middle) * evidence**2 / (error**2 + PICK_ERROR**2)
        return velocities, weights / STEPS_PER_PERIOD


def _nearest(velocities: Array) -> Array:
    rows = np.log(velocities / VELOCITIES[0]) / np.log(VELOCITIES[1] / VELOCITIES[0])
    return np.clip(np.round(rows).astype(int), 0, len(VELOCITIES) - 1)
