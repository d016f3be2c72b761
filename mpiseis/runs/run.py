"""`mpiseis run`: from recorded shots to primaries on their own traces, and an image."""

from dataclasses import replace

from mpiseis.common import Array, note
from mpiseis.formats.results.hdf5 import Datasets, Distributed
from mpiseis.formats.traces.sail_line import SailLine, scan_file
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import Gathers
from mpiseis.parallel import allreduce_sum, on_root
from mpiseis.pipeline import to_gathers, to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.steps import (
    absorption,
    begin_run,
    cdps_of,
    image_and_verdict,
    primaries_verdict,
)
from mpiseis.report.comparing import Shown
from mpiseis.report.pairs import ShownPair
from mpiseis.runs import run_results
from mpiseis.runs.image_files import (
    gathers_datasets,
    image_datasets,
    image_facts,
    write_for_interpreter,
    write_image,
)
from mpiseis.runs.inputs import (
    MODEL_FILES,
    SHOT_FILES,
    chain_of_file,
    data_settings,
    read_model,
    read_wavelets,
    request_of,
)
from mpiseis.runs.job import Job
from mpiseis.runs.run_page import RunPage
from mpiseis.runs.sail_line import folder_of, treat_pairs, verdict_on_all
from mpiseis.runs.session import Session
from mpiseis.velocity.analysis import STAGE as STACKING


def run(job: Job, session: Session) -> Shown:
    """Returns what a sweep compares."""
    imaged = job.run.until == "image"
    line, chain = _read(job, session, imaged)
    begin_run(chain, imaged, len(line.scans))
    chain.forget("shots", "edits", "mended")

    # Primaries and stacks are written at once: they can be used while the image is being made.
    pairs, untreated = _write_primaries(line, chain, session)
    verdict = primaries_verdict(chain)
    if pairs:
        verdict = verdict_on_all(verdict, pairs, cdps_of(chain), session)
    _write_stacks(line.scans[0], chain, session)
    quality = absorption(chain, verdict)
    session.report(note("absorption", str(quality)))
    session.lap(STACKING)
    page = RunPage.of(chain, verdict, pairs, session)
    session.lap("Drawing the report")
    datasets: dict[str, Array | Distributed] = {**run_results.primaries_datasets(chain, verdict)}
    facts = run_results.primaries_facts(chain, verdict) | {"untreated_traces": untreated}
    if pairs:
        datasets |= run_results.pairs_datasets(pairs)
    if quality.q:
        facts["estimated_q"] = quality.q

    image = None
    if imaged:
        image, gathers, image_verdict = image_and_verdict(chain, verdict)
        image = image.below(job.model.depths_m)
        datasets |= _write_image(image, gathers, line.scans[0], chain, session)
        datasets |= gathers_datasets(gathers, image_verdict)
        facts |= image_facts(image) | run_results.verdict_facts(image_verdict, "image_verdict")
        page = page.with_image(image, gathers, image_verdict, chain)

    found = run_results.found_keys(chain, image)
    session.finish(datasets, facts, page.sections, page.outcome, found)
    for each in filter(None, (page.outcome.image, verdict)):
        session.note(str(each))
    return replace(page.shown, found=found | ({"model.q": round(quality.q)} if quality.q else {}))


def _read(job: Job, session: Session, imaged: bool) -> tuple[SailLine, Chain]:
    wavelets = ["wavelet.signature", "wavelet.path"] if imaged else ["wavelet.signature"]
    files = [*run_results.FILES, *run_results.IMAGE_FILES] if imaged else [*run_results.FILES]
    if not (job.model.velocity or job.model.picks):
        files.append(run_results.PICKS)
    session.spared += [path for _, path in job.paths()]
    unwritten = [*run_results.IMAGE_FILES, run_results.PICKS]
    session.declare([*SHOT_FILES, *MODEL_FILES, *wavelets], files, unwritten)
    line = scan_file(data_settings(job, session), session.comm, session)
    scan = line.scans[0]
    request = request_of(job, read_model(job, scan, session), read_wavelets(job, *wavelets))
    chain = chain_of_file(scan, request, session, session.checkpoints)
    session.take_up_old_checkpoints(chain)
    return line, chain


def _write_primaries(line: SailLine, chain: Chain, session: Session) -> tuple[list[ShownPair], int]:
    """Returns a sail line's pairs, and the count of live traces that could not be treated."""
    pairs: list[ShownPair] = []
    if len(line.pairs) > 1:
        with run_results.writing_primaries(line.whole, session) as put:
            pairs, treated = treat_pairs(line, chain.request, session, put)
        # The chain goes on with the first pair, from the checkpoints that its team has written.
        folders = session.folder, *session.checkpoints.sources
        session.checkpoints.sources = [
            *folders[1:],
            *(each / folder_of(line.pairs[0]) for each in folders),
        ]
    else:
        treated = chain[to_primaries.subtract_multiples].primaries.count
        session.lap("Subtracting")
        with run_results.writing_primaries(line.whole, session) as put:
            put(chain)
    wavelet = chain[to_primaries.find_multiples].wavelet
    on_root(lambda: write_wavelet(session.staging / "run-wavelet.txt", wavelet), session.comm)
    session.note(f"The primaries are in {session.hand_over().resolve() / 'primaries.sgy'}")
    if untreated := line.whole.count() - allreduce_sum(treated, session.comm):
        text = f"{untreated} live traces could not be treated, and are in primaries.sgy unchanged."
        session.report(note("untreated", text))
    session.lap("Writing")
    return pairs, untreated


def _write_stacks(scan: Scan, chain: Chain, session: Session) -> None:
    analysis, zero_phase = chain[to_primaries.stack_line], chain[to_primaries.stack_at_zero_phase]
    delay, folder = chain[to_primaries.find_multiples].wavelet.peak_s, session.staging
    run_results.write_analysis(analysis, zero_phase, delay, scan, folder, session.comm)
    session.hand_over()


def _write_image(
    image: Image, gathers: Gathers, scan: Scan, chain: Chain, session: Session
) -> Datasets:
    """Returns its datasets."""
    stacks, geometry = chain[to_primaries.stack_line].stacks, chain[to_primaries.take_line].geometry
    navigation = replace(scan.navigation, cdps=cdps_of(chain))
    delay = chain[to_primaries.find_multiples].wavelet.peak_s
    loss = chain[to_gathers.choose_loss].words
    write_image(image, navigation, session.staging, "image", "run", session.comm)
    write_for_interpreter(
        image, gathers, stacks, delay, loss, navigation, session.staging, session.comm
    )
    return image_datasets(image, geometry, navigation)
