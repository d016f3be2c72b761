"""The one list of steps, and the chains on it that the commands and the API work through."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from mpiseis.common import SILENT, Context, InputError
from mpiseis.common.checkpoint import Checkpoint, Key
from mpiseis.common.findings import Severity
from mpiseis.demultiple.cost import epsi_plan
from mpiseis.demultiple.papers import check_geometry
from mpiseis.demultiple.predict import Primaries
from mpiseis.demultiple.timing import Timing, check_times
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.start import obstacle_to_demultiple
from mpiseis.migration.gathers import Gathers
from mpiseis.pipeline import to_gathers, to_image, to_primaries
from mpiseis.pipeline.chain import Chain, Step
from mpiseis.pipeline.cost import cost_of_imaging, cost_of_run
from mpiseis.pipeline.request import Request
from mpiseis.preprocess.layout import prepare_cost
from mpiseis.preprocess.surface import Upgoing
from mpiseis.qc.places import Places
from mpiseis.qc.primaries import Remedies, assess_primaries, check_stacks
from mpiseis.qc.verdict import Verdict, assess_image, beyond_notes
from mpiseis.survey import CdpNumbers, Line, Sea, Shots
from mpiseis.velocity.absorption import UNKNOWN, Quality

STEPS: tuple[Step[Any], ...] = (
    to_primaries.edit_shots,
    to_primaries.apply_edits,
    to_primaries.look_for_unstated,
    to_primaries.place_shots,
    to_primaries.lay_out,
    to_primaries.fit_source,
    to_primaries.make_upgoing,
    to_primaries.take_line,  # `prepare` ends here, and the other single commands begin
    to_primaries.summarise,
    to_primaries.invert_for_primaries,
    to_primaries.pose_demultiple,
    to_primaries.find_multiples,
    to_primaries.subtract_multiples,  # each pair of a sail line ends here
    to_primaries.describe_primaries,
    to_primaries.settle_seabed,
    to_primaries.stack_line,
    to_primaries.settle_stacking_field,
    to_primaries.stack_at_zero_phase,
    to_primaries.estimate_absorption,
    to_gathers.choose_bands,
    to_gathers.build_background,
    to_gathers.choose_loss,
    to_gathers.separate_line,
    to_gathers.set_up_migration,
    to_gathers.improve_velocity,
    to_gathers.migrate_gathers,
    to_image.choose_data,
    to_image.start_up,
    to_image.choose_draws,
    to_image.run_quick_epsi,
    to_image.invert_for_image,
    to_image.migrate_once,
    to_image.invert_in_time,
)
IMAGES = {
    "image": to_image.invert_for_image,
    "rtm": to_image.migrate_once,
    "lsrtm": to_image.invert_in_time,
}
INPUT = "the set of traces"  # the mark of the data themselves

Checkpoints = Callable[[Key], Checkpoint]


def chain_of_shots(
    shots: Shots,
    marks: Mapping[str, Any],
    request: Request,
    context: Context,
    checkpoints: Checkpoints,
) -> Chain:
    """From recorded shots, which the `marks` identify."""
    check_times(request.epsi, shots.time)
    request = replace(request, from_shots=True).for_route(can_migrate=True)
    chain = Chain(STEPS, request, context.comm, shots.store, context.monitor, checkpoints)
    chain.give("shots", shots, marks, shots.findings)
    chain.give("cdps", shots.origin.navigation.cdps if shots.origin else None)
    chain.give("other_cable", None)
    return chain


def chain_of_line(
    line: Line,
    marks: Mapping[str, Any],
    request: Request,
    context: Context,
    checkpoints: Checkpoints,
) -> Chain:
    """From an upgoing line. It has no primaries on a cable, so its velocity is not refined."""
    if request.epsi.seabed_time_s:
        line = replace(line, sea=None)
    if request.model.medium and not line.sea:
        line = replace(line, water_velocity=request.model.medium.water_velocity)
    unrefined = Step("velocity", lambda settings, context, background: background, ["background"])
    migrated = replace(to_gathers.migrate_gathers, preliminary=True)
    steps = *STEPS, unrefined, migrated, to_image.separate_by_wavelet
    chain = Chain(steps, request, context.comm, line.store, context.monitor, checkpoints)
    chain.give("line", line, marks, line.findings)
    for name in "layout", "multiples", "stacks":
        chain.give(name, None)
    chain.give("absorption", UNKNOWN)
    return chain


def begin_run(chain: Chain, imaged: bool, pairs: int = 1) -> None:
    """Edit the shots, check every key against them, and tell the monitor the cost."""
    request, tables = chain.request, ("prepare", "epsi", "wavelet", "model", "image")
    method = f'With epsi.method = "{request.epsi.method}"'
    if imaged:
        chain.name_unused_keys(tables, f"{method}, `run`", to_image.invert_for_image)
    else:
        chain.name_unused_keys(tables, f"{method}, a run to the primaries", to_primaries.stack_line)
    layout = chain[to_primaries.lay_out]
    chain.monitor.begin(cost_of_run(layout, request, imaged, pairs))


def upgoing_field(chain: Chain) -> Upgoing:
    """Of a chain from shots, whose request is one `for_prepare`."""
    chain.name_unused_keys(("prepare", "wavelet"), "`prepare`", to_primaries.make_upgoing)
    chain.monitor.begin(prepare_cost(chain[to_primaries.lay_out]))
    return chain[to_primaries.make_upgoing]


def sparse_primaries(chain: Chain) -> Primaries:
    """Of a chain from a line, whose request is one `for_epsi`."""
    line, settings = chain[to_primaries.take_line], chain.request.epsi
    what = f'With epsi.method = "{settings.method}", `epsi`'
    chain.name_unused_keys(("epsi",), what, to_primaries.invert_for_primaries)
    check_geometry(line.geometry, SILENT)
    band = Timing.of(line, settings, chain[to_primaries.summarise]).band
    chain.monitor.begin(partial(epsi_plan, line.geometry, line.time, band, settings, line.store))
    return chain[to_primaries.invert_for_primaries]


def image_of_line(chain: Chain) -> Image:
    """Of a chain from a line, by the request's method."""
    line, sea = chain[to_primaries.take_line], chain[to_primaries.summarise].sea
    obstacle = obstacle_to_demultiple(line.geometry, line.time, sea.seabed if sea else None)
    if not chain.request.image.multiples:  # the data are primaries, but need their wavelet
        obstacle = None if sea and chain.request.wavelet.given else "there is no wavelet"
    if obstacle and not chain.request.image.primaries:
        raise InputError(f"The multiples cannot be imaged alone, since {obstacle}.")
    chain.request = request = chain.request.for_route(can_migrate=not obstacle)
    if not request.migrates:
        chain.give("gathers", None)
    last = IMAGES[request.method]
    chain.name_unused_keys(("wavelet", "model", request.method), f"`{request.method}`", last)
    startup = chain[to_image.start_up]
    draws = chain[to_image.choose_draws] if request.method == "image" else None
    chain.monitor.begin(cost_of_imaging(startup, draws, request))
    return chain[last]


