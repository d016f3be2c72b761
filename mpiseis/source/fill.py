"""The near gap, filled midpoint by midpoint: by the fit's model, and by Radon for what that leaves.

In shallow water the strong events are no parabolas, and their steep parts lie in the gap. The
model has those. How closely to follow the rest is found by restoring the nearest recorded traces.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpiseis.parallel import Comm, allgather, blocks
from mpiseis.parallel.exchange import borrow
from mpiseis.parallel.monitor import Monitor
from mpiseis.source.radon import Moveout, Parabolas, RadonDamping
from mpiseis.survey import Array, Geometry, Line
from mpiseis.survey.sea import Sea

FITTED_DEPTHS = 1.5  # of the water: the length of cable to fit, over which moveout shows
FITTED_STEPS = 8, 64  # the least and most of that, in stations; a midpoint has every second one
FEWEST_TRACES = 3  # that a parabola can be told from
TOGETHER = 32  # midpoints: enough for matrix products to pay, and few enough for the cache
SEABED_RATIO = 1.2  # between the seabeds that stand for all: a moveout need not be closer
TRIALS = 24  # midpoints
POOR_FILL = 0.7  # of the traces: with such an error, half of their energy is not restored
# From exact data to field data, whose shots and channels each differ a little from the next.
CAUTIONS = RadonDamping(0.005, 0.002, 0), RadonDamping(0.05, 0.006, 0), RadonDamping(1.0, 0.03, 1)

# For some offsets, what gives the (midpoint, offset, time) traces at any midpoints.
ModelAt = Callable[[Array], Callable[[Array], Array]]


def near_gap(geometry: Geometry) -> int:
    """The stations from a shot to its nearest trace, on most shots."""
    spread = geometry.spread()
    apart = np.abs(spread.receivers - geometry.nearest[:, None])
    nearest = np.where(spread.band(geometry.recorded), apart, geometry.reach).min(axis=1)
    return int(np.median(nearest[geometry.live]))


def can_fill(geometry: Geometry) -> bool:
    """Whether there is a near gap, and enough cable beside it."""
    return 0 < near_gap(geometry) <= geometry.reach - FITTED_STEPS[0]


class NearOffsets:
    """The traces within `far` stations of their shots, sorted by midpoint.

    The trace of shot s at the offset of k stations has the midpoint number 2·s + k. Arrays by
    midpoint are (midpoint, k + far). By reciprocity, a fit does not tell k from −k.
    """

    def __init__(self, geometry: Geometry, sea: Sea) -> None:
        count, self.gap, self._reach = geometry.shape[0], near_gap(geometry), geometry.reach
        self.x = np.interp(np.arange(2 * count - 1) / 2, np.arange(count), geometry.receiver_x)
        self.lag = geometry.spacing / sea.velocity  # of one station, in the water
        seabeds, usual = sea.at(self.x).seabed, np.median(sea.seabed)
        self.seabeds = usual * SEABED_RATIO ** np.round(
            np.log(seabeds / usual) / np.log(SEABED_RATIO)
        )
        self.far = self.furthest(self.seabeds.max())
        self.steps = np.arange(-self.far, self.far + 1)
        self.shots, odd = np.divmod(np.arange(2 * count - 1)[:, None] - self.steps, 2)
        ends = np.array([self.shots, self.shots + self.steps])
        exists = (odd == 0) & ((ends >= 0) & (ends < count)).all(axis=0)
        recorded = geometry.recorded[tuple(np.clip(ends, 0, count - 1))]
        self.known = exists & recorded & (np.abs(self.steps) >= self.gap)
        enough = self.folded(self.known).astype(bool).sum(axis=1) >= FEWEST_TRACES
        self.wanted = exists & ~recorded & enough[:, None] & (np.abs(self.steps) < self.gap)

    def furthest(self, seabed_s: float) -> int:
        """The last step to fit over a seabed."""
        fitted = np.clip(round(FITTED_DEPTHS * seabed_s / 2 / self.lag), *FITTED_STEPS)
        return min(self.gap + int(fitted), self._reach)

    def folded(self, values: Array) -> Array:
        """(midpoint, step, ...) values summed over the two signs of each offset."""
        return values[:, self.far :] * np.float32(1) + values[:, self.far :: -1]

    def of_shots(self, shots: slice) -> Array:
        """Which (midpoint, step) pairs belong to some shots."""
        return (self.shots >= shots.start) & (self.shots < shots.stop)


class Extrapolation:
    """From the midpoint gathers around one rank's shots to their nearer offsets."""

    def __init__(
        self,
        line: Line,
        near: NearOffsets,
        delay: float,
        highest_hz: float,
        model: ModelAt | None,
        comm: Comm,
    ) -> None:
        self._line, self._near, self._comm = line, near, comm
        self._shots = _near_traces(line, near, comm)
        self._model = model and model(line.geometry.spacing * np.arange(near.far + 1))

        @lru_cache(2)
        def moveout(seabed_s: float) -> Moveout:
            lags = near.lag * np.arange(near.furthest(seabed_s) + 1)
            return Moveout(lags, seabed_s, delay, line.time)

        @lru_cache(4)
        def parabolas(seabed_s: float, steps: range, caution: RadonDamping) -> Parabolas:
            offsets, left = np.array(steps) / near.furthest(seabed_s), moveout(seabed_s).residuals
            return Parabolas(offsets, left(highest_hz), line.time, highest_hz, caution)

        self._moveout, self._parabolas = moveout, parabolas

    def modelled(self, midpoints: Array) -> Array:
        """The model's (midpoint, step, time) gathers."""
        if self._model is None:
            return np.zeros((len(midpoints), self._near.far + 1, 1), "f4")
        return self._model(self._near.x[midpoints])

    def gathers(self, midpoints: Array, model: Array, gap: int, caution: RadonDamping) -> Array:
        """(midpoint, step, time) within a `gap`, from the steps beyond it and their `model`."""
        near, result = self._near, np.empty((len(midpoints), gap, self._line.time.samples), "f4")
        kinds = np.column_stack([near.seabeds[midpoints], midpoints % 2 * (not caution.pooled)])
        for seabed_s, parity in np.unique(kinds, axis=0):
            some, far = (kinds == (seabed_s, parity)).all(axis=1), near.furthest(seabed_s)
            first = min(gap, far - 1)
            steps = (
                range(first, far + 1)
                if caution.pooled
                else range(first + (first + int(parity)) % 2, far + 1, 2)
            )
            (means, known), moveout = (
                self._means(midpoints[some], caution.pooled),
                self._moveout(seabed_s),
            )
            rest = moveout.corrected(((means - model[some]) * known[..., None])[:, : far + 1])
            parabolas, inside = self._parabolas(seabed_s, steps, caution), np.arange(gap) / far
            rest[:, :gap] = parabolas.extrapolated(rest[:, steps], known[:, steps], inside)
            result[some] = (moveout.restored(rest) + model[some, : far + 1])[:, :gap]
        self._line.store.release()
        return result

    def best_caution(self) -> tuple[RadonDamping, float]:
        """The one that best restores the nearest traces of a few midpoints, and its error there."""
        near, fold = self._near, self._near.known.sum(axis=1)
        wider = near.gap + min(
            max(near.gap, 2), (near.furthest(near.seabeds.min()) - near.gap) // 3
        )
        full = np.flatnonzero(fold >= 0.8 * np.median(fold[fold > 0]))
        tried = np.unique(full[np.linspace(0, len(full) - 1, TRIALS + 2).astype(int)[1:-1]])
        own = self._line.shots
        tried, errors = tried[(tried >= 2 * own.start) & (tried < 2 * own.stop)], []
        model = np.array([self.modelled(tried[k : k + 1])[0] for k in range(len(tried))])
        true, known = (part[:, :wider] for part in self._means(tried, 0))
        gains = np.array([self._moveout(each).gain for each in near.seabeds[tried]])[:, None]
        sizes = np.linalg.norm((true * gains).astype(float), axis=-1) if len(tried) else known
        known = known & (sizes > 0)
        for caution in CAUTIONS:
            own_errors = []
            if len(tried):
                wrong = (self.gathers(tried, model, wider, caution) - true) * gains
                own_errors = np.linalg.norm(wrong.astype(float), axis=-1)[known] / sizes[known]
            errors.append(float(np.median(allgather(own_errors, self._comm) or [1.0])))
        return CAUTIONS[np.argmin(errors)], min(errors)

    def _means(self, midpoints: Array, pooled: int) -> tuple[Array, Array]:
        """Of the traces at and around some midpoints, at each offset; and where there are any."""
        near = self._near
        sums = np.zeros((len(midpoints), len(near.steps), self._line.time.samples), "f4")
        fold = np.zeros(sums.shape[:2], "f4")
        for shift in range(-pooled, pooled + 1):
            others = np.clip(midpoints + shift, 0, len(near.known) - 1)
            fold += near.known[others]
            for row, step in np.argwhere(near.known[others]):
                sums[row, step] += self._shots[near.shots[others[row], step]][step]
        fold = near.folded(fold)
        return near.folded(sums) / np.maximum(fold, 1)[..., None], fold > 0


