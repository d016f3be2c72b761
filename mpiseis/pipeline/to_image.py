"""The steps from the stacks to the image, in their order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from mpiseis.common import SILENT, Array, Context, InputError, Monitor, report_all
from mpiseis.demultiple.subtract import Multiples, Subtraction
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.inversion import least_squares_image
from mpiseis.imaging.frequency.rtm import migrate
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup, imaging_band
from mpiseis.imaging.shared.windows import Aperture
from mpiseis.imaging.start import (
    QuickEpsi,
    SourceRequest,
    Startup,
    check_against_multiples,
    data_and_fill,
)
from mpiseis.imaging.time.lsrtm import least_squares_rtm, updates
from mpiseis.imaging.time.stepper import load_devito
from mpiseis.pipeline.chain import IterationState, step
from mpiseis.pipeline.request import Request, keys_of
from mpiseis.preprocess.layout import NYQUIST_SHARE, LineLayout
from mpiseis.process import return_freed_memory
from mpiseis.qc.verdict import check_gathers
from mpiseis.signal import DataSummary
from mpiseis.survey import Geometry, Line, Medium, Sea, Wavelet
from mpiseis.velocity.analysis import VelocityAnalysis
from mpiseis.velocity.background import Gridding
from mpiseis.velocity.field import field_of_picks, spreading_gain
from mpiseis.velocity.gathers.kirchhoff import Kirchhoff, Recording, deconvolved
from mpiseis.velocity.gathers.layout import Layout
from mpiseis.velocity.gathers.result import Gathers, image_gathers
from mpiseis.velocity.gathers.tomography import refine_velocity
from mpiseis.wave.solver import Solver

GRID = keys_of("model", "velocity", "picks", "water_depth_m", "spacing_m", "depths_m")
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


def _band_key(request: Request) -> list[str]:
    return [f"{request.method}.band_hz"]


@step("band", _band_key)
def choose_band(
    settings: Request, context: Context, line: Line, summary: DataSummary, layout: LineLayout | None
) -> tuple[float, float]:
    given, key = settings.imaging.band_hz, f"{settings.method}.band_hz"
    if layout:
        given = within_interval(given, layout, context.monitor)
    spacing = line.geometry.spacing
    return imaging_band(given, key, summary, line.time, spacing, line.limits, context.monitor)


def within_interval(
    band: tuple[float, float] | None, layout: LineLayout, monitor: Monitor
) -> tuple[float, float] | None:
    """A band that the input can hold is cut to what the interval of the work does."""
    (low, high), used = band or (0, 0), layout.time
    top = NYQUIST_SHARE * used.nyquist
    if not low < top < used.nyquist < high <= layout.edited.shots.time.nyquist:
        return band
    monitor.note(
        f"At {1000 * used.interval:g} ms the image stops at {top:.0f} Hz, short of image.band_hz. "
        "To go higher, set prepare.interval_s."
    )
    return low, top


def planned_band(given: tuple[float, float] | None, layout: LineLayout) -> tuple[float, float]:
    """The image's band as far as the recorded shots tell it, before any long step."""
    summary = DataSummary(layout.spectrum, layout.velocity, 0, None)
    given, spacing = within_interval(given, layout, SILENT), layout.geometry.spacing
    return imaging_band(
        given, "image.band_hz", summary, layout.time, spacing, layout.limits, SILENT
    )


@step("background", lambda request: [*GRID, *_band_key(request)])
def build_background(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    band: tuple[float, float],
    layout: LineLayout | None,
    stacks: VelocityAnalysis | None,
) -> Medium:
    """The job's grid; or else one from the stacks' velocities or, without stacks, from picks.

    In `run` it has the spacing and the width that the plan was checked for.
    """
    model = settings.model
    if model.medium:
        return model.medium
    if layout and stacks:
        velocities = stacks.field
        wavelength = layout.velocity / planned_band(settings.image.band_hz, layout)[1]
    else:
        assert model.picks
        wavelength = summary.velocity / band[1]
        sea = model.sea(summary, summary.delay, line.geometry)
        velocities = field_of_picks(model.picks, sea, float(line.time.times[-1]), context.monitor)
    return Gridding(line.geometry, line.time, wavelength, model).background(
        velocities, context.monitor
    )


