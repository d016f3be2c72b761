"""The steps from recorded shots to the primaries and their stacks, in their order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiseis.common import Array, Context, report_all
from mpiseis.demultiple.predict import Primaries, estimate_primaries, predict_multiples
from mpiseis.demultiple.prediction import DIRECT, DemultipleProblem
from mpiseis.demultiple.settings import FINISHING_KEYS, KEYS
from mpiseis.demultiple.subtract import Multiples, Subtraction, subtract
from mpiseis.demultiple.timing import Timing
from mpiseis.pipeline.chain import IterationState, step
from mpiseis.pipeline.request import Request, keys_of
from mpiseis.preprocess.assumptions import (
    check_coverage,
    check_fit,
    check_order_of_channels,
    check_sampling_of_multiples,
)
from mpiseis.preprocess.cable import to_cable
from mpiseis.preprocess.editing import Edited, Edits, edit
from mpiseis.preprocess.layout import LineLayout
from mpiseis.preprocess.mending import automatic_gain, unfading
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.preprocess.surface import Upgoing, to_surface
from mpiseis.preprocess.unstated import Unstated, find_unstated
from mpiseis.qc.primaries import Energies, check_energies
from mpiseis.signal import BAND_LEVEL, DataSummary
from mpiseis.source.fit import FitConstraints, fit_near_traces
from mpiseis.source.result import NearFit
from mpiseis.survey import CdpNumbers, Line, Sea, Shots
from mpiseis.velocity.absorption import Quality, estimated_quality
from mpiseis.velocity.analysis import VelocityAnalysis, analyse_velocities, stacking_field
from mpiseis.velocity.field import FieldUnder
from mpiseis.velocity.stack import Recording, bins, zero_phase_stack

EDITING = keys_of(
    "prepare", "edit", "bad_channels", "reversed_channels", "bad_shots", "gain_power", "gain_db"
)
DEPTHS = keys_of("prepare", "source_depth_m", "receiver_depth_m")
REMOVING = keys_of("prepare", "deghost", "remove_direct")
FITTING = [
    *keys_of("prepare", "water_velocity_m_s", "point_source", "signature_s"),
    *keys_of("wavelet", "signature", "signature_ghost"),
    "epsi.seabed_time_s",
]
PREPARING = [
    key
    for key in keys_of("prepare", *PrepareSettings.model_fields)
    if key not in (*EDITING, *DEPTHS, "prepare.vertical_velocity")
]
UPGOING_ROOM = 1.5  # of the three inputs that checkpoints may take: the multiples will need one
EPSI_ITERATIONS = IterationState(
    "epsi", "EPSI's iterations", "epsi.iterations", keys_of("epsi", *FINISHING_KEYS)
)


def _keys_of_method(request: Request) -> list[str]:
    return keys_of("epsi", *KEYS[request.epsi.method])


@step("edits", EDITING, "the edited traces")
def edit_shots(settings: Request, context: Context, shots: Shots) -> Edits:
    check_order_of_channels(shots, context.comm)
    return edit(shots, settings.prepare, context.comm, context.monitor)


@step("mended")
def apply_edits(settings: Request, context: Context, shots: Shots, edits: Edits) -> Edited:
    return edits.applied(shots, context.comm)


@step("unstated", [*EDITING, *DEPTHS, *FITTING, *REMOVING], "the earlier processing")
def look_for_unstated(settings: Request, context: Context, mended: Edited) -> Unstated | None:
    if automatic_gain(mended.usable, context.comm):
        return None
    known = _constraints(settings, replace(mended, submerged=True))
    return find_unstated(mended, settings.prepare, known, context.comm, context.monitor)


@step("edited", DEPTHS)
def place_shots(
    settings: Request, context: Context, mended: Edited, unstated: Unstated | None
) -> Edited:
    comm, monitor = context.comm, context.monitor
    edited = (unstated or Unstated()).applied(mended, settings.prepare, comm, monitor)
    if gained := automatic_gain(mended.usable, comm) or unfading(edited.usable, comm):
        monitor.report(gained)
    return edited


@step("layout", [*PREPARING, "epsi.band_hz"])
def lay_out(settings: Request, context: Context, edited: Edited) -> LineLayout:
    return LineLayout(
        edited, settings.prepare, settings.epsi.band_hz, context.comm, context.monitor
    )


@step("fit", FITTING, "the fit to the near traces")
def fit_source(
    settings: Request, context: Context, edited: Edited, other_cable: NearFit | None
) -> NearFit | None:
    """On a sail line, the source is that of the same gun's fit on an `other_cable`."""
    return fitted_source(settings, context, edited, other_cable)


