"""The multiples by the method that the job names, or by the one that the data bear out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Context, Finding, Monitor, WithFindings, brief
from mpiseis.demultiple.checks import Check, checked, typical
from mpiseis.demultiple.direct import by_direct_inversion
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.papers import by_inversion
from mpiseis.demultiple.prediction import (
    DIRECT,
    NOTHING,
    WATER_LAYER,
    DemultipleProblem,
    Method,
    Prediction,
)
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Wavefields
from mpiseis.demultiple.timing import Timing, mute_before_first_multiple
from mpiseis.demultiple.waterlayer import water_layer
from mpiseis.parallel import Comm
from mpiseis.signal import DataSummary
from mpiseis.source.result import HOPELESS_MISFIT, NearFit
from mpiseis.survey import Line, Wavelet

STAGE = "Predicting the multiples"
LEAST_KEPT = 0.9  # of injected test events: a tenth is what amplitudes are usually trusted to
LOUDER_DB = -0.5  # primaries and multiples can cancel by that much
MATCH_DB = 1.0  # that a guarded match can gain on true multiples, by taking primaries
CLOSE_FIT = 0.15  # a misfit: the further below it, the less can be wrong that a match would mend


@dataclass(frozen=True, eq=False)
class Primaries(WithFindings):
    """What `epsi` finds. Arrays are this rank's (shot, slot, time), as the line's traces are.

    Attributes
    ----------
    primaries
        The data less the multiples, in the data's units. In missing traces it is `direct`.
    multiples
        The surface multiples, −G·P.
    direct
        The primaries as they are modelled, G·q.
    fill
        The upgoing field in the missing traces, and zero elsewhere.
    green
        G, in 1/(m·s), from time zero.
    wavelet
        q, on every rank.
    band
        The lowest and highest frequency used, in Hz.
    history
        A row for each iteration, with the fields `subproblem`, `residual` and `norm1`.
    stopped
        Why the solver stopped.
    findings, warnings
        What the API found on the way to this result, and the words of what it warned of.
    """

    primaries: Array
    multiples: Array
    direct: Array
    fill: Array
    green: Array
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    findings: tuple[Finding, ...] = ()

    __repr__ = brief


@dataclass(frozen=True, eq=False)
class Trial:
    """A prediction, the `match` that it would get, and the checks on the outcome."""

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
        fitted = self.match or self.prediction.method == WATER_LAYER
        return self.safe and self.quieter > (-LOUDER_DB if fitted else LOUDER_DB)


def predict_multiples(problem: DemultipleProblem, fit: NearFit | None, context: Context) -> Trial:
    """Matched to the data if that is needed and safe. Without a `fit`, auto is Robust EPSI."""
    line, method = problem.line, problem.settings.method
    fired = line.geometry.source_x[problem.on_cable.any(axis=1)]
    locations = fit.x if fit else np.quantile(fired, (0.25, 0.5, 0.75))
    chance = MATCH_DB * (_sureness(fit) if fit else 1)

    def tried(by: Method, problem: DemultipleProblem = problem) -> Trial:
        return _tried(problem, by(problem, context), locations, chance, context.comm)

    if method == WATER_LAYER:
        trial = tried(by_water_layer)
    elif method == "auto" and fit:
        trial = _best(tried, fit, context.monitor)
    else:
        settings = problem.settings.model_copy(update={"method": method.replace("auto", "robust")})
        first = problem.wavelet if fit and fit.trusted else None
        trial = tried(by_inversion, replace(problem, settings=settings, wavelet=first))

    multiples = trial.prediction.multiples
    if trial.match:
        context.monitor.note("The multiples are subtracted adaptively, in windows.")
        for (shot, gather), model in zip(line.gathers(), multiples, strict=True):
            if problem.on_cable[shot].any():
                model[...] = trial.match(gather, model, problem.on_cable[shot])
    unmuted = trial.match or trial.prediction.method in (DIRECT, WATER_LAYER)
    if unmuted and problem.settings.mute_s is None:
        mute_before_first_multiple(multiples, line, trial.prediction.timing)
    return trial


def _best(tried: Callable[[Method], Trial], fit: NearFit, monitor: Monitor) -> Trial:
    """Direct inversion if its wavelet is trusted, or else the best trial that spares primaries.

    The water layer's response is fitted to make the data quieter, which taking primaries does too.
    So it does not compete with a prediction that has nothing to fit. That may even be a little
    louder than the data, where multiples happen to cancel primaries. If the fit has failed and
    its prediction needs a match too, nothing shows that what the match takes is multiples.
    """
    monitor.step(STAGE, 0, 2)
    direct = tried(by_direct_inversion)
    cancelling = not direct.match and direct.safe and direct.quieter > LOUDER_DB * _sureness(fit)
    if fit.trusted and (direct.useful or cancelling):
        monitor.step(STAGE, 2, 2)
        return direct
    monitor.step(STAGE, 1, 2)
    trials = [] if direct.match and fit.misfit > HOPELESS_MISFIT else [direct]
    if fit.shows_seabed:
        trials.append(tried(by_water_layer))
    monitor.step(STAGE, 2, 2)
    useful = [trial for trial in trials if trial.useful]
    return max(useful, key=lambda trial: trial.quieter) if useful else tried(_by_nothing)


def _sureness(fit: NearFit) -> float:
    """From 1 to 3: how many times the usual evidence it takes to overrule this fit's wavelet."""
    return float(np.clip(CLOSE_FIT / fit.misfit, 1, 3))