def primaries_verdict(chain: Chain, stacked: bool = True) -> Verdict:
    """What bears on the velocities alone is a caution here. The image's verdict counts it."""
    multiples = chain[to_primaries.find_multiples]
    subtraction = chain[to_primaries.subtract_multiples]
    findings = chain.findings(to_primaries.subtract_multiples)
    if stacked:
        stacks = chain[to_primaries.stack_line].stacks
        later = *chain.request.model.findings, *chain.findings(to_primaries.stack_line)
        later = beyond_notes(each for each in later if each not in findings)
        findings += [replace(each, severity=Severity.CAUTION) for each in later]
        findings += check_stacks(stacks, chain.comm)
    fit, request = chain[to_primaries.make_upgoing].fit, chain.request
    remedies = Remedies.of(request.epsi, request.wavelet.signature is not None, multiples)
    places = Places.of(subtraction.primaries, cdps_of(chain) if stacked else None, chain.comm)
    return assess_primaries(fit, multiples, subtraction, findings, places, remedies)


def cdps_of(chain: Chain) -> CdpNumbers:
    """Those of the stacks, by which all sections and the report are numbered."""
    spacing = chain[to_primaries.take_line].geometry.spacing
    return chain[to_primaries.stack_line].stacks.cdps(spacing)


def absorption(chain: Chain, primaries: Verdict) -> Quality:
    """Failed primaries still hold their multiples, and so tell no Q."""
    if primaries.grade == "failed":
        chain.give("absorption", UNKNOWN)
    return chain[to_primaries.estimate_absorption]


def image_and_verdict(chain: Chain, primaries: Verdict) -> tuple[Image, Gathers, Verdict]:
    """The last steps of `run`. The primaries' memory is freed for them."""
    gathers = chain[to_gathers.migrate_gathers]
    chain.forget("subtraction", "primaries", "migration")
    image = chain[to_image.invert_for_image]
    counted = chain.findings(to_primaries.subtract_multiples)
    found = chain.findings(to_gathers.migrate_gathers, to_image.invert_for_image)
    own = [each for each in (*chain.request.model.findings, *found) if each not in counted]
    return image, gathers, assess_image(gathers, primaries, own)


def seabed_of(chain: Chain) -> Sea:
    """Where the near traces were fitted, or else under each station."""
    fit = chain[to_primaries.make_upgoing].fit
    return fit.sea if fit else chain[to_primaries.settle_seabed]
