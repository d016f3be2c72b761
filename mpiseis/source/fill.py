"""The near gap, filled midpoint by midpoint: by the fit's model, and by Radon for what that leaves.

In shallow water the strong events are no parabolas, and their steep parts lie in the gap. The
model has those. The Radon damping is chosen by cross-validation on the nearest recorded traces.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpiseis.common import Array, Monitor, doubt
from mpiseis.parallel import Comm, allgather_rows, blocks, borrow
from mpiseis.signal import ramp
from mpiseis.signal.sinc import linear
from mpiseis.signal.traces import band_pass, to_line_source
from mpiseis.source.gathers import PASSED, Cable
from mpiseis.source.model import Model, Waves
from mpiseis.source.radon import ParabolicRadon, RadonDamping, WaterNmo
from mpiseis.source.result import NearFit
from mpiseis.survey import Geometry, Line, Sea, Spread, TimeAxis

FITTED_DEPTHS = 1.5  # of the water: the length of cable to fit, over which moveout shows
FITTED_STEPS = 8, 64  # the least and most of that, in stations; a midpoint has every second one
# Of the water's depth. Past this, the nearest traces meet the seabed near its critical angle, where
# it reflects far more than in the gap, and a fill from them is too strong to stand.
WIDEST_FILL = 1.25
FEWEST_TRACES = 3  # that a parabola can be told from
BATCH = 32  # midpoints: enough for matrix products to pay, and few enough for the cache
SEABED_RATIO = 1.2  # between the seabeds that stand for all: a moveout need not be closer
TRIALS = 24  # midpoints
POOR_FILL = 0.7  # of the traces: with such an error, half of their energy is not restored
# From exact data to field data, whose shots and channels each differ a little from the next.
DAMPINGS = RadonDamping(0.005, 0.002, 0), RadonDamping(0.05, 0.006, 0), RadonDamping(1.0, 0.03, 1)

# For some offsets, what gives the (midpoint, offset, time) traces at any midpoints.
ModelAt = Callable[[Array], Callable[[Array], Array]]
PERIODS = 25.0  # after the first multiple, by which the fitted layers have stopped ringing
FADE = 4.0  # periods at the model's end
NODES = 10  # seabeds in a period, between which traces are interpolated to within 5%


def near_gap(geometry: Geometry) -> int:
    """The stations from a shot to its nearest trace, on most shots."""
    reach = geometry.reach
    by_step = geometry.by_offset(reach)
    nearest = (by_step[:, reach:] | by_step[:, reach::-1]).argmax(axis=1)
    return int(np.median(nearest[geometry.live]))


def can_fill(geometry: Geometry) -> bool:
    """Whether there is a near gap, and enough cable beside it."""
    return 0 < near_gap(geometry) <= geometry.reach - FITTED_STEPS[0]


class NearOffsets:
    """The traces within `far` stations of their shots, sorted by midpoint.

    The trace of shot s at the offset of k stations has the midpoint number 2·s + k. Arrays by
    midpoint are (midpoint, k + far), and say which traces are `known` or `wanted`.
    By reciprocity, a fit does not tell k from −k.
    """

    def __init__(self, geometry: Geometry, sea: Sea) -> None:
        count, self.gap, self._reach = geometry.shape[0], near_gap(geometry), geometry.reach
        self.x = np.interp(np.arange(2 * count - 1) / 2, np.arange(count), geometry.receiver_x)
        self.lag = geometry.spacing / sea.velocity  # of one station, in the water
        seabeds, usual = sea.at(self.x).seabed, np.median(sea.seabed)
        powers = np.round(np.log(seabeds / usual) / np.log(SEABED_RATIO))
        self.seabeds = usual * SEABED_RATIO**powers
        self.far = far = self.furthest(self.seabeds.max())
        self.steps = np.arange(-far, far + 1)
        self._by_shot = Spread(np.arange(count) - far, len(self.steps))
        by_step = geometry.by_offset(far)
        exists, recorded = np.zeros((2, 2 * count - 1, len(self.steps)), bool)
        for column, shots, midpoints in self._by_step():
            exists[midpoints, column], recorded[midpoints, column] = True, by_step[shots, column]
        self.known = recorded & (np.abs(self.steps) >= self.gap)
        enough = (self.known[:, far:] | self.known[:, far::-1]).sum(axis=1) >= FEWEST_TRACES
        self.wanted = exists & ~recorded & enough[:, None] & (np.abs(self.steps) < self.gap)

    def shots(self, midpoints: Array) -> Array:
        """Those of the traces at some midpoints, as (midpoint, k + far)."""
        return (midpoints[:, None] - self.steps) // 2

    def wanted_on(self, spread: Spread) -> Array:
        """As (shot, slot)."""
        by_step = np.zeros(self._by_shot.shape, bool)
        for column, shots, midpoints in self._by_step():
            by_step[shots, column] = self.wanted[midpoints, column]
        return self._by_shot.relaid(by_step, spread)

    def _by_step(self) -> Iterator[tuple[int, Array, Array]]:
        """Each offset's column, and the shots and midpoints whose receivers lie on the line."""
        count = self._by_shot.shape[0]
        for column, step in enumerate(self.steps.tolist()):
            shots = np.arange(max(-step, 0), min(count - step, count))
            yield column, shots, 2 * shots + step

    def furthest(self, seabed_s: float) -> int:
        """The last step to fit over a seabed."""
        fitted = np.clip(round(FITTED_DEPTHS * seabed_s / 2 / self.lag), *FITTED_STEPS)
        return min(self.gap + int(fitted), self._reach)

    def folded(self, values: Array) -> Array:
        """(midpoint, step, ...) values summed over the two signs of each offset."""
        return values[:, self.far :] * np.float32(1) + values[:, self.far :: -1]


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
        def nmo(seabed_s: float) -> WaterNmo:
            lags = near.lag * np.arange(near.furthest(seabed_s) + 1)
            return WaterNmo(lags, seabed_s, delay, line.time)

        @lru_cache(4)
        def radon(seabed_s: float, steps: range, damping: RadonDamping) -> ParabolicRadon:
            offsets = np.array(steps) / near.furthest(seabed_s)
            moveouts = nmo(seabed_s).residuals(highest_hz)
            return ParabolicRadon(offsets, moveouts, line.time, highest_hz, damping)

        self._nmo, self._radon = nmo, radon

    def modelled(self, midpoints: Array) -> Array:
        """The model's (midpoint, step, time) gathers."""
        if self._model is None:
            return np.zeros((len(midpoints), self._near.far + 1, 1), "f4")
        return self._model(self._near.x[midpoints])

    def gathers(self, midpoints: Array, model: Array, gap: int, damping: RadonDamping) -> Array:
        """(midpoint, step, time) within a `gap`, from the steps beyond it and their `model`.

        The model is subtracted, the rest is extrapolated after NMO, and the model is added back.
        Midpoints with the same seabed and offsets share a transform.
        """
        near = self._near
        result = np.empty((len(midpoints), gap, self._line.time.samples), "f4")
        stride = 1 if damping.pooled else 2  # one midpoint alone has every second offset
        kinds = np.column_stack([near.seabeds[midpoints], midpoints % stride])
        for seabed_s, parity in np.unique(kinds, axis=0):
            alike = (kinds == (seabed_s, parity)).all(axis=1)
            far, nmo = near.furthest(seabed_s), self._nmo(seabed_s)
            first = min(gap, far - 1)
            steps = range(first + (first + int(parity)) % stride, far + 1, stride)
            traces, known = self._binned(midpoints[alike], damping.pooled)
            rest = nmo.corrected(((traces - model[alike]) * known[..., None])[:, : far + 1])
            radon, inside = self._radon(seabed_s, steps, damping), np.arange(gap) / far
            rest[:, :gap] = radon.extrapolated(rest[:, steps], known[:, steps], inside)
            result[alike] = (nmo.restored(rest) + model[alike, : far + 1])[:, :gap]
        self._line.store.release()
        return result

    def best_damping(self) -> tuple[RadonDamping, float]:
        """The one that best restores the nearest traces of a few midpoints, and its error there."""
        near, own = self._near, self._line.shots
        fold = near.known.sum(axis=1)
        full = np.flatnonzero(fold >= 0.8 * np.median(fold[fold > 0]))
        tried = np.unique(full[np.linspace(0, len(full) - 1, TRIALS + 2).astype(int)[1:-1]])
        errors = self._errors(tried[(tried >= 2 * own.start) & (tried < 2 * own.stop)])
        errors = allgather_rows(errors.T, self._comm).T
        if not errors.size:
            return DAMPINGS[0], 1.0
        medians = np.median(errors, axis=1)
        return DAMPINGS[medians.argmin()], float(medians.min())

    def _errors(self, midpoints: Array) -> Array:
        """(damping, trace): the relative errors of the recorded traces in a gap that is widened."""
        if not len(midpoints):
            return np.empty((len(DAMPINGS), 0))
        near = self._near
        spare = (near.furthest(near.seabeds.min()) - near.gap) // 3
        gap = near.gap + min(max(near.gap, 2), spare)
        model = np.concatenate([self.modelled(each) for each in midpoints[:, None]])
        true, known = (part[:, :gap] for part in self._binned(midpoints, 0))
        gains = np.array([self._nmo(each).gain for each in near.seabeds[midpoints]])[:, None]
        sizes = np.linalg.norm((true * gains).astype(float), axis=-1)
        known = known & (sizes > 0)
        errors = []
        for damping in DAMPINGS:
            wrong = (self.gathers(midpoints, model, gap, damping) - true) * gains
            errors.append(np.linalg.norm(wrong.astype(float), axis=-1)[known] / sizes[known])
        return np.array(errors)

    def _binned(self, midpoints: Array, pooled: int) -> tuple[Array, Array]:
        """The mean trace at each offset, at and around some midpoints; and where there are any."""
        near = self._near
        sums = np.zeros((len(midpoints), len(near.steps), self._line.time.samples), "f4")
        fold = np.zeros(sums.shape[:2], "f4")
        for shift in range(-pooled, pooled + 1):
            others = np.clip(midpoints + shift, 0, len(near.known) - 1)
            fold += near.known[others]
            shots = near.shots(others)
            for row, step in np.argwhere(near.known[others]).tolist():
                sums[row, step] += self._shots[shots[row, step]][step]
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
    damping, error = extrapolation.best_damping()
    monitor.note(f"The near-offset reconstruction has an error of {error:.0%} on recorded traces.")
    if error > POOR_FILL:
        text = (
            "The missing near offsets cannot be reconstructed well from the recorded ones, so "
            "multiples will be poorly predicted at near offsets."
        )
        monitor.report(doubt("poor-fill", text, 'Compare with epsi.gaps = "relinearize".'))
    traces, first, own = line.traces, line.spread.first, line.shots
    if not in_place:
        copy = line.store.zeros(traces.shape, spill_first=True)
        traces = line.store.mapped(np.asarray, traces, out=copy)
    around = np.arange(len(near.x))[max(2 * own.start - near.gap, 0) : 2 * own.stop + near.gap]
    shots = near.shots(around)
    asked = near.wanted[around] & (shots >= own.start) & (shots < own.stop)
    chosen, asked = around[asked.any(axis=1)], asked[asked.any(axis=1)]
    for start in range(0, len(chosen), BATCH):
        midpoints = chosen[start : start + BATCH]
        modelled = extrapolation.modelled(midpoints)
        found = extrapolation.gathers(midpoints, modelled, near.gap, damping)
        rows, columns = np.nonzero(asked[start : start + BATCH])
        shots, steps = near.shots(midpoints)[rows, columns], near.steps[columns]
        traces[shots - own.start, shots + steps - first[shots]] = found[rows, np.abs(steps)]

    geometry = line.geometry.recording(line.recorded | near.wanted_on(line.spread))
    return replace(line, geometry=geometry, traces=traces)