def _tried(
    problem: DemultipleProblem, found: Prediction, locations: Array, chance: float, comm: Comm
) -> Trial:
    """With a local match only if that gains more dB than `chance`, and primaries survive it."""
    line, timing = problem.line, found.timing
    period = timing.period / line.time.interval
    match = Matching.guarded(period, timing.sea.velocity * timing.period / line.geometry.spacing)
    if found.method == WATER_LAYER:
        match, chance = Matching.brief(period, match.traces), 0.0
    matched = problem.settings.local_match and found.method in (DIRECT, WATER_LAYER, "robust")
    matches = [None, match] if matched else [None]
    checks = checked(line, problem.on_cable, found, matches, locations, comm)
    plain, other = Trial(found, None, checks[0]), Trial(found, matches[-1], checks[-1])
    return other if other.safe and other.quieter > plain.quieter + chance else plain


def by_water_layer(problem: DemultipleProblem, context: Context) -> Prediction:
    line, timing = problem.line, problem.timing
    fields = Wavefields(line, timing.band, timing.spectrum, context.comm)
    steps = line.spread.receivers - line.geometry.nearest[:, None]
    found = [
        water_layer(fields, timing, sign, problem.on_cable & (sign * steps > 0))
        for sign in problem.sides
    ]
    multiples = problem.side_by_side([multiples for multiples, _ in found])
    return Prediction(WATER_LAYER, multiples, timing, response=found[0][1])


def _by_nothing(problem: DemultipleProblem, context: Context) -> Prediction:
    zeros = problem.line.store.zeros(problem.line.traces.shape, spill_first=True)
    return Prediction(NOTHING, zeros, problem.timing)


def estimate_primaries(
    line: Line, summary: DataSummary, settings: EpsiSettings, context: Context
) -> Primaries:
    """Of an upgoing line alone, by one of the papers' methods."""
    problem = DemultipleProblem(line, line.recorded, Timing.of(line, settings, summary), settings)
    if settings.local_match and settings.method == "robust":
        found = predict_multiples(problem, None, context).prediction
    else:
        found = by_inversion(problem, context)
    assert found.wavelet and found.direct is not None
    assert found.fill is not None and found.green is not None
    primaries = line.store.zeros(line.traces.shape, spill_first=True)
    for shots in line.store.along(primaries):
        recorded = line.recorded[line.shots][shots, :, None]
        rest = line.traces[shots] - found.multiples[shots]
        primaries[shots] = np.where(recorded, rest, found.direct[shots])
    return Primaries(
        primaries,
        found.multiples,
        found.direct,
        found.fill,
        found.green,
        found.wavelet,
        found.timing.band,
        found.history,
        found.stopped,
    )


def multiples_for_wavelet(problem: DemultipleProblem, context: Context) -> Array:
    """By direct inversion, unchecked, as `predict_multiples` gives them if it needs no match."""
    multiples = by_direct_inversion(problem, context).multiples
    mute_before_first_multiple(multiples, problem.line, problem.timing)
    return multiples