def fitted_source(
    settings: Request,
    context: Context,
    edited: Edited,
    other_cable: NearFit | None = None,
    stop: Callable[[NearFit], bool] = lambda _: False,
) -> NearFit | None:
    shots = edited.usable
    known = replace(_constraints(settings, edited), beside=other_cable)
    context.monitor.step("Fitting the near traces", 0, 1)
    fit = fit_near_traces(shots, near_spectrum(shots, context.comm), known, context.comm, stop)
    report_all(check_fit(fit, known), context.monitor)
    context.monitor.step("Fitting the near traces", 1, 1)
    return fit and replace(fit, gain_power=edited.found_gain_power)


def _constraints(settings: Request, edited: Edited) -> FitConstraints:
    """An upgoing field that is stated as such has been corrected to a line source already."""
    prepare, as_recorded = settings.prepare, edited.submerged or edited.found_deghosted
    return FitConstraints(
        ghosted=edited.submerged,
        velocity=prepare.water_velocity_m_s,
        stated_velocity=edited.shots.water_velocity,
        point_source=prepare.point_source if as_recorded else bool(prepare.point_source),
        seabed_s=settings.epsi.seabed_time_s,
        ringing_s=prepare.signature_s,
        signature=settings.wavelet.signature,
        signature_ghost=settings.wavelet.signature_ghost,
    )


@step("upgoing", title="the upgoing field", room=UPGOING_ROOM)
def make_upgoing(
    settings: Request, context: Context, layout: LineLayout, fit: NearFit | None
) -> Upgoing:
    return to_surface(layout, fit, context.monitor)


@step("line")
def take_line(settings: Request, context: Context, upgoing: Upgoing) -> Line:
    """The commands that are given an upgoing line begin here."""
    return upgoing.line


@step("summary", ["epsi.seabed_time_s"])
def summarise(settings: Request, context: Context, line: Line) -> DataSummary:
    return DataSummary.of(line, context.comm, seabed_s=settings.epsi.seabed_time_s)


@step("problem", _keys_of_method)
def pose_demultiple(
    settings: Request,
    context: Context,
    layout: LineLayout,
    upgoing: Upgoing,
    line: Line,
    summary: DataSummary,
) -> DemultipleProblem:
    timing = Timing.of(line, settings.epsi, summary)
    return DemultipleProblem(line, layout.on_cable, timing, settings.epsi, upgoing.wavelet)


@step("multiples", title="the demultiple", iterations=EPSI_ITERATIONS, slimmed=Multiples.slimmed)
def find_multiples(
    settings: Request,
    context: Context,
    layout: LineLayout,
    upgoing: Upgoing,
    problem: DemultipleProblem,
) -> Multiples:
    """They are predicted on the stations, and taken back to the cable."""
    line, timing = problem.line, problem.timing
    trial = predict_multiples(problem, upgoing.fit, context)
    found, checks = replace(trial.prediction, direct=None, green=None), trial.checks
    fitted = found.method != DIRECT or bool(trial.match)
    del trial  # its other arrays are as large as the line
    context.monitor.step("Redatuming to the cable", 0, 1)
    back = to_cable(replace(line, traces=found.multiples), timing.band, layout, upgoing.fit)
    context.monitor.step("Redatuming to the cable", 1, 1)
    wavelet = found.wavelet or upgoing.wavelet
    assert wavelet
    solver, fields = (found.history, found.stopped), (found.fill, found.multiples)
    return Multiples(back, found.method, checks, wavelet, timing.band, *solver, *fields, fitted)


