"""The near gap filled by a sparse parabolic Radon transform (Kabir and Verschuur, 1995).

After moveout at the water's velocity, the events on a midpoint gather's nearest traces are close to
parabolas about zero offset. The fewest parabolas that explain those traces are read in the gap.
How closely to fit them is found by trying to restore the nearest recorded traces from the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from mpiseis.epsi.timing import Timing
from mpiseis.optim.space import shrink
from mpiseis.parallel import Comm, blocks
from mpiseis.parallel.exchange import borrow
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Geometry, Line, TimeAxis
from mpiseis.transforms.warp import Warp

FITTED_DEPTHS = 1.5  # of the water: the length of cable to fit, over which moveout shows
FITTED_STEPS = 8, 64  # the least and most of that, in stations; a midpoint has every second one
FEWEST_TRACES = 3  # that a parabola can be told from
# Of the seabed's moveout: faster rock leaves events curving up, and a bubble curving down.
CURVATURES = -0.5, 0.3
CURVATURE_STEP = 0.3  # of the shortest period, at the furthest offset
UNSTRETCHED = 0.6  # of the seabed's time: moveout is a plain shift before this
ITERATIONS = 40
FIRST_THRESHOLD = 0.3  # of the strongest parabola; it falls over three fifths of the iterations
PADDING = 1.15  # of the record: room for the parabolas to curve past its ends
TOGETHER = 16  # midpoints: enough for matrix products to pay, and few enough for the cache
TRIAL_MIDPOINTS = 24
POOR_FILL = 0.7  # of the traces: with such an error, half of their energy is not restored


class Caution(NamedTuple):
    """How little a fit trusts its traces.

    `damping` is over the mean eigenvalue, and the last `threshold` over the strongest parabola.
    `pooled` midpoints to either side join the gather.
    """

    damping: float
    threshold: float
    pooled: int


# From exact data to field data, whose shots and channels each differ a little from the next.
CAUTIONS = (
    Caution(0.005, 0.002, 0),
    Caution(0.05, 0.006, 0),
    Caution(0.5, 0.02, 0),
    Caution(0.05, 0.006, 1),
    Caution(1.0, 0.03, 1),
    Caution(1.0, 0.03, 3),
)


def near_gap(geometry: Geometry) -> int:
    """The stations from a shot to its nearest trace, on most shots."""
    spread = geometry.spread()
    apart = np.abs(spread.receivers - geometry.nearest[:, None])
    nearest = np.where(spread.band(geometry.recorded), apart, geometry.reach).min(axis=1)
    return int(np.median(nearest[geometry.live]))


class Parabolas:
    """The transform from (time, curvature, gather) to traces at `offsets`, over the furthest.

    At each frequency, d(h) = Σ m(q)·exp(−iω·q·h²), over the `moveouts` q at the offset h = 1.
    """

    def __init__(
        self, offsets: Array, moveouts: Array, time: TimeAxis, highest_hz: float, caution: Caution
    ) -> None:
        self._samples, self._threshold = time.samples, caution.threshold
        self._length = scipy.fft.next_fast_len(int(PADDING * time.samples), real=True)
        hz = scipy.fft.rfftfreq(self._length, time.interval)
        self._phases = -2j * np.pi * hz[hz <= highest_hz, None, None] * moveouts
        self._forward = self._at(offsets)
        adjoint = self._forward.conj().transpose(0, 2, 1)
        normal = self._forward @ adjoint + caution.damping * len(moveouts) * np.eye(len(offsets))
        self._inverse = np.ascontiguousarray(adjoint @ np.linalg.inv(normal), "c8")

    def extrapolated(self, traces: Array, known: Array, offsets: Array) -> Array:
        """From (gather, offset, time) traces, of which some are `known`, to other offsets.

        This is FISTA (Beck and Teboulle, 2009) with a falling threshold, and with the damped
        inverse at each frequency in place of the adjoint.
        """
        data, mask = self._spectra(traces.T), known.T

        def corrected(spectra: Array) -> Array:
            return self._inverse @ ((data - self._forward @ spectra) * mask)

        dense = self._traces(self._inverse @ data)
        peaks = np.abs(dense).max(axis=(0, 1)) + np.finfo("f4").tiny
        data /= peaks
        falling = np.geomspace(FIRST_THRESHOLD, self._threshold, 3 * ITERATIONS // 5)
        model = ahead = np.zeros_like(dense)
        for count, level in enumerate(np.pad(falling, (0, ITERATIONS - len(falling)), "edge")):
            new = shrink(ahead + self._traces(corrected(self._spectra(ahead))), level)
            model, ahead = new, new + np.float32(count / (count + 3)) * (new - model)
        spectra = self._spectra(model)
        spectra += corrected(spectra)  # what the threshold took off
        return (self._traces(self._at(offsets) @ spectra)[: self._samples] * peaks).T

    def _at(self, offsets: Array) -> Array:
        return np.exp(self._phases * offsets[:, None] ** 2).astype("c8")

    def _spectra(self, traces: Array) -> Array:
        return scipy.fft.rfft(traces, self._length, axis=0)[: len(self._phases)]

    def _traces(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self._length, axis=0)


class NearOffsets:
    """The traces within `far` stations of their shots, sorted by midpoint.

    The trace of shot s at the offset of k stations has the midpoint number 2·s + k. Arrays by
    midpoint are (midpoint, k + far). By reciprocity, a fit does not tell k from −k.
    """

    def __init__(self, geometry: Geometry, timing: Timing) -> None:
        count, self.gap = geometry.shape[0], near_gap(geometry)
        self.seabed, self._delay = float(np.median(timing.seabed)), timing.delay
        self.lag = geometry.spacing / timing.picks.velocity  # of one station, in the water
        fitted = np.clip(round(FITTED_DEPTHS * self.seabed / 2 / self.lag), *FITTED_STEPS)
        self.far = min(self.gap + int(fitted), geometry.reach)
        self.steps = np.arange(-self.far, self.far + 1)
        self.shots, odd = np.divmod(np.arange(2 * count - 1)[:, None] - self.steps, 2)
        ends = np.array([self.shots, self.shots + self.steps])
        exists = (odd == 0) & ((ends >= 0) & (ends < count)).all(axis=0)
        self.known = exists & geometry.recorded[tuple(np.clip(ends, 0, count - 1))]
        self.known &= np.abs(self.steps) >= self.gap
        enough = self.folded(self.known).astype(bool).sum(axis=1) >= FEWEST_TRACES
        self.wanted = exists & enough[:, None] & (np.abs(self.steps) < self.gap)
        self.wanted &= ~geometry.recorded[tuple(np.clip(ends, 0, count - 1))]

    def folded(self, values: Array) -> Array:
        """(midpoint, step, ...) values summed over the two signs of each offset."""
        return values[:, self.far :] * np.float32(1) + values[:, self.far :: -1]

    def moveout(self, time: TimeAxis) -> tuple[Warp, Warp]:
        """The correction of a shot's (step, time) traces, and its inverse."""
        times, lags = time.times - self._delay, self.lag * self.steps[:, None]
        first = UNSTRETCHED * self.seabed
        shift = np.hypot(first, lags) - first
        later = np.where(times > first, np.hypot(times, lags), times + shift)
        rooted = np.sqrt(np.maximum(times**2 - lags**2, 0))
        earlier = np.where(times - shift > first, rooted, times - shift)
        return Warp(later + self._delay, time), Warp(earlier + self._delay, time)

    def of_shots(self, shots: slice) -> Array:
        """Which (midpoint, step) pairs belong to some shots."""
        return (self.shots >= shots.start) & (self.shots < shots.stop)


