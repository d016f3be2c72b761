"""`run`'s multiples: by the near traces' wavelet, by the water layer alone, or as the job asks."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mpiseis.demultiple import finishing
from mpiseis.demultiple.division import divided, inverse_wavelet
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.primaries import estimate_primaries
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import Timing
from mpiseis.demultiple.waterlayer import water_layer
from mpiseis.demultiple.wavefields import Wavefields
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.pipeline.checks import Check, Prediction, checked, typical
from mpiseis.signal.summary import DataSummary
from mpiseis.solvers.space import HISTORY
from mpiseis.source.result import NearFit
from mpiseis.survey import Array, Line, Wavelet
from mpiseis.survey.shots import Shots

Traces = TypeVar("Traces", Array, Shots)

DIVISION, WATER_LAYER, NOTHING = "division", "water-layer", "none"
STAGE = "Predicting the multiples"
LEAST_KEPT = 0.9  # of planted primaries: a tenth is what amplitudes are usually trusted to
LOUDER_DB = -0.5  # primaries and multiples can cancel by that much
MATCH_DB = 1.0  # that a guarded match can gain on true multiples, by taking primaries
TRUST_DB = 2.0  # that a seabed's free response can gain on the true multiples, by taking primaries


@dataclass(frozen=True, eq=False)
class Separated(Generic[Traces]):
    """The `multiples` on the line or on the cable, by which `method`, and the `checks` on them.

    `fill` is the upgoing field in the traces that were not recorded, if the method found one of its
    own. The rest is as in `Primaries`.
    """

    multiples: Traces
    fill: Array | None
    method: str
    checks: list[Check]
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str


@dataclass(frozen=True, eq=False)
class _Trial:
    """A prediction, the `match` that it would get, and the checks on the outcome."""

    method: str
    prediction: Prediction
    match: Matching | None
    checks: list[Check]

    @property
    def quieter(self) -> float:
        return typical(self.checks).quieter

    @property
    def safe(self) -> bool:
        return typical(self.checks).kept >= LEAST_KEPT

    @property
    def useful(self) -> bool:
        """What was fitted to the data must have made them quieter, and by more than chance."""
        fitted = self.match or self.method == WATER_LAYER
        return self.safe and self.quieter > (-LOUDER_DB if fitted else LOUDER_DB)


@dataclass(frozen=True, eq=False)
class Demultiple:
    """For a `line` whose gap may be filled. Of its (shot, slot) pairs, those `used` were recorded.

    `recorded` marks those too that reciprocity gave.
    """

    line: Line
    used: Array
    recorded: Array
    look: DataSummary
    settings: EpsiSettings
    comm: Comm
    monitor: Monitor

    def run(self, fit: NearFit | None, wavelet: Wavelet | None) -> Separated[Array]:
        """`wavelet` is the `fit`'s on this line. Without them, only the papers' methods can run."""
        line, settings = self.line, self.settings
        timing, fill = Timing.of(line, settings, self.look), None
        fired = line.geometry.source_x[self.used.any(axis=1)]
        places = fit.x if fit else np.quantile(fired, (0.25, 0.5, 0.75))
        if fit is None or wavelet is None or settings.iterates:
            given = line if settings.gaps == "auto" else line.only(self.recorded)
            keys = settings.model_copy(update={"local_match": False})
            first = wavelet if fit and fit.trusted else None
            found = estimate_primaries(given, keys, self.comm, self.monitor, self.look, first)
            wavelet, fill = found.wavelet, found.fill
            copy_traces(given, ~self.recorded, fill)
            history, stopped = found.history, found.stopped
            prediction = Prediction(found.multiples, wavelet)
            del found  # its other arrays are as large as the line
            method = "robust" if settings.robust else settings.method
            trial = self._tried(method, prediction, timing, places, settings.robust)
        else:
            trial = self._direct(fit, wavelet, timing, places)
            history, stopped = np.empty(0, HISTORY), "solved directly"

        multiples = trial.prediction.multiples
        if trial.match:
            self.monitor.note("The prediction is matched to the data in windows.")
            finishing.match_locally(multiples, line, self.used, trial.match)
        if trial.method in (DIVISION, WATER_LAYER) or (trial.match and settings.mute_s is None):
            finishing.mute_before_first_multiple(multiples, line, timing)
        return Separated(
            multiples, fill, trial.method, trial.checks, wavelet, timing.band, history, stopped
        )

    def _direct(self, fit: NearFit, wavelet: Wavelet, timing: Timing, places: Array) -> _Trial:
        """The division if it holds as it is. Else the best trial that spares primaries, if any."""
        fields = Wavefields(self.line, timing.band, timing.spectrum, self.comm)
        trials, auto = [], self.settings.method == "auto"
        self.monitor.step(STAGE, 0, 2)
        if auto:
            trials = [
                self._tried(DIVISION, self._division(fields, wavelet, timing), timing, places)
            ]
        self.monitor.step(STAGE, 1, 2)
        holds = auto and fit.trusted and trials[0].useful and not trials[0].match
        if not auto or (fit.shows_seabed and not holds):
            trials += [self._tried(WATER_LAYER, self._water_layer(fields, timing), timing, places)]
        self.monitor.step(STAGE, 2, 2)
        if useful := [trial for trial in trials if trial.useful or not auto]:
            lead = {DIVISION: TRUST_DB * fit.trusted, WATER_LAYER: 0}
            return max(useful, key=lambda trial: trial.quieter + lead[trial.method])
        nothing = Prediction(self.line.store.zeros(self.line.traces.shape, spill_first=True), None)
        return self._tried(NOTHING, nothing, timing, places, matched=False)

    def _tried(
        self,
        method: str,
        prediction: Prediction,
        timing: Timing,
        places: Array,
        matched: bool = True,
    ) -> _Trial:
        """With a local match only if that gains more than chance does, and primaries survive it."""
        match = finishing.local_match(self.line, timing)
        match = Matching.brief(match.period, match.traces) if method == WATER_LAYER else match
        matches = [None, match] if matched and self.settings.local_match else [None]
        checks = checked(self.line, self.used, timing, prediction, matches, places, self.comm)
        trials = [_Trial(method, prediction, *pair) for pair in zip(matches, checks, strict=True)]
        plain, other = trials[0], trials[-1]
        chance = 0 if method == WATER_LAYER else MATCH_DB
        return other if other.safe and other.quieter > plain.quieter + chance else plain

    @property
    def _sides(self) -> dict[int, Array]:
        """For each sign of the offsets that were recorded, the slots that it predicts."""
        steps = self.line.spread.receivers - self.line.geometry.nearest[:, None]
        signs = [sign for sign in (-1, 1) if np.any(self.used & (sign * steps > 0))] or [1]
        return {sign: (sign * steps >= 0) | (sign == signs[0]) for sign in signs}

    def _joined(self, sides: list[Array]) -> Array:
        for multiples, slots in list(zip(sides, self._sides.values(), strict=True))[1:]:
            for place, gather, own in zip(
                self.line.store.rows(sides[0]), multiples, slots[self.line.shots], strict=True
            ):
                place[own] = gather[own]
        return sides[0]

    def _division(self, fields: Wavefields, wavelet: Wavelet, timing: Timing) -> Prediction:
        line, spectrum, hz = self.line, timing.spectrum, fields.fourier.hz
        multiples = self._joined(
            [
                divided(fields, timing, wavelet, sign, self.settings.antialias)
                for sign in self._sides
            ]
        )
        if self.settings.denoise:
            data = np.interp(hz, spectrum.hz, spectrum.amplitude) / (
                fields.scale * line.time.interval
            )
            gain = np.abs(fields.fourier.allgather(inverse_wavelet(fields, wavelet)) * data) ** 2
            finishing.denoise(
                multiples, line, self.used, timing, hz, gain * line.recorded.sum(axis=1).max()
            )
        return Prediction(multiples, wavelet)

    def _water_layer(self, fields: Wavefields, timing: Timing) -> Prediction:
        steps = self.line.spread.receivers - self.line.geometry.nearest[:, None]
        found = [
            water_layer(fields, timing, sign, self.used & (sign * steps > 0))
            for sign in self._sides
        ]
        return Prediction(self._joined([multiples for multiples, _ in found]), found[0][1])


def copy_traces(line: Line, wanted: Array, onto: Array) -> Array:
    """Those of the `wanted` (shot, slot) traces that the line has."""
    for (shot, gather), place in zip(line.gathers(), onto, strict=True):
        slots = wanted[shot] & line.recorded[shot]
        place[slots] = gather[slots]
    return onto