@dataclass(frozen=True, eq=False)
class MigrationInput:
    """The primaries, how they were recorded, and the stations and `dominant_hz` of their line."""

    subtraction: Subtraction
    recording: Recording
    geometry: Geometry
    dominant_hz: float


@step("primaries")
def describe_primaries(
    settings: Request,
    context: Context,
    layout: LineLayout,
    line: Line,
    summary: DataSummary,
    multiples: Multiples,
    subtraction: Subtraction,
) -> MigrationInput:
    fired_s = line.signature.peak_s if line.signature.point_source else None
    recording = Recording(multiples.wavelet, summary.velocity, fired_s, layout.ghosted)
    return MigrationInput(subtraction, recording, layout.geometry, summary.spectrum.dominant_hz)


@step("migration", ["solver.aperture_m"])
def set_up_migration(
    settings: Request,
    context: Context,
    primaries: MigrationInput,
    sea: Sea,
    band: tuple[float, float],
    background: Medium,
) -> Callable[[], Kirchhoff]:
    """It is made when it is first called, which a resumed run may never do."""

    @cache
    def migration() -> Kirchhoff:
        subtraction, recording, grid = primaries.subtraction, primaries.recording, background.grid
        shots = subtraction.edited.only_sound(subtraction.primaries)
        hz = min(primaries.dominant_hz, band[1]), band[1]
        given = settings.solver.aperture_m
        aperture = Aperture.of(primaries.geometry, grid.z[-1], sea.velocity / hz[0], given)
        layout = Layout.of(shots, grid, sea, hz, aperture.metres, context.comm)
        return Kirchhoff(
            deconvolved(shots, recording, band), recording.ghosted, layout, context.comm
        )

    return migration


@step(
    "velocity",
    ["model.refine", "model.velocity"],
    iterations=IterationState("velocity", "the refined velocity"),
)
def improve_velocity(
    settings: Request, context: Context, background: Medium, migration: Callable[[], Kirchhoff]
) -> Medium:
    return refine_velocity(background, migration, context) if settings.model.refines else background


@step("gathers", ["model.refine", "model.velocity"], "the image gathers")
def migrate_gathers(
    settings: Request,
    context: Context,
    velocity: Medium,
    migration: Callable[[], Kirchhoff],
    line: Line,
) -> Gathers:
    context.monitor.step("Image gathers", 0, 1)
    found = image_gathers(velocity, migration(), line.signature.point_source)
    context.monitor.step("Image gathers", 1, 1)
    report_all(check_gathers(found, settings.model.refines), context.monitor)
    return found


@step("data", keys_of("wavelet", "path", "fill"))
def choose_data(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    multiples: Multiples | None,
) -> ImagingData:
    """The job's wavelet, or else that of any demultiple. The latter's fill needs no quick EPSI."""
    wavelet, fill = settings.wavelet.given, settings.wavelet.fill
    if multiples:
        if wavelet:
            band = summary.spectrum.band()
            check_against_multiples(wavelet, multiples.wavelet, band, context.monitor)
        wavelet, fill = wavelet or multiples.wavelet, multiples.fill
        if fill is None and not line.limits.filled_m:
            fill = line.store.zeros(line.traces.shape, spill_first=True)
    return ImagingData(*data_and_fill(line, fill), wavelet)


def _keys_of_image(request: Request) -> list[str]:
    """`run` has a wavelet to start from, and by default holds it."""
    unread: tuple[str, ...] = ()
    if request.from_shots:
        unread = ("start",) if request.wavelet.estimate else ("start", *ESTIMATING)
    return keys_of("image", *(name for name in ImageSettings.model_fields if name not in unread))