@step("subtraction")
def subtract_multiples(
    settings: Request,
    context: Context,
    layout: LineLayout,
    upgoing: Upgoing,
    summary: DataSummary,
    multiples: Multiples,
) -> Subtraction:
    comm, edited, sea = context.comm, layout.edited, summary.sea
    assert sea
    found = subtract(edited, upgoing.reflections, multiples.on_cable, comm)
    peak_s, spacing = (
        upgoing.line.signature.peak_s,
        max(layout.bins.spacing, layout.channel_spacing),
    )
    findings = (
        *check_coverage(edited.usable, sea.seabed.min(), peak_s, comm),
        *check_sampling_of_multiples(found.multiples, spacing, sea.velocity, comm),
        *check_energies(Energies.of_shots(found.primaries, found.multiples, comm)),
    )
    report_all(findings, context.monitor)
    return found


@step("primaries")
def describe_primaries(
    settings: Request,
    context: Context,
    layout: LineLayout,
    line: Line,
    multiples: Multiples,
    subtraction: Subtraction,
) -> Recording:
    velocity = line.water_velocity if layout.ghosted else None
    return Recording(
        subtraction.sound()[0], multiples.wavelet, line.signature.point_source, velocity
    )


@step("sea", ["model.water_depth_m"])
def settle_seabed(
    settings: Request,
    context: Context,
    line: Line,
    summary: DataSummary,
    multiples: Multiples,
    upgoing: Upgoing,
) -> Sea:
    """That of the velocities, in which the job's depth of water comes first."""
    sea, fit = settings.model.sea(summary, multiples.wavelet.peak_s, line.geometry), upgoing.fit
    if not (fit and fit.trusted):
        return sea
    rock = [min(earth.velocity[0], np.median(earth.velocity)) for earth in fit.earths]
    return replace(sea, rock=float(np.median(rock)))


def _keys_of_stacking(request: Request) -> list[str]:
    """The stacks follow the picks, or else the grid."""
    return keys_of("model", "picks") + ([] if request.model.picks else ["model.velocity"])


@step("stacks", _keys_of_stacking, "the velocities and stacks")
def stack_line(
    settings: Request,
    context: Context,
    subtraction: Subtraction,
    multiples: Multiples,
    summary: DataSummary,
    sea: Sea,
    cdps: CdpNumbers | None,
) -> VelocityAnalysis:
    kept, removed = subtraction.sound()
    numbering = bins(cdps, kept, float(np.median(np.diff(sea.x))), context.comm)
    if cdps and numbering != cdps:
        context.monitor.note(
            "The headers' CDP numbers do not step by one, so the stacks' bins are "
            f"{numbering.step:g} m wide, and count from 1."
        )
    period = 1 / summary.spectrum.dominant_hz
    return analyse_velocities(
        kept,
        removed,
        multiples.wavelet,
        sea,
        period,
        settings.model,
        numbering,
        context.comm,
        context.monitor,
    )


@step("stacking", _keys_of_stacking)
def settle_stacking_field(
    settings: Request,
    context: Context,
    subtraction: Subtraction,
    stacks: VelocityAnalysis,
    sea: Sea,
) -> FieldUnder:
    """That with which the stacks were made."""
    last_s = float(subtraction.primaries.time.times[-1])
    return stacking_field(stacks.rock, settings.model.medium, sea, last_s)


@step("zero_phase")
def stack_at_zero_phase(
    settings: Request,
    context: Context,
    primaries: Recording,
    stacks: VelocityAnalysis,
    stacking: FieldUnder,
    summary: DataSummary,
) -> Array:
    """On the CDPs and times of the other stacks."""
    band = summary.spectrum.band(BAND_LEVEL)[0], summary.spectrum.band()[1]
    return zero_phase_stack(primaries, band, stacking, stacks.stacks, context.comm)


@step("absorption")
def estimate_absorption(
    settings: Request,
    context: Context,
    subtraction: Subtraction,
    multiples: Multiples,
    summary: DataSummary,
    sea: Sea,
) -> Quality:
    delay = multiples.wavelet.peak_s
    return estimated_quality(*subtraction.sound(), sea, delay, summary.spectrum, context.comm)


@step("sparse", _keys_of_method, iterations=EPSI_ITERATIONS)
def invert_for_primaries(
    settings: Request, context: Context, line: Line, summary: DataSummary
) -> Primaries:
    """The `epsi` command's one step, whose results stay on the stations."""
    return estimate_primaries(line, summary, settings.epsi, context)
