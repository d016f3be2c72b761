"""`mpiseis run`: from recorded shots to primaries on their own traces, and an image."""

from dataclasses import replace

from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.publishing import PICKS
from mpiseis.formats.traces.headers import TraceFile
from mpiseis.formats.traces.positions import survey
from mpiseis.formats.traces.sail_line import SailLine, scan_pairs
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.traces.shots import read_shots
from mpiseis.formats.wavelet import read_wavelet
from mpiseis.parallel import allreduce_sum, on_root
from mpiseis.pipeline import run as chain
from mpiseis.pipeline.image_verdict import judged_image
from mpiseis.pipeline.pairs import Treated, cross_dip, together
from mpiseis.pipeline.plan import planned
from mpiseis.pipeline.request import Request, Target
from mpiseis.pipeline.velocities import STAGE, midpoint_gathers
from mpiseis.report.browser import shot_browser, stored_shots
from mpiseis.report.comparing import SHOTS, Panel, Shown
from mpiseis.report.imaging import gathers_sections, image_sections
from mpiseis.report.lines import Excerpt, primaries_sections, stage_sections
from mpiseis.report.page import Part
from mpiseis.report.stacks import along_the_line, judging_sections, midpoint_viewer
from mpiseis.report.verdict import Energies, Outcome, PairTable
from mpiseis.report.viewer import Axis
from mpiseis.runs import run_pairs, run_results
from mpiseis.runs.imaging import ImageOutput
from mpiseis.runs.inputs import PRIOR_FILES, data_settings, read_prior
from mpiseis.runs.migration import OfRun
from mpiseis.runs.run_image import RunImage
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session
from mpiseis.source.fit import FitConstraints
from mpiseis.survey.shots import Shots


def run(job: Job, session: Session) -> Shown:
    """Returns what a sweep compares."""
    comm, (line, shots, request) = session.comm, _read(job, session)
    plan, scan, treated = planned(shots, request, comm, session), line.scans[0], shots.count
    del shots
    pairs: list[Treated] = []
    if len(line.pairs) > 1:
        session.enter("")
        with run_results.writing_primaries(line.whole, session) as put:
            pairs, treated = run_pairs.treat(line, request, session, put)
        session.take_up(run_pairs.folder_of(line.pairs[0]))
    untreated = _untreated(line.whole, treated, session)
    prepared, look = chain.prepare(plan, session)
    separated = chain.separate(plan, prepared, look, session)
    primaries = chain.subtract(prepared, separated)
    found = chain.judge(plan, prepared, look, separated, primaries, session)

    # Primaries and stacks are written at once: they can be used while the image is being made.
    dip, concerns = cross_dip(pairs)
    if pairs:
        session.note(dip)
        found = replace(found, verdict=together(pairs, concerns))
    else:
        with run_results.writing_primaries(line.whole, session) as put:
            put(found)
    run_results.hand_over_primaries(found.wavelet, session)
    (datasets, facts), verdict, sea = run_results.of_primaries(found), found.verdict, found.sea
    assert verdict and sea
    datasets |= run_pairs.datasets_of(pairs) if pairs else {}
    before, after = (Excerpt.of_shots(each, comm) for each in (prepared.reflections, primaries))
    browsed = stored_shots(found.primaries, found.multiples, comm, verdict=verdict)
    compared = stored_shots(found.primaries, found.multiples, comm, SHOTS)
    energies = Energies.of_shots(found.primaries, found.multiples, comm)
    del found
    session.lap("Writing")

    analysis = chain.stack(plan, prepared, look, separated, primaries, session)
    wavelet, band, stacks = separated.wavelet, separated.band, analysis.stacks
    on_root(
        lambda: run_results.write_analysis(analysis, wavelet.peak_s, scan, session.staging), comm
    )
    session.hand_over()
    corrected = midpoint_gathers(primaries, separated.multiples, analysis, wavelet.peak_s, comm)
    quality = chain.quality(plan, look, separated, primaries, verdict, session)
    facts |= {"estimated_q": quality.q} if quality.q else {}
    datasets |= {f"stacks/{n}": getattr(analysis.stacks, n) for n in ("numbers", "x", "fold")}
    outcome = Outcome(
        verdict, energies, Energies.of_stacks(analysis.stacks), plan.preparation.edited.notes,
        untreated, PICKS if analysis.picked else None, request.target is not None,
        prepared.line.signature.ringing_s, job.output.zero_phase, quality,
    )  # fmt: skip
    for text in outcome.warnings():
        session.warn(text)
    session.lap(STAGE)

    _, offset, source, *convergence = primaries_sections(
        before, after, wavelet, band, separated.history
    )
    stacked, *judging = judging_sections(analysis, before, after, wavelet.peak_s)
    sections: list[Part] = [
        *[PairTable(pairs, dip)] * bool(pairs),
        shot_browser(browsed, sea, verdict, band[1]),
        *(stacked, midpoint_viewer(*corrected, stacks.time), *judging),
        *(offset, source, *[along_the_line(verdict, sea)] * bool(len(verdict.x))),
    ]
    focused = chain.focus(plan, prepared, look, separated, primaries, analysis, session)
    del primaries  # imaging needs the memory
    imaged, image, panel = None, None, None
    if focused and request.target:
        image = chain.image(plan, prepared, look, separated, focused.background, session)
        navigation = replace(scan.navigation, cdps=stacks.cdps(plan.preparation.geometry.spacing))
        output = ImageOutput(image, prepared.line.geometry, navigation, job)
        judged = judged_image(image, focused.gathers, request.target.refine, verdict)
        imaged, outcome = (
            RunImage(output, focused.gathers, judged, stacks, wavelet.peak_s),
            replace(outcome, image=judged),
        )
        datasets, facts = datasets | imaged.datasets(), facts | imaged.facts()
        grid = output.result.background.grid
        shown, *others = image_sections(output.result, prepared.line, bool(job.wavelet.estimate))
        sections += [shown, *gathers_sections(focused.gathers, grid), *others]
        panel = Panel(output.result.image, Axis("x, m", grid.x), Axis("depth, m", grid.z))

    session.finish(
        datasets, facts | {"untreated_traces": untreated},
        lambda: on_root(lambda: imaged.write(session.staging) if imaged else None, comm),
        [*sections, *convergence, *stage_sections(prepared.pictures)], outcome,
        run_results.found_keys(plan, prepared, band, sea, image),
    )  # fmt: skip
    for each in filter(None, (outcome.image, verdict)):
        session.note(str(each))
    return Shown(outcome, sea, wavelet.peak_s, compared, stacks, panel)