def _keys_of_startup(request: Request) -> list[str]:
    keys = [f"{request.method}.multiples", *WAVES, *keys_of("model", "q", "water_depth_m")]
    if request.method == "rtm":
        return keys
    if request.method == "lsrtm":
        return [*keys, "wavelet.estimate", "lsrtm.wavelet_window_s"]
    first = keys_of("image", "start", "wavelet_window_s", "short_wavelet")
    return [*keys, "wavelet.estimate", *(key for key in first if key in _keys_of_image(request))]


@step("startup", _keys_of_startup)
def start_up(
    settings: Request,
    context: Context,
    data: ImagingData,
    summary: DataSummary,
    band: tuple[float, float],
    velocity: Medium,
) -> Startup:
    """Every check of an imaging job, and what it infers."""
    line, image, model = data.line, settings.image, settings.model
    if settings.method != "lsrtm":
        Solver(settings.solver).check()
    elif model.q is not None:
        raise InputError("`lsrtm` cannot absorb. Leave out model.q, or use `image`, which does.")
    else:
        load_devito()
    setup = ImagingSetup.of(
        line.geometry,
        line.time,
        summary,
        replace(velocity, q=model.q),
        band,
        model.water_depth_m,
        settings.solver,
        line.signature.ringing_s,
    )
    multiples = settings.imaging.multiples is not False
    setup.announce(multiples, context.monitor)
    window = image.wavelet_window_s or settings.lsrtm.wavelet_window_s
    estimate = settings.wavelet.estimate
    request = SourceRequest(
        multiples, data.wavelet, estimate, data.fill, image.start, window, image.short_wavelet
    )
    return Startup(line, setup, request, context.monitor)


@step("draws", [*DRAWS, "image.shot_strengths"])
def choose_draws(settings: Request, context: Context, startup: Startup) -> Sampler:
    band = len(damped_frequencies(startup.setup))
    return Sampler.choose(startup.setup, band, settings.image, startup.filled, context.monitor)


@step(
    "quick",
    title="the first wavelet",
    iterations=IterationState("epsi", "the quick EPSI's iterations", preliminary=True),
)
def run_quick_epsi(
    settings: Request, context: Context, startup: Startup, summary: DataSummary
) -> QuickEpsi | None:
    return startup.quick_epsi(summary, context)


@step(
    "image",
    _keys_of_image,
    iterations=IterationState("image", "the image's iterations", "image.iterations", AFTER_IMAGING),
)
def invert_for_image(
    settings: Request, context: Context, startup: Startup, draws: Sampler, quick: QuickEpsi | None
) -> Image:
    return_freed_memory()
    start, schedule = startup.start(quick, context.comm), image_schedule(startup, settings.image)
    found = least_squares_image(
        startup.line, startup.setup, start, schedule, draws, settings.image, context
    )
    return _with_true_spreading(found, startup.line)


def image_schedule(startup: Startup, settings: ImageSettings) -> Schedule:
    projected = settings.wavelet_update == "iteration"
    return startup.schedule(settings.iterations, projected, settings.shot_strengths)


@step("rtm", ["rtm.multiples"])
def migrate_once(
    settings: Request, context: Context, startup: Startup, quick: QuickEpsi | None
) -> Image:
    start, multiples = startup.start(quick, context.comm), settings.rtm.multiples is not False
    found = migrate(startup.line, startup.setup, start, multiples, context.comm, context.monitor)
    return _with_true_spreading(found, startup.line)


@step(
    "lsrtm",
    keys_of("lsrtm", *LsrtmSettings.model_fields),
    iterations=IterationState("lsrtm", "the image's updates", "lsrtm.passes"),
)
def invert_in_time(
    settings: Request, context: Context, startup: Startup, quick: QuickEpsi | None
) -> Image:
    line, start = startup.line, startup.start(quick, context.comm)
    schedule = startup.schedule(updates(line.geometry, settings.lsrtm))
    found = least_squares_rtm(line, startup.setup, start, schedule, settings.lsrtm, context)
    return _with_true_spreading(found, line)


def _with_true_spreading(image: Image, line: Line) -> Image:
    if not line.signature.point_source:
        return image
    gain = spreading_gain(image.background, image.background.grid)
    return replace(image, contrasts=image.contrasts * gain)