def gap_filled(
    line: Line,
    sea: Sea,
    delay: float,
    highest_hz: float,
    comm: Comm,
    monitor: Monitor,
    model: ModelAt | None = None,
    in_place: bool = False,
) -> Line:
    """The line with its near gap filled, and counted as recorded, wherever it can be.

    `delay` is the time of the wavelet's peak. Without a `model`, Radon fills it alone.
    """
    near = NearOffsets(line.geometry, sea)
    if not near.wanted.any():
        return line
    extrapolation = Extrapolation(line, near, delay, highest_hz, model, comm)
    caution, error = extrapolation.best_caution()
    monitor.note(f"The gap's fill restores the nearest recorded traces to within {error:.0%}.")
    if error > POOR_FILL:
        monitor.warn(
            "The near gap cannot be filled well from the traces beside it, so multiples will be "
            'poorly predicted at near offsets. Compare with epsi.gaps = "relinearize".'
        )
    traces, first = line.traces, line.spread.first
    if not in_place:
        traces = line.store.mapped(
            np.asarray, traces, out=line.store.zeros(traces.shape, spill_first=True)
        )
    asked = near.wanted & near.of_shots(line.shots)
    chosen = np.flatnonzero(asked.any(axis=1))
    for start in range(0, len(chosen), TOGETHER):
        midpoints = chosen[start : start + TOGETHER]
        found = extrapolation.gathers(
            midpoints, extrapolation.modelled(midpoints), near.gap, caution
        )
        rows, columns = np.nonzero(asked[midpoints])
        shots, steps = near.shots[midpoints[rows], columns], near.steps[columns]
        traces[shots - line.shots.start, shots + steps - first[shots]] = found[rows, np.abs(steps)]

    recorded, (rows, columns) = line.geometry.recorded.copy(), np.nonzero(near.wanted)
    recorded[near.shots[rows, columns], near.shots[rows, columns] + near.steps[columns]] = True
    return replace(line, geometry=replace(line.geometry, recorded=recorded), traces=traces)


def _near_traces(line: Line, near: NearOffsets, comm: Comm) -> dict[int, Array]:
    """The near traces of each shot that shares a gather with one of this rank's."""
    count, far = line.geometry.shape[0], near.far
    shape, halo = (len(near.steps), line.time.samples), far + CAUTIONS[-1].pooled
    own = line.store.zeros((len(line.traces), *shape), spill_first=True)
    for (shot, gather), place in zip(line.gathers(), own, strict=True):
        place[...] = line.spread.moved(gather, shot, slice(shot - far, shot + far + 1))
    parts = blocks(count, comm.size)
    needs = [np.arange(count)[max(part.start - halo, 0) : part.stop + halo] for part in parts]
    held = borrow(own, needs, [shape] * count, comm, line.store)
    return dict(zip(needs[comm.rank].tolist(), held, strict=True))