def _read(job: Job, session: Session) -> tuple[SailLine, Shots, Request]:
    comm, vertical, files = session.comm, job.prepare.vertical_velocity, job.wavelet
    session.require("data.path", "prepare.vertical_velocity", "wavelet.signature", *PRIOR_FILES)
    target = None
    if job.run.until == "image":
        session.require("wavelet.path")
        wavelet = read_wavelet(files.path, files.interval_s) if files.path else None
        refine, marks = OfRun(job).refining(session.resume, comm, session)
        target = Target(job.image, job.solver, wavelet, bool(files.estimate), refine, marks)
    data = data_settings(job, session)
    signature = read_wavelet(files.signature, files.interval_s) if files.signature else None
    medium = read_medium(job.model, session) if job.model.velocity else None
    blind = not (job.model.velocity or job.model.picks)
    session.declare(
        run_results.FILES + [PICKS] * blind,
        spared=[files.path] if files.path else [],
        migration=OfRun(job),
        unwritten=[PICKS] * (not blind),
    )
    line = on_root(lambda: scan_pairs(survey(TraceFile.named_by(data))), comm)
    (scan := line.scans[0]).tell(session)
    prior = read_prior(job, scan, medium, session)
    known = FitConstraints(signature=signature, signature_ghost=files.signature_ghost)
    request = Request(
        job.prepare, job.epsi, known, prior, target, scan.navigation.cdps, len(line.scans)
    )
    return line, read_shots(scan, comm, session, session.store, vertical), request


def _untreated(scan: Scan, treated: int, session: Session) -> int:
    live = on_root(lambda: sum(len(numbers) for numbers, _, _ in scan.live_traces()), session.comm)
    if left := live - allreduce_sum(treated, session.comm):
        session.note(
            f"{left} live traces could not be treated, and are in primaries.sgy unchanged."
        )
    return left
