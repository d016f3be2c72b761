"""The papers' three methods, with a gap filled before them and the multiples completed after."""

import numpy as np

from mpiseis.common import Array, Context, InputError, Monitor, doubt
from mpiseis.demultiple.antialias import Antialias, antialiased
from mpiseis.demultiple.classic import original_epsi, srme
from mpiseis.demultiple.complete import completed, steep_multiples
from mpiseis.demultiple.denoise import denoise
from mpiseis.demultiple.gaps import regularly_undersampled, unfit
from mpiseis.demultiple.prediction import DemultipleProblem, Prediction
from mpiseis.demultiple.robust import EpsiState, Estimate, estimate_of, robust_epsi
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.timing import Timing, mute_before_first_multiple
from mpiseis.signal.spectrum import check_aliasing, unaliased_hz
from mpiseis.source.fill import can_fill, fill_can_stand, gap_filled
from mpiseis.survey import Geometry, Line

START_ITERATIONS = 10  # on the filled line: two Lasso problems put the main events into the gap


def check_geometry(geometry: Geometry, monitor: Monitor) -> None:
    if reason := unfit(geometry):
        raise InputError(
            f"EPSI needs a shot and a receiver at every station of a regular grid, but {reason}. "
            "Run `mpiseis prepare`, and use its upgoing.sgy."
        )
    if regularly_undersampled(geometry):
        text = (
            "Traces are missing in a regular pattern. That aliases the wavefield, which no setting "
            "of epsi.gaps can repair."
        )
        monitor.report(doubt("undersampled", text, "Interpolate first, with `mpiseis prepare`."))


def by_inversion(problem: DemultipleProblem, context: Context) -> Prediction:
    """By Robust EPSI, which starts from any wavelet that is known; the original EPSI; or SRME."""
    settings, timing, (comm, monitor, _) = problem.settings, problem.timing, context
    given = problem.line if settings.gaps == "auto" else problem.line.without_fill()
    given = given.banded()
    _check(given.geometry, timing, settings, monitor)
    filters = Antialias.of(given, timing, settings.completes) if settings.antialias else None

    def set_up(data: Line, timing: Timing) -> Setup:
        return Setup.of(antialiased(data, filters) if filters else data, timing, settings, comm)

    filling, filled = _filling(given.geometry, timing, settings), given
    if (coverage := given.geometry.coverage) < 1:
        how = filling or settings.treatment(given.geometry)[0]
        monitor.note(
            f"{1 - coverage:.1%} of the traces are missing, and are handled by gaps = {how}."
        )
    if filling:
        filled = gap_filled(given, timing.sea, timing.delay, timing.band[1], comm, monitor)
    setup = set_up(filled, timing)
    monitor.note(setup.summary())

    # The list hands the start over, so that its memory is freed with the first step from it.
    start: list[EpsiState | Array | None] = [None]
    if settings.method == "robust":
        first = setup.samples(problem.wavelet) if problem.wavelet else None
        start = [context.checkpoint.restore(EpsiState) or first]
    if filling == "radon-start":
        until = min(START_ITERATIONS, settings.iterations // 2)
        with given.store.recycling():
            start = [robust_epsi(setup, settings, context, start.pop(), until, False)[0]]
        timing, filled = setup.timing, given
        del setup  # before the next takes as much memory
        setup = set_up(given, timing)

    with given.store.recycling():
        if settings.method == "srme":
            found, multiples = srme(setup, settings, monitor)
        elif settings.method == "original":
            found = original_epsi(setup, settings, context)
            multiples = predicted(setup, found, found.green)
        else:
            extends = filling != "radon-start"
            state = robust_epsi(setup, settings, context, start.pop(), extends=extends)
            found = estimate_of(setup, settings, *state)
            del state
            found, multiples = _completed(setup, filled if filters else None, found, settings)
        return _prediction(problem, setup, given, filled, found, multiples)


def _check(geometry: Geometry, timing: Timing, settings: EpsiSettings, monitor: Monitor) -> None:
    check_geometry(geometry, monitor)
    safe_hz = unaliased_hz(geometry, timing.sea.velocity)
    if settings.antialias and settings.completes:
        safe_hz *= 2  # see `steep_multiples`
    check_aliasing(geometry, (settings.band_hz or timing.spectrum.band())[1], safe_hz, monitor)


def _filling(geometry: Geometry, timing: Timing, settings: EpsiSettings) -> str | None:
    """Whether a Radon fill of the near gap is to stand, to be the start, or not to be made."""
    if not can_fill(geometry) or settings.gaps not in ("auto", "radon", "radon-start"):
        return None
    if settings.method == "original" and settings.gaps == "auto":
        return None
    if settings.method != "robust" or settings.gaps == "radon":
        return "radon"
    stands = settings.gaps == "auto" and fill_can_stand(geometry, timing.sea)
    return "radon" if stands else "radon-start"


def predicted(setup: Setup, found: Estimate, green: Array, steep: Array | None = None) -> Array:
    """−G·P in the input's units, with the multiples of any `steep` waves, which it overwrites."""

    def bounced(f: int) -> Array:
        upgoing = setup.upgoing[f] if found.gap is None else setup.upgoing[f] + found.gap[f]
        return (0 if steep is None else steep[f]) - setup.series.product(upgoing, green[f])

    return setup.fields.traces(setup.fields.each(bounced, out=steep))


def _completed(
    setup: Setup, whole: Line | None, found: Estimate, settings: EpsiSettings
) -> tuple[Estimate, Array]:
    """Robust EPSI's multiples, after the steps that we add to it.

    `whole` is the setup's line with its steep waves, if any were taken out of that.
    """
    fields, green, steep = setup.fields, found.green, None
    if settings.complete and len(found.history):
        found, green = completed(setup, found)
        if whole:
            steep = steep_multiples(setup, whole, found.source, green)
    multiples = predicted(setup, found, green, steep)
    if settings.denoise:
        own = [np.vdot(matrix, matrix).real / len(matrix) for matrix in fields.store.rows(green)]
        gain = fields.fourier.allgather(np.array(own, float))
        every = np.ones(fields.line.spread.shape, bool)
        denoise(multiples, fields.line, every, setup.timing, fields.fourier.hz, gain)
    return found, multiples


def _prediction(
    problem: DemultipleProblem,
    setup: Setup,
    given: Line,
    filled: Line,
    found: Estimate,
    multiples: Array,
) -> Prediction:
    """On the problem's slots. `filled` is the `given` line, with any Radon fill."""
    fields, relaid = setup.fields, problem.line.relaid
    if problem.settings.mute_s is None:
        mute_before_first_multiple(multiples, given, setup.timing)
    direct = fields.traces(fields.filtered(setup.source(found.source), found.green))
    green = fields.fourier.to_time(found.green)
    fields.space.scaled(1 / (given.geometry.spacing * given.time.interval), green, out=green)
    fill = fields.store.zeros(direct.shape, spill_first=True)
    for shots in fields.store.along(direct):
        unknown = ~filled.recorded[given.shots][shots]
        fill[shots] = filled.traces[shots] - given.traces[shots]
        fill[shots][unknown] = direct[shots][unknown] + multiples[shots][unknown]
    return Prediction(
        problem.settings.method,
        relaid(multiples),
        setup.timing,
        setup.wavelet(found.source),
        direct=relaid(direct),
        green=relaid(green),
        fill=relaid(fill),
        history=found.history,
        stopped=found.stopped,
    )