class Extrapolation:
    """Radon fits to the midpoint gathers around one rank's shots."""

    def __init__(self, line: Line, near: NearOffsets, timing: Timing, comm: Comm) -> None:
        self._line, self._near, self._comm, time = line, near, comm, line.time
        correct, self.restore = near.moveout(time)
        self._shots = _corrected_shots(line, near, correct, comm)
        # Late events are weak, and the threshold would pass them over.
        self._gain = np.maximum((time.times - timing.delay) / near.seabed, 1).astype("f4")
        self._highest = timing.band[1]
        step = CURVATURE_STEP / self._highest
        moveout = np.hypot(near.seabed, near.far * near.lag) - near.seabed
        low, high = np.ceil(np.abs(CURVATURES) * moveout / step) + 1
        self._moveouts = step * np.arange(-low, high + 1)

    def traces(self, asked: Array, gap: int, caution: Caution) -> Iterator[tuple[int, int, Array]]:
        """The shot, step and corrected trace of each `asked` pair, from offsets of `gap` on."""
        near, chosen = self._near, np.flatnonzero(asked.any(axis=1))
        for parity in (0, 1):
            fitted = np.arange(gap, near.far + 1)
            fitted = fitted if caution.pooled else fitted[fitted % 2 == parity]
            given = fitted / near.far, self._moveouts, self._line.time, self._highest
            parabolas, some = Parabolas(*given, caution), chosen[chosen % 2 == parity]
            for first in range(0, len(some), TOGETHER):
                midpoints = some[first : first + TOGETHER]
                sums, fold = (part[:, fitted] for part in self._sums(midpoints, caution.pooled))
                means = sums * self._gain / np.maximum(fold, 1)[..., None]
                found = parabolas.extrapolated(means, fold > 0, np.arange(gap) / near.far)
                for row, step in np.argwhere(asked[midpoints]):
                    trace = found[row, abs(near.steps[step])] / self._gain
                    yield near.shots[midpoints[row], step], step, trace
                self._line.store.release()

    def best_caution(self) -> tuple[Caution, float]:
        """The one that best restores the nearest traces of a few midpoints, and its error there."""
        near = self._near
        wider = near.gap + min(max(near.gap, 2), (near.far - near.gap) // 3)
        asked, fold = near.known & (np.abs(near.steps) < wider), near.known.sum(axis=1)
        full = np.flatnonzero(fold >= 0.8 * np.median(fold[fold > 0]))
        tried = full[np.linspace(0, len(full) - 1, TRIAL_MIDPOINTS + 2).astype(int)[1:-1]]
        asked &= np.isin(np.arange(len(fold)), tried)[:, None] & near.of_shots(self._line.shots)
        errors = []
        for caution in CAUTIONS:
            own = [
                np.linalg.norm((trace - true) * self._gain) / np.linalg.norm(true * self._gain)
                for shot, step, trace in self.traces(asked, wider, caution)
                if (true := self._shots[shot][step].astype(float)).any()
            ]
            every = np.concatenate(self._comm.allgather(own))
            errors.append(float(np.median(every)) if len(every) else 1.0)  # a bad trace has no say
        return CAUTIONS[np.argmin(errors)], min(errors)

    def _sums(self, midpoints: Array, pooled: int) -> tuple[Array, Array]:
        """The traces at and around some midpoints, summed at each offset; and their number."""
        near = self._near
        sums = np.zeros((len(midpoints), len(near.steps), self._line.time.samples), "f4")
        fold = np.zeros(sums.shape[:2], "f4")
        for shift in range(-pooled, pooled + 1):
            others = np.clip(midpoints + shift, 0, len(near.known) - 1)
            fold += near.known[others]
            for row, step in np.argwhere(near.known[others]):
                sums[row, step] += self._shots[near.shots[others[row], step]][step]
        return near.folded(sums), near.folded(fold)


def radon_filled(line: Line, timing: Timing, comm: Comm, monitor: Monitor) -> Line:
    """The line with its near gap filled, and counted as recorded, wherever it can be."""
    near, store = NearOffsets(line.geometry, timing), line.store
    if not near.wanted.any():
        return line
    extrapolation = Extrapolation(line, near, timing, comm)
    caution, error = extrapolation.best_caution()
    monitor.note(f"The Radon fill restores the nearest recorded traces to within {error:.0%}.")
    if error > POOR_FILL:
        monitor.warn(
            "The near gap cannot be filled well from the traces beside it, so multiples will be "
            'poorly predicted at near offsets. Compare with epsi.gaps = "relinearize".'
        )
    fill = store.zeros((len(line.traces), len(near.steps), line.time.samples), seldom=True)
    asked = near.wanted & near.of_shots(line.shots)
    for shot, step, trace in extrapolation.traces(asked, near.gap, caution):
        fill[shot - line.shots.start, step] = trace

    recorded, (rows, steps) = line.geometry.recorded.copy(), np.nonzero(near.wanted)
    recorded[near.shots[rows, steps], near.shots[rows, steps] + near.steps[steps]] = True
    traces = store.zeros(line.traces.shape, seldom=True)
    for (shot, gather), found, place in zip(line.gathers(), fill, traces, strict=True):
        slots = shot + near.steps - line.spread.first[shot]
        inside = (slots >= 0) & (slots < len(gather))
        place[...] = gather
        place[slots[inside]] += extrapolation.restore(found)[inside]
    return replace(line, geometry=replace(line.geometry, recorded=recorded), traces=traces)


def _corrected_shots(line: Line, near: NearOffsets, correct: Warp, comm: Comm) -> dict[int, Array]:
    """The near traces after moveout, of each shot that shares a gather with one of this rank's."""
    count, far = line.geometry.shape[0], near.far
    shape, halo = (len(near.steps), line.time.samples), far + CAUTIONS[-1].pooled
    own = line.store.zeros((len(line.traces), *shape), seldom=True)
    for (shot, gather), place in zip(line.gathers(), own, strict=True):
        place[...] = correct(line.spread.moved(gather, shot, slice(shot - far, shot + far + 1)))
    parts = blocks(count, comm.size)
    needs = [np.arange(count)[max(part.start - halo, 0) : part.stop + halo] for part in parts]
    held = borrow(own, needs, [shape] * count, comm, line.store)
    return dict(zip(needs[comm.rank].tolist(), held, strict=True))
