"""`mpiseis run`: from recorded shots to primaries on their own traces, and an image."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mpiseis.chain.run import Chain, Processed, Target
from mpiseis.epsi.designature import Designature
from mpiseis.io.checkpoint import Fingerprint
from mpiseis.io.medium import read_medium
from mpiseis.io.outputs import ZERO_PHASE
from mpiseis.io.scan import Scan
from mpiseis.io.segy_out import write_shots
from mpiseis.io.shots import read_shots, scan_shots
from mpiseis.io.wavelet import read_wavelet, write_wavelet
from mpiseis.parallel import Comm, on_root, total
from mpiseis.report.imaging import image_sections
from mpiseis.report.lines import Excerpt, primaries_sections, stage_sections
from mpiseis.report.page import Section
from mpiseis.survey.shots import Shots
from mpiseis.workflows.imaging import ImageOutput, image_files
from mpiseis.workflows.inputs import (
    TRACES,
    convergence_facts,
    data_settings,
    gathers_digest,
    imaging_marks,
    input_paths,
    keys_of,
)
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session

FILES = ["primaries.sgy", "multiples.sgy", ZERO_PHASE, "run-wavelet.txt", *image_files("image")]


def run(job: Job, session: Session) -> None:
    comm, vertical = session.comm, job.prepare.vertical_velocity
    data, target = data_settings(job, session), _target(job, session)
    session.declare(FILES, [*input_paths(job), vertical])
    scan = scan_shots(data, comm, session)
    shots = read_shots(scan, comm, session, session.store, vertical)
    session.declare_steps(_fingerprints(job, shots, target, comm))
    chain = Chain(shots, job.prepare, job.epsi, target, comm, session)

    # The primaries are written at once: they can be used while the image is being made.
    found = chain.primaries()
    sections = _write_primaries(found, chain.prepared.reflections, scan, session)
    wavelet = {"wavelet/time": found.wavelet.time, "wavelet/samples": found.wavelet.samples}
    datasets = {**wavelet, "history": found.history, "epsi_history": found.history}
    facts: dict[str, Any] = {"stopped": found.stopped, **convergence_facts(found.history)}
    facts |= {f"epsi_{name}": fact for name, fact in facts.items()}
    live = on_root(lambda: sum(len(numbers) for numbers, _, _ in scan.live_traces()), comm)
    facts["untreated_traces"] = left = live - total(shots.count, comm)
    if left:
        session.note(
            f"{left} live traces could not be treated, and are in primaries.sgy unchanged."
        )
    del found

    output = None
    if image := chain.image():
        output = ImageOutput(image, chain.prepared.line.geometry, job)
        datasets, facts = datasets | output.datasets(), facts | output.facts()
        sections += image_sections(output.result, chain.prepared.line, bool(job.wavelet.estimate))

    def copies() -> None:
        if output:
            output.write_sections(session.folder, "image")

    sections += stage_sections(chain.prepared.pictures)
    session.finish(datasets, facts, lambda: on_root(copies, comm), sections)


def _target(job: Job, session: Session) -> Target | None:
    if job.run.until == "primaries":
        return None
    if job.model.velocity is None:
        session.warn(
            "No velocity is given, so the run ends after the primaries. For an image, set "
            "model.velocity and run again with --resume."
        )
        return None
    return Target(
        read_medium(job.model, session),
        job.image,
        job.solver,
        job.model.water_depth_m,
        read_wavelet(job.wavelet.path, job.wavelet.interval_s) if job.wavelet.path else None,
        bool(job.wavelet.estimate),
    )


def _fingerprints(
    job: Job, shots: Shots, target: Target | None, comm: Comm
) -> dict[str, Fingerprint]:
    """Each step depends on its own keys and on those of the steps before it, and on no others."""
    places = (
        np.concatenate([[s.source_x, s.source_depth], s.receiver_x, s.receiver_depth])
        for s in shots.own
    )
    components = (
        shot.traces if shot.vertical is None else np.array([shot.traces, shot.vertical])
        for shot in shots
    )
    prepared = Fingerprint(keys_of("prepare", job.prepare, {"vertical_velocity"})) | {
        TRACES: gathers_digest(components, comm),
        "the geometry": gathers_digest(places, comm),
        "the time axis": asdict(shots.time),
        "epsi.band_hz": job.epsi.band_hz,  # it sets the interval at which the work is done
    }
    primaries = prepared | keys_of("epsi", job.epsi, set())
    steps = {
        "prepared": prepared,
        "epsi": prepared | keys_of("epsi", job.epsi),
        "primaries": primaries,
    }
    if target:
        marks = imaging_marks(job, target.medium, target.wavelet)
        steps["image"] = primaries | keys_of("image", job.image) | marks
    return steps


def _write_primaries(
    found: Processed, reflections: Shots, scan: Scan, session: Session
) -> list[Section]:
    """The two SEG-Y files and the wavelet. Returns their part of the report."""
    comm, folder = session.comm, session.folder
    text = "mpiseis run: the input less its surface multiples and direct wave"
    write_shots(folder / "primaries.sgy", found.primaries, scan, comm, text, "unchanged")
    text = "mpiseis run: the surface multiples as the cable recorded them"
    write_shots(folder / "multiples.sgy", found.multiples, scan, comm, text, "zero")
    if session.job.output.zero_phase:
        shots, shaped = found.primaries, Designature(found.wavelet, found.primaries.time)
        shots = shots.like(replace(shot, traces=shaped(shot.traces)) for shot in shots)
        text = "mpiseis run: the primaries, debubbled and at zero phase"
        write_shots(folder / ZERO_PHASE, shots, scan, comm, text, "dead")
    on_root(lambda: write_wavelet(folder / "run-wavelet.txt", found.wavelet), comm)
    session.note(f"The primaries are in {folder.resolve() / 'primaries.sgy'}")
    before, after = (Excerpt.of_shots(shots, comm) for shots in (reflections, found.primaries))
    session.lap("Writing")
    return primaries_sections(before, after, found.wavelet, found.band, found.history)
