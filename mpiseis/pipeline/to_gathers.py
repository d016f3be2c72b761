"""The steps from the stacks to the migrated primaries, in their order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from mpiseis.common import SILENT, Context, Monitor, note, report_all
from mpiseis.demultiple.predict import multiples_for_wavelet, predict_multiples
from mpiseis.demultiple.prediction import DemultipleProblem
from mpiseis.demultiple.subtract import Multiples
from mpiseis.imaging.settings import ImageSettings
from mpiseis.imaging.shared.setup import Bands
from mpiseis.imaging.shared.windows import Aperture
from mpiseis.migration.gathers import Gathers, image_gathers
from mpiseis.migration.kirchhoff import Kirchhoff
from mpiseis.migration.layout import Layout
from mpiseis.migration.tomography import refine_velocity
from mpiseis.migration.traces import Absorption, Separated
from mpiseis.pipeline.chain import IterationState, step
from mpiseis.pipeline.request import Request, keys_of
from mpiseis.preprocess.binning import fill_by_reciprocity
from mpiseis.preprocess.layout import NYQUIST_SHARE, LineLayout
from mpiseis.preprocess.surface import Upgoing
from mpiseis.qc.verdict import check_gathers
from mpiseis.signal import DataSummary
from mpiseis.survey import Geometry, Line, TimeAxis
from mpiseis.survey.line import nearest_station
from mpiseis.velocity.absorption import Loss, Quality, chosen_loss
from mpiseis.velocity.analysis import VelocityAnalysis
from mpiseis.velocity.background import Gridding, VelocityInput
from mpiseis.velocity.field import fit_to_picks
from mpiseis.velocity.split import SplitMedium

GATHERS_ROOM = 2.5  # of the three inputs that checkpoints may take: the image's iterations follow
GRID = keys_of("model", "velocity", "picks", "water_depth_m", "spacing_m", "depths_m")


def _keys_of_bands(request: Request) -> list[str]:
    route = keys_of("image", "migration") if request.method == "image" else []
    return [f"{request.method}.band_hz", *route]


@step("bands", _keys_of_bands)
def choose_bands(
    settings: Request, context: Context, line: Line, summary: DataSummary, layout: LineLayout | None
) -> Bands:
    table, spacing = settings.imaging, line.geometry.spacing
    if layout:
        band = within_interval(table.band_hz, layout, context.monitor)
        table = table.model_copy(update={"band_hz": band})
    bands = Bands.of(table, settings.method, summary, line.time, line.limits, spacing)
    context.monitor.note(f"The image's band is {bands.whole[0]:.1f} to {bands.whole[1]:.1f} Hz.")
    return bands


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


def planned_bands(image: ImageSettings, layout: LineLayout) -> Bands:
    """As far as the recorded shots tell them, before any long step."""
    summary = DataSummary(layout.spectrum, layout.velocity, 0, None)
    image = image.model_copy(update={"band_hz": within_interval(image.band_hz, layout, SILENT)})
    return Bands.of(image, "image", summary, layout.time, layout.limits, layout.geometry.spacing)


def gridding(
    geometry: Geometry, time: TimeAxis, velocity: float, bands: Bands, model: VelocityInput
) -> Gridding:
    return Gridding(geometry, time, velocity / bands.whole[1], model, velocity / bands.unaliased_hz)


@step("background", lambda request: [*GRID, *_keys_of_bands(request)])
def build_background(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    bands: Bands,
    layout: LineLayout | None,
    stacks: VelocityAnalysis | None,
) -> SplitMedium:
    """The job's grid; or else one from the stacks' velocities or, without stacks, from picks.

    In `run` it has the spacing and the width that the plan was checked for.
    """
    model, velocity = settings.model, summary.velocity
    if model.medium:
        return SplitMedium.of_whole(model.medium)
    if layout and stacks:
        assert stacks.rock
        rock, velocity, bands = stacks.rock, layout.velocity, planned_bands(settings.image, layout)
    else:
        assert model.picks
        sea = model.sea(summary, summary.delay, line.geometry)
        last_s = float(line.time.times[-1])
        rock = fit_to_picks(model.picks, sea, last_s, context.monitor, context.comm)
    grid = gridding(line.geometry, line.time, velocity, bands, model)
    return grid.background(rock, context.monitor, context.comm)


@step("loss", ["model.q"])
def choose_loss(settings: Request, context: Context, line: Line, absorption: Quality) -> Loss:
    given = settings.model.q
    if given is None and settings.method == "image":
        loss = chosen_loss(absorption, line.signature.point_source)
    elif given is None or not np.any(given):
        loss = Loss()
    else:
        loss = Loss(given, "the job's Q" if np.ndim(given) else f"the job's Q of {given:g}")
    advice = (
        "To change that, set model.q, or 0 for no absorption." if given is None and loss.q else ""
    )
    context.monitor.report(note("absorption", f"The image allows for {loss.words}.", advice))
    return loss


@step("separated", ["wavelet.path"])
def separate_line(
    settings: Request,
    context: Context,
    layout: LineLayout,
    upgoing: Upgoing,
    problem: DemultipleProblem,
    multiples: Multiples,
) -> Separated:
    """The stations nearest to the shots are migrated, on the cable's side."""
    line, found = problem.line, multiples.on_stations
    if found is None and multiples.fitted:
        found = predict_multiples(problem, upgoing.fit, Context(context.comm)).prediction.multiples
    if found is None:
        found = multiples_for_wavelet(replace(problem, wavelet=multiples.wavelet), context)
    fill_by_reciprocity(replace(line, traces=found), layout.reciprocal, context.comm)
    stations, offsets = layout.bins.x, line.offsets
    fired = np.zeros(len(stations), bool)
    fired[nearest_station(stations, layout.bins.source_x)] = True
    gap = line.recorded & (np.abs(offsets) < line.limits.filled_m)
    gap &= np.isin(np.sign(offsets), [0, *problem.sides]) & problem.on_cable.any(1, keepdims=True)
    wavelet = settings.wavelet.given or multiples.wavelet
    return Separated(line, found, wavelet, (problem.on_cable | gap) & fired[:, None])


