"""`mpiseis run`: from recorded shots to primaries on their own traces, and an image."""

from mpiseis.chain import run as chain
from mpiseis.chain.plan import planned
from mpiseis.chain.request import Request, Target
from mpiseis.chain.velocities import STAGE
from mpiseis.io.medium import read_medium
from mpiseis.io.publishing import PICKS
from mpiseis.io.scan import Scan
from mpiseis.io.shots import read_shots, scan_shots
from mpiseis.io.wavelet import read_wavelet
from mpiseis.nearfit.fit import Known
from mpiseis.parallel import on_root, total
from mpiseis.report.comparing import SHOTS, Panel, Shown
from mpiseis.report.imaging import image_sections
from mpiseis.report.judging import along_the_line, judging_sections
from mpiseis.report.lines import Excerpt, primaries_sections, stage_sections
from mpiseis.report.page import Part
from mpiseis.report.places import shot_browser, stored_shots
from mpiseis.report.verdict import Energies, Outcome
from mpiseis.report.viewer import Axis
from mpiseis.survey.shots import Shots
from mpiseis.workflows import run_results
from mpiseis.workflows.imaging import ImageOutput
from mpiseis.workflows.inputs import PRIOR_FILES, data_settings, read_prior
from mpiseis.workflows.migration import OfRun
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run(job: Job, session: Session) -> Shown:
    """Returns what a sweep compares."""
    comm, (scan, shots, request) = session.comm, _read(job, session)
    plan = planned(shots, request, comm, session)
    untreated = _untreated(scan, shots, session)
    del shots
    prepared, look = chain.prepare(plan, session)
    separated = chain.separate(plan, prepared, look, session)
    primaries = chain.subtract(prepared, separated)
    found = chain.judge(plan, prepared, look, separated, primaries, session)

    # Primaries and stacks are written at once: they can be used while the image is being made.
    run_results.write_primaries(found, scan, session)
    (datasets, facts), verdict, sea = run_results.of_primaries(found), found.verdict, found.sea
    assert verdict and sea
    before, after = (Excerpt.of_shots(each, comm) for each in (prepared.reflections, primaries))
    browsed = stored_shots(found.primaries, found.multiples, comm, verdict=verdict)
    compared = stored_shots(found.primaries, found.multiples, comm, SHOTS)
    energies = Energies.of_shots(found.primaries, found.multiples, comm)
    del found
    session.lap("Writing")

    analysis = chain.stack(plan, prepared, look, separated, primaries, session)
    del primaries  # imaging needs the memory
    on_root(lambda: run_results.write_analysis(analysis, scan, session.staging), comm)
    session.hand_over()
    datasets |= {f"stacks/{n}": getattr(analysis.stacks, n) for n in ("numbers", "x", "fold")}
    outcome = Outcome(
        verdict, energies, Energies.of_stacks(analysis.stacks), plan.preparation.edited.notes,
        untreated, PICKS if analysis.picked else None, request.target is not None,
        prepared.line.signature.ringing_s, job.output.zero_phase,
    )  # fmt: skip
    for text in outcome.warnings():
        session.warn(text)
    session.lap(STAGE)

    wavelet, band = separated.wavelet, separated.band
    _, offset, source, *convergence = primaries_sections(
        before, after, wavelet, band, separated.history
    )
    sections: list[Part] = [
        shot_browser(browsed, sea, verdict, band[1]),
        *judging_sections(analysis, before, after, wavelet.peak_s),
        *(offset, source, *[along_the_line(verdict, sea)] * bool(len(verdict.x))),
    ]
    output, panel = None, None
    if image := chain.image(plan, prepared, look, separated, analysis, session):
        output = ImageOutput(image, prepared.line.geometry, scan.navigation, job)
        datasets, facts = datasets | output.datasets(), facts | output.facts()
        sections += image_sections(output.result, prepared.line, bool(job.wavelet.estimate))
        grid = output.result.background.grid
        panel = Panel(output.result.image, Axis("x, m", grid.x), Axis("depth, m", grid.z))

    def copies() -> None:
        if output:
            on_root(lambda: output.write_sections(session.staging, "image", "run"), comm)

    session.finish(
        datasets, facts | {"untreated_traces": untreated}, copies,
        [*sections, *convergence, *stage_sections(prepared.pictures)], outcome,
        run_results.found_keys(plan, prepared, band, sea, image),
    )  # fmt: skip
    session.note(str(verdict))
    return Shown(outcome, sea, wavelet.peak_s, compared, analysis.stacks, panel)


def _read(job: Job, session: Session) -> tuple[Scan, Shots, Request]:
    comm, vertical, files = session.comm, job.prepare.vertical_velocity, job.wavelet
    session.require("data.path", "prepare.vertical_velocity", "wavelet.signature", *PRIOR_FILES)
    target = None
    if job.run.until == "image":
        session.require("wavelet.path")
        wavelet = read_wavelet(files.path, files.interval_s) if files.path else None
        target = Target(job.image, job.solver, wavelet, bool(files.estimate))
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
    scan = scan_shots(data, comm, session)
    prior = read_prior(job, scan, medium, session)
    known = Known(signature=signature, signature_ghost=files.signature_ghost)
    request = Request(job.prepare, job.epsi, known, prior, target, scan.navigation.cdps)
    return scan, read_shots(scan, comm, session, session.store, vertical), request


def _untreated(scan: Scan, shots: Shots, session: Session) -> int:
    live = on_root(lambda: sum(len(numbers) for numbers, _, _ in scan.live_traces()), session.comm)
    if left := live - total(shots.count, session.comm):
        session.note(
            f"{left} live traces could not be treated, and are in primaries.sgy unchanged."
        )
    return left