def _near_traces(line: Line, near: NearOffsets, comm: Comm) -> dict[int, Array]:
    """The near traces of each shot that shares a gather with one of this rank's."""
    count, far = line.geometry.shape[0], near.far
    shape, halo = (len(near.steps), line.time.samples), far + DAMPINGS[-1].pooled
    own = line.store.zeros((len(line.traces), *shape), spill_first=True)
    for (shot, gather), traces in zip(line.gathers(), own, strict=True):
        traces[...] = line.spread.moved(gather, shot, slice(shot - far, shot + far + 1))
    parts = blocks(count, comm.size)
    needs = [np.arange(count)[max(part.start - halo, 0) : part.stop + halo] for part in parts]
    held = borrow(own, needs, [shape] * count, comm, line.store)
    return dict(zip(needs[comm.rank].tolist(), held, strict=True))


def fill_can_stand(geometry: Geometry, sea: Sea) -> bool:
    """Whether the near gap is narrow enough for its fill to be fitted as data."""
    return bool(near_gap(geometry) * geometry.spacing <= WIDEST_FILL * np.median(sea.depths))


class Modelled:
    """The reflections at some `offsets` and one `depth`, as from a line source, within a `band`.

    Each midpoint takes a blend of the earths to either side, shifted to the seabed under it.
    """

    def __init__(
        self,
        fit: NearFit,
        offsets: Array,
        depth: float,
        time: TimeAxis,
        band: tuple[float, float] | None = None,
    ) -> None:
        self._fit, self._time, self._band = fit, time, band
        self._cable = Cable(offsets, np.full(len(offsets), depth), fit.source_depth)
        self._seabeds = np.array([earth.seabed_s for earth in fit.earths])
        self._table = lru_cache(3)(self._tabulated)

    def __call__(self, midpoints: Array) -> Array:
        """(midpoint, offset, time)."""
        indices = np.interp(midpoints, self._fit.x, np.arange(len(self._fit.x)))
        seabeds = np.interp(midpoints, self._fit.x, self._seabeds)
        result = np.zeros((len(midpoints), len(self._cable.offsets), self._time.samples), "f4")
        for k in range(int(indices.min()), int(np.ceil(indices.max())) + 1):
            nodes, traces = self._table(k)
            weights = linear(nodes, seabeds).toarray()
            weights *= np.maximum(1 - np.abs(indices - k), 0)[:, None]
            result += np.tensordot(weights.astype("f4"), traces, 1)
        return result

    def _tabulated(self, k: int) -> tuple[Array, Array]:
        """Seabeds that span a location's neighbours', and its (seabed, offset, time) traces."""
        fit, time, near = self._fit, self._time, self._seabeds[max(k - 1, 0) : k + 2]
        count = int(np.ceil(NODES * np.ptp(near) / fit.period - 0.1)) + 1
        nodes = np.linspace(near.min(), near.max(), count) if count > 1 else self._seabeds[[k]]
        last = min(2 * near.max() + fit.peak_s + PERIODS * fit.period, time.times[-1])
        axis = TimeAxis(int(last / time.interval) + 2, time.interval)
        velocity, reach = fit.acquisition.velocity, self._cable.offsets.max()
        if fit.acquisition.point_source:  # its copies are rings, which focus at zero offset
            reach += velocity * axis.duration / 3
        waves = Waves(axis, reach, near.min() * velocity / 2, velocity)
        model = Model(waves, self._cable, replace(fit.acquisition, has_direct=False, lead_m=0))

        lead = max(int(time.start / time.interval), 0)
        omega, late = waves.frequencies, time.start - lead * time.interval
        signature = fit.signature.spectrum(omega / (2 * np.pi)) * np.exp(1j * omega * late)
        signature *= ramp((1 - omega.real * time.interval / np.pi) / (1 - PASSED)) / time.interval
        found = waves.traces(model.reflections(fit.earths[k], nodes) * signature[:, None, None]).T
        if last < time.times[-1]:
            found *= ramp((axis.duration - axis.times) / (FADE * fit.period))
        found = found[..., lead : lead + time.samples].astype("f4")
        traces = np.pad(found, ((0, 0), (0, 0), (0, time.samples - found.shape[2])))
        if fit.acquisition.point_source:
            traces = to_line_source(traces, time, velocity, fit.peak_s)
        return nodes, band_pass(traces, time, self._band) if self._band else traces