@step("migration", ["solver.aperture_m", "model.water_depth_m"])
def set_up_migration(
    settings: Request,
    context: Context,
    separated: Separated | None,
    summary: DataSummary,
    bands: Bands,
    background: SplitMedium,
    loss: Loss,
) -> Callable[[], Kirchhoff]:
    """It is made when it is first called, which a resumed run may never do."""

    @cache
    def migration() -> Kirchhoff:
        assert separated
        geometry, grid, band = separated.line.geometry, background.grid, bands.whole
        sea = settings.model.sea(summary, separated.wavelet.peak_s, geometry)
        hz, given = float(np.clip(summary.spectrum.dominant_hz, *band)), settings.solver.aperture_m
        aperture = Aperture.of(geometry, grid.z[-1], sea.velocity / hz, given)
        layout = Layout.of(separated, grid, sea, band, hz, aperture.metres, context.comm)
        primaries = separated.primaries(context.comm)
        absorption = Absorption.of(background.with_q(loss.q), sea, primaries)
        if not loss.reddens:
            absorption = replace(absorption, highest_hz=hz)
        return Kirchhoff.of(primaries, separated.wavelet, absorption, layout, context.comm)

    return migration


@step(
    "velocity",
    ["model.refine", "model.velocity"],
    iterations=IterationState("velocity", "the refined velocity"),
)
def improve_velocity(
    settings: Request, context: Context, background: SplitMedium, migration: Callable[[], Kirchhoff]
) -> SplitMedium:
    return refine_velocity(background, migration, context) if settings.model.refines else background


@step("gathers", ["model.refine", "model.velocity"], "the migration", room=GATHERS_ROOM)
def migrate_gathers(
    settings: Request,
    context: Context,
    velocity: SplitMedium,
    migration: Callable[[], Kirchhoff],
    line: Line,
) -> Gathers:
    context.monitor.step("Migrating", 0, 1)
    found = image_gathers(velocity, migration(), line.signature.point_source)
    context.monitor.step("Migrating", 1, 1)
    report_all(
        check_gathers(found, settings.from_shots and settings.model.refines), context.monitor
    )
    return found
