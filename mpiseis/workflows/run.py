"""`mpiseis run`: from recorded shots to primaries on their own traces, and an image."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.chain.run import Chain, Processed, Target
from mpiseis.chain.velocities import STAGE, Analysis
from mpiseis.chain.verdict import GRADES, Verdict
from mpiseis.epsi.designature import Designature
from mpiseis.io.checkpoint import Fingerprint
from mpiseis.io.medium import read_medium
from mpiseis.io.outputs import ZERO_PHASE
from mpiseis.io.picks import write_picks
from mpiseis.io.scan import Scan
from mpiseis.io.segy_out import write_shots
from mpiseis.io.segy_sections import write_stack
from mpiseis.io.shots import read_shots, scan_shots
from mpiseis.io.wavelet import read_wavelet, write_wavelet
from mpiseis.nearfit.fit import Known
from mpiseis.nearfit.result import NearFit
from mpiseis.parallel import Comm, on_root, total
from mpiseis.report.imaging import image_sections
from mpiseis.report.judging import along_the_line, judging_sections
from mpiseis.report.lines import Excerpt, primaries_sections, stage_sections
from mpiseis.report.verdict import Energies, Outcome
from mpiseis.survey import WATER_DENSITY, Array
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import Prior
from mpiseis.workflows.imaging import ImageOutput, image_files
from mpiseis.workflows.inputs import (
    PRIOR_FILES,
    TRACES,
    convergence_facts,
    data_settings,
    digest,
    gathers_digest,
    imaging_marks,
    keys_of,
    read_prior,
)
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session

PICKS = "run-picks.txt"
PICTURES = 3  # of the primaries' sections: the gather, the offset and the wavelet
STACKS = "input", "primaries", "multiples"
FILES = [
    *("primaries.sgy", "multiples.sgy", ZERO_PHASE, "run-wavelet.txt"),
    *(f"stack-{name}.sgy" for name in STACKS),
    *image_files("image"),
]


def run(job: Job, session: Session) -> None:
    comm, vertical = session.comm, job.prepare.vertical_velocity
    session.require("data.path", "prepare.vertical_velocity", "wavelet.signature", *PRIOR_FILES)
    if job.run.until == "image":
        session.require("wavelet.path")
    data, target = data_settings(job, session), _target(job)
    known = _known(job)
    medium = read_medium(job.model, session) if job.model.velocity else None
    blind = not (job.model.velocity or job.model.picks)
    session.declare(FILES + [PICKS] * blind, spared=[job.wavelet.path] if job.wavelet.path else [])
    scan = scan_shots(data, comm, session)
    prior = read_prior(job, scan, medium, session)
    shots = read_shots(scan, comm, session, session.store, vertical)
    session.declare_steps(_fingerprints(job, shots, known, prior, target, comm))
    cdps = scan.navigation.cdps
    chain = Chain(shots, job.prepare, job.epsi, prior, cdps, target, comm, session, known)

    # Primaries and stacks are written at once: they can be used while the image is being made.
    found = chain.primaries()
    _write_primaries(found, scan, session)
    datasets, facts = _epsi_results(found)
    verdict = found.verdict
    assert verdict and found.sea
    datasets |= _evidence(verdict, found.sea, found.fit)
    facts |= _judgement(verdict, found.fit)
    facts["untreated_traces"] = untreated = _untreated(scan, shots, session)
    before, after = (
        Excerpt.of_shots(chain.prepared.reflections, comm),
        Excerpt.of_shots(found.primaries, comm),
    )
    gathers = primaries_sections(before, after, found.wavelet, found.band, found.history)
    along = [along_the_line(verdict, found.sea)] * bool(len(verdict.x))
    energies = Energies.of_shots(found.primaries, found.multiples, comm)
    session.lap("Writing")
    del found

    analysis = chain.analysis
    on_root(lambda: _write_analysis(analysis, scan, session.folder), comm)
    datasets |= {
        f"stacks/{name}": getattr(analysis.stacks, name) for name in ("numbers", "x", "fold")
    }
    sections = [*judging_sections(analysis, before, after), *gathers[:PICTURES], *along]
    outcome = Outcome(
        verdict, energies, Energies.of_stacks(analysis.stacks), chain.edited.notes, untreated,
        PICKS if blind else None, target is not None, chain.prepared.line.signature.ringing_s,
        job.output.zero_phase,
    )  # fmt: skip
    session.lap(STAGE)

    output = None
    if image := chain.image():
        output = ImageOutput(image, chain.prepared.line.geometry, scan.navigation, job)
        datasets, facts = datasets | output.datasets(), facts | output.facts()
        sections += image_sections(output.result, chain.prepared.line, bool(job.wavelet.estimate))

    def copies() -> None:
        if output:
            output.write_sections(session.folder, "image")

    sections += [*gathers[PICTURES:], *stage_sections(chain.prepared.pictures)]
    session.finish(datasets, facts, lambda: on_root(copies, comm), sections, outcome.opening())
    session.note(str(verdict))


def _known(job: Job) -> Known:
    path = job.wavelet.signature
    signature = read_wavelet(path, job.wavelet.interval_s) if path else None
    return Known(signature=signature, signature_ghost=job.wavelet.signature_ghost)


def _target(job: Job) -> Target | None:
    if job.run.until == "primaries":
        return None
    wavelet = read_wavelet(job.wavelet.path, job.wavelet.interval_s) if job.wavelet.path else None
    return Target(job.image, job.solver, wavelet, bool(job.wavelet.estimate))


def _epsi_results(found: Processed) -> tuple[dict[str, Array], dict[str, Any]]:
    """Datasets and facts. An image's take the plain names, and leave those that start `epsi_`."""
    wavelet = {"wavelet/time": found.wavelet.time, "wavelet/samples": found.wavelet.samples}
    datasets = {**wavelet, "history": found.history, "epsi_history": found.history}
    facts = {"stopped": found.stopped, **convergence_facts(found.history)}
    return datasets, facts | {f"epsi_{name}": fact for name, fact in facts.items()}


