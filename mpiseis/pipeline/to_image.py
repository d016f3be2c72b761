"""The steps from the upgoing line and its migration to the image, in their order."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Context, InputError
from mpiseis.demultiple.predict import multiples_for_wavelet
from mpiseis.demultiple.prediction import DemultipleProblem
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.subtract import Multiples
from mpiseis.demultiple.timing import Timing
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.inversion import least_squares_image
from mpiseis.imaging.frequency.rtm import migrate
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings, ResolvedImageSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import Bands, ImagingSetup
from mpiseis.imaging.shared.weights import CORRECTING
from mpiseis.imaging.start import (
    QuickEpsi,
    SourceRequest,
    Startup,
    check_against_multiples,
    data_and_fill,
)
from mpiseis.imaging.time.lsrtm import least_squares_rtm, updates
from mpiseis.imaging.time.stepper import load_devito
from mpiseis.migration.gathers import Gathers
from mpiseis.migration.traces import Separated
from mpiseis.pipeline.chain import IterationState, step
from mpiseis.pipeline.request import Request, keys_of
from mpiseis.process import return_freed_memory
from mpiseis.signal import DataSummary
from mpiseis.survey import Line, Wavelet
from mpiseis.velocity.absorption import Loss
from mpiseis.velocity.field import spreading_gain
from mpiseis.velocity.split import SplitMedium
from mpiseis.wave.solver import Solver

WAVES = keys_of("solver", "adaptive_grid", "points_per_wavelength", "aperture_m")
DRAWS = keys_of("image", "frequencies", "sources", "seed", "redraw", "even_draws", "encoding")
ESTIMATING = "wavelet_update", "short_wavelet", "wavelet_window_s"  # of [image]
AFTER_IMAGING = keys_of("image", "predict_all", "threshold")


@dataclass(frozen=True, eq=False)
class ImagingData:
    """The `line` to fit, the `fill` of its missing traces, and a `wavelet`, if those are known."""

    line: Line
    fill: Array | None
    wavelet: Wavelet | None


def _keys_of_data(request: Request) -> list[str]:
    route = ["image.migration"] if request.method == "image" else []
    return [*keys_of("wavelet", "path", "fill"), *route]


@step("data", _keys_of_data)
def choose_data(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    multiples: Multiples | None,
) -> ImagingData:
    """The job's wavelet, or else that of any demultiple. The latter's fill needs no quick EPSI.

    A migration has the near gap's fill already, whose errors a correction would only add to it.
    """
    wavelet, fill = settings.wavelet.given, settings.wavelet.fill
    if multiples:
        if wavelet:
            band = summary.spectrum.band()
            check_against_multiples(wavelet, multiples.wavelet, band, context.monitor)
        wavelet, fill = wavelet or multiples.wavelet, multiples.fill
        if fill is None and not line.limits.filled_m:
            fill = line.store.zeros(line.traces.shape, spill_first=True)
    return ImagingData(*data_and_fill(line, fill, not settings.migrates), wavelet)


def _keys_of_image(request: Request) -> list[str]:
    """`run` has a wavelet to start from, and by default holds it."""
    unread: tuple[str, ...] = ()
    if request.from_shots:
        unread = ("start",) if request.wavelet.estimate else ("start", *ESTIMATING)
    if not request.migrates:
        unread = *unread, "corrected_hz"
    return keys_of("image", *(name for name in ImageSettings.model_fields if name not in unread))


def _keys_of_startup(request: Request) -> list[str]:
    keys = [f"{request.method}.multiples", *WAVES, "model.water_depth_m"]
    if request.method == "rtm":
        return keys
    if request.method == "lsrtm":
        return [*keys, "wavelet.estimate", "lsrtm.wavelet_window_s"]
    first = keys_of(
        "image",
        "migration",
        "primaries",
        "corrected_hz",
        "start",
        "wavelet_window_s",
        "short_wavelet",
    )
    return [*keys, "wavelet.estimate", *(key for key in first if key in _keys_of_image(request))]


@step("startup", _keys_of_startup)
def start_up(
    settings: Request,
    context: Context,
    data: ImagingData,
    summary: DataSummary,
    bands: Bands,
    velocity: SplitMedium,
    loss: Loss,
) -> Startup:
    """Every check of an imaging job, and what it infers."""
    line, image, model = data.line, settings.image, settings.model
    if settings.method != "lsrtm":
        Solver(settings.solver).check()
    elif loss.q is not None:
        raise InputError("`lsrtm` models no absorption. Leave out model.q, or use `image`.")
    else:
        load_devito()
    setup = ImagingSetup.of(
        line.geometry,
        line.time,
        summary,
        velocity.with_q(loss.q),
        bands.corrected(image.corrected_hz, line.time) if settings.migrates else bands.whole,
        model.water_depth_m,
        settings.solver,
        line.signature.ringing_s,
    )
    if settings.migrates or not image.primaries:
        setup = replace(setup, weighting=CORRECTING)
    multiples = settings.imaging.multiples is not False
    setup.announce(multiples, context.monitor)
    window = image.wavelet_window_s or settings.lsrtm.wavelet_window_s
    estimate = settings.wavelet.estimate
    request = SourceRequest(
        multiples, data.wavelet, estimate, data.fill, image.start, window, image.short_wavelet
    )
    return Startup(
        line, setup, replace(request, held=settings.migrates, band=bands.whole), context.monitor
    )


@step("draws", [*DRAWS, "image.shot_strengths"])
def choose_draws(settings: Request, context: Context, startup: Startup) -> Sampler:
    band = len(damped_frequencies(startup.setup))
    return Sampler.choose(startup.setup, band, settings.route, startup.filled, context.monitor)


@step(
    "quick",
    title="the first wavelet",
    iterations=IterationState("epsi", "the quick EPSI's iterations"),
    preliminary=True,
)
def run_quick_epsi(
    settings: Request, context: Context, startup: Startup, summary: DataSummary
) -> QuickEpsi | None:
    return startup.quick_epsi(summary, context)


@step("separated", keys_of("image", "migration", "primaries", "multiples"))
def separate_by_wavelet(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    startup: Startup,
    quick: QuickEpsi | None,
) -> Separated | None:
    """For `image`, which has no demultiple before it, if it needs one."""
    if settings.image.primaries and not settings.migrates:
        return None
    start, usual = startup.start(quick, context.comm), EpsiSettings()
    if not settings.image.multiples:
        return Separated(line, line.store.zeros(line.traces.shape), start.wavelet, line.recorded)
    filled = line
    if start.fill is not None:
        filled = replace(line, traces=line.store.mapped(np.add, startup.line.traces, start.fill))
    timing = Timing.of(line, usual, summary)
    problem = DemultipleProblem(filled, line.recorded, timing, usual, start.wavelet)
    return Separated(line, multiples_for_wavelet(problem, context), start.wavelet, line.recorded)


@step(
    "image",
    _keys_of_image,
    iterations=IterationState("image", "the image's iterations", "image.iterations", AFTER_IMAGING),
)
def invert_for_image(
    settings: Request,
    context: Context,
    startup: Startup,
    draws: Sampler,
    quick: QuickEpsi | None,
    separated: Separated | None,
    gathers: Gathers | None,
) -> Image:
    return_freed_memory()
    start, image = startup.start(quick, context.comm), settings.route
    if separated and (image.migration or not (image.primaries and image.multiples)):
        start = replace(start, multiples=separated.multiples)
    if gathers and image.migration:
        start = replace(start, contrasts=gathers.contrasts, checked=settings.from_shots)
    schedule = image_schedule(startup, image)
    found = least_squares_image(startup.line, startup.setup, start, schedule, draws, image, context)
    if not (gathers and image.migration):
        return _with_true_spreading(found, startup)
    migrated = gathers.contrasts * gathers.gain
    return found.times(gathers.gain).added_to(migrated, startup.band, context.comm)


def image_schedule(startup: Startup, settings: ResolvedImageSettings) -> Schedule:
    projected = settings.wavelet_update == "iteration"
    return startup.schedule(settings.iterations, projected, settings.shot_strengths)


@step("rtm", ["rtm.multiples"])
def migrate_once(
    settings: Request, context: Context, startup: Startup, quick: QuickEpsi | None
) -> Image:
    start, multiples = startup.start(quick, context.comm), settings.rtm.multiples is not False
    found = migrate(startup.line, startup.setup, start, multiples, context.comm, context.monitor)
    return _with_true_spreading(found, startup)


@step(
    "lsrtm",
    keys_of("lsrtm", *LsrtmSettings.model_fields),
    iterations=IterationState("lsrtm", "the image's updates", "lsrtm.passes"),
)
def invert_in_time(
    settings: Request, context: Context, startup: Startup, quick: QuickEpsi | None
) -> Image:
    line, start = startup.line, startup.start(quick, context.comm)
    schedule = startup.schedule(updates(startup.setup, settings.lsrtm))
    found = least_squares_rtm(line, startup.setup, start, schedule, settings.lsrtm, context)
    return _with_true_spreading(found, startup)


def _with_true_spreading(image: Image, startup: Startup) -> Image:
    if not startup.line.signature.point_source:
        return image
    return image.times(spreading_gain(image.background.velocity, startup.setup.water_velocity))