def _evidence(verdict: Verdict, sea: Sea, fit: NearFit | None) -> dict[str, Array]:
    """Along the line: the seabed, each stretch's grade and figures, and the near traces' model."""
    datasets = {
        "seabed/x": sea.x,
        "seabed/time": sea.seabed,
        "seabed/depth": sea.depths,
        "stretches/x": verdict.x,
        "stretches/grade": np.array([GRADES.index(grade) for grade in verdict.grades], int),
        **{f"stretches/{name}": values for name, values in verdict.evidence.items()},
    }
    if fit is None:
        return datasets
    layers = min(len(earth.velocity) for earth in fit.earths)
    velocity, impedance = np.array(
        [(e.velocity[:layers], e.impedance[:layers]) for e in fit.earths]
    ).swapaxes(0, 1)
    return datasets | {
        "fit/signature/time": fit.signature.time,
        "fit/signature/samples": fit.signature.samples,
        "fit/dip": np.degrees([earth.dip for earth in fit.earths]),
        "fit/shear": np.array([earth.shear for earth in fit.earths]),
        "fit/layer_time": fit.earths[0].layer_s * np.arange(layers),
        "fit/velocity": velocity,
        "fit/density": WATER_DENSITY * impedance / velocity,
    }


def _judgement(verdict: Verdict, fit: NearFit | None) -> dict[str, Any]:
    facts = {
        "verdict": verdict.grade,
        "verdict_reasons": "\n".join(verdict.reasons),
        "verdict_advice": "\n".join(verdict.advice),
        "demultiple": verdict.method,
        **verdict.figures,
    }
    if fit is None:
        return facts
    found = fit.acquisition
    return facts | {
        "water_velocity": found.velocity,
        "point_source": found.point_source,
        "array_m": found.array_m,
    }


def _untreated(scan: Scan, shots: Shots, session: Session) -> int:
    live = on_root(lambda: sum(len(numbers) for numbers, _, _ in scan.live_traces()), session.comm)
    if left := live - total(shots.count, session.comm):
        session.note(
            f"{left} live traces could not be treated, and are in primaries.sgy unchanged."
        )
    return left


def _fingerprints(
    job: Job, shots: Shots, known: Known, prior: Prior, target: Target | None, comm: Comm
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
        "epsi.seabed_time_s": job.epsi.seabed_time_s,
        "wavelet.signature": known.signature
        and digest([known.signature.time, known.signature.samples]),
        "wavelet.signature_ghost": known.signature_ghost,
    }
    primaries = prepared | keys_of("epsi", job.epsi, set()) | {"epsi iterates": job.epsi.iterates}
    steps = {
        "prepared": prepared,
        "epsi": prepared | keys_of("epsi", job.epsi),
        "primaries": primaries,
    }
    if target:
        marks = imaging_marks(job, prior, target.wavelet)
        steps["image"] = primaries | keys_of("image", job.image) | marks
    return steps


def _write_primaries(found: Processed, scan: Scan, session: Session) -> None:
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


def _write_analysis(analysis: Analysis, scan: Scan, folder: Path) -> None:
    for name in STACKS:
        text = f"mpiseis run: the {name}. Time zero is the peak of the source's signature."
        traces = getattr(analysis.stacks, name)
        write_stack(folder / f"stack-{name}.sgy", traces, analysis.stacks, text, scan.navigation)
    if analysis.picked:
        write_picks(folder / PICKS, analysis.picked)
