"""The single commands. Each reads, works through a slice of the steps, and writes."""

import hashlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpiseis.common import Array, InputError, caution
from mpiseis.common.checkpoint import CHECKSUM, Checkpoint
from mpiseis.demultiple.predict import Primaries
from mpiseis.formats.atomic import replacing
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.hdf5 import (
    Datasets,
    cube_datasets,
    read_fill,
    solver_facts,
    wavelet_datasets,
)
from mpiseis.formats.results.outputs import ZERO_PHASE
from mpiseis.formats.results.segy_copies import Copy, write_cubes
from mpiseis.formats.results.segy_headers import Polarity
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.traces.prepared import upgoing_cards
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.traces.shots import read_upgoing
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.modelling.simulate import simulate
from mpiseis.parallel import on_root
from mpiseis.parallel.collectives import check_finite
from mpiseis.pipeline.steps import chain_of_line, image_of_line, sparse_primaries, upgoing_field
from mpiseis.report import imaging, lines
from mpiseis.report.lines import Excerpt
from mpiseis.report.page import Part
from mpiseis.runs.image_files import (
    AS_PULSES,
    image_datasets,
    image_facts,
    image_files,
    write_image,
)
from mpiseis.runs.inputs import (
    MODEL_FILES,
    SHOT_FILES,
    chain_of_file,
    data_settings,
    marks_of,
    read_model,
    read_wavelets,
    request_of,
)
from mpiseis.runs.job import Job
from mpiseis.runs.session import RESUMABLE, Session
from mpiseis.signal.deconvolution import Designature
from mpiseis.survey import Line, TimeAxis
from mpiseis.velocity.background import VelocityInput

EPSI_FILES = [
    *("primaries.sgy", "multiples.sgy", "direct-primaries.sgy", "green.sgy", "filled.sgy"),
    *(ZERO_PHASE, "epsi-wavelet.txt"),
]
MODELLED_FILES = [
    *("modelled.sgy", "true-wavelet.txt"),
    *("background.npy", "true-velocity.npy", "true-density.npy"),
]


def prepare(job: Job, session: Session) -> None:
    """From recorded shots to the upgoing pressure at the surface."""
    session.declare(SHOT_FILES, ["upgoing.sgy"])
    scan = scan_shots(data_settings(job, session), session.comm, session)
    request = request_of(job, VelocityInput(), read_wavelets(job, "wavelet.signature"))
    chain = chain_of_file(scan, request.for_prepare(scan.time), session, lambda _: Checkpoint())
    upgoing = upgoing_field(chain)
    line, path = upgoing.line, session.staging / "upgoing.sgy"
    text = upgoing_cards(line)
    write_line(path, line, session.comm, text, pairs=job.output.pairs, navigation=scan.navigation)
    datasets = dict(cube_datasets(line, {}))
    if upgoing.wavelet:
        datasets |= wavelet_datasets(upgoing.wavelet)
    facts = {"stations": line.geometry.shape[0], "live_traces": line.geometry.count}
    session.finish(datasets, facts, lines.stage_sections(upgoing.pictures, scan.navigation.cdps))


def epsi(job: Job, session: Session) -> None:
    """Primaries, multiples and the wavelet of an upgoing line."""
    session.declare(["data.path", "data.navigation"], EPSI_FILES)
    request = request_of(job, VelocityInput(), read_wavelets(job)).for_epsi()
    scan, line = _read_upgoing(job, session)
    chain = chain_of_line(line, _marks(scan, line), request, session.context, session.checkpoints)
    session.take_up_old_checkpoints(chain)
    found = sparse_primaries(chain)
    cubes = {"primaries": found.primaries, "multiples": found.multiples}
    cubes["direct_primaries"] = found.direct
    _write_epsi(line, found, cubes, scan, session)

    cubes["green"] = found.green
    if not line.geometry.complete:
        cubes["fill"] = found.fill
    datasets: Datasets = {
        **cube_datasets(line, cubes),
        **wavelet_datasets(found.wavelet),
        "history": found.history,
    }
    before = Excerpt.of(line, session.comm)
    after = Excerpt.of(replace(line, traces=found.primaries), session.comm, before.offset)
    facts = {"method": request.epsi.method, **solver_facts(found.stopped, found.history)}
    sections: list[Part] = [
        lines.shot_section(before, after, scan.navigation.cdps),
        lines.offset_section(before, after, scan.navigation.cdps),
        lines.wavelet_section(found.wavelet, found.band[1]),
        *lines.epsi_convergence(found.history),
    ]
    session.finish(datasets, facts, sections)


def _write_epsi(
    line: Line, found: Primaries, cubes: dict[str, Array], scan: Scan, session: Session
) -> None:
    comm, folder, output = session.comm, session.staging, session.job.output
    copies = {
        Copy(folder / f"{name.replace('_', '-')}.sgy", f"mpiseis epsi: {name}"): cube
        for name, cube in cubes.items()
    }
    if output.zero_phase:
        shaped = line.store.mapped(Designature(found.wavelet, line.time, False), found.primaries)
        text = f"mpiseis epsi: primaries, debubbled.\n{AS_PULSES.cards}"
        copies[Copy(folder / ZERO_PHASE, text, polarity=AS_PULSES.polarity)] = shaped
    whole = replace(line, geometry=line.geometry.recording(np.ones(line.spread.shape, bool)))
    write = partial(write_line, comm=comm, pairs=output.pairs, navigation=scan.navigation)
    time = TimeAxis(found.green.shape[2], line.time.interval)
    green = Copy(folder / "green.sgy", "mpiseis epsi: G", polarity=Polarity.UNSTATED)
    if line.geometry.complete and time == line.time:
        copies[green] = found.green
    else:
        values = replace(whole, time=time, traces=found.green)
        write(green.path, values, description=green.description, polarity=green.polarity)
    write_cubes(copies, line, scan, comm)
    if not line.geometry.complete:
        filled = replace(whole, traces=line.store.mapped(_filled_in, line.traces, found.fill))
        text = "mpiseis epsi: the data with their gaps filled"
        write(folder / "filled.sgy", filled, description=text)
    on_root(lambda: write_wavelet(folder / "epsi-wavelet.txt", found.wavelet), comm)


def _filled_in(traces: Array, fill: Array) -> Array:
    return np.where(fill.any(axis=2, keepdims=True), fill, traces)


def image(job: Job, session: Session) -> None:
    """`image`, `rtm` and `lsrtm` have the same inputs, and differ in their last step."""
    name: Any = session.command
    estimates = name != "rtm" and (job.wavelet.estimate or job.wavelet.path is None)
    files, wavelet_file = image_files(name), f"{name}-wavelet.txt"
    reads = "data.path", "data.navigation", *MODEL_FILES, "wavelet.path"
    session.declare(reads, [*files, wavelet_file] if estimates else files, [wavelet_file])
    if not (job.model.velocity or job.model.picks):
        raise InputError(f"`{name}` needs a velocity. Set model.velocity or model.picks.")
    wavelet = read_wavelets(job, "wavelet.path")
    scan, line = _read_upgoing(job, session)
    if job.wavelet.path and not line.geometry.complete:
        wavelet = replace(wavelet, fill=read_fill(job.wavelet.path, line))
    request = replace(request_of(job, read_model(job, scan, session), wavelet), method=name)
    checkpoints = session.checkpoints if name in RESUMABLE else lambda _: Checkpoint()
    chain = chain_of_line(line, _marks(scan, line), request, session.context, checkpoints)
    session.take_up_old_checkpoints(chain)
    found = image_of_line(chain).below(job.model.depths_m)

    write_image(found, scan.navigation, session.staging, name, name, session.comm)
    if estimates:
        on_root(lambda: write_wavelet(session.staging / wavelet_file, found.wavelet), session.comm)
    datasets = image_datasets(found, line.geometry, scan.navigation)
    cdps = scan.navigation.cdps
    sections = [
        imaging.perturbation_viewer(found, cdps),
        *imaging.inversion_sections(found, line, cdps),
    ]
    session.finish(datasets, image_facts(found), sections)


def _read_upgoing(job: Job, session: Session) -> tuple[Scan, Line]:
    scan = scan_shots(data_settings(job, session), session.comm, session)
    return scan, read_upgoing(scan, session.command, session.store, session.comm, session)


def _marks(scan: Scan, line: Line) -> dict[str, Any]:
    stated = hashlib.sha256(upgoing_cards(line).encode()).hexdigest()[:12]
    return marks_of(scan) | {"what `prepare` has stated of the line": CHECKSUM + stated}


def model(job: Job, session: Session) -> None:
    """A synthetic line, with the files that a job needs to image it."""
    comm, folder, settings = session.comm, session.staging, job.synthetic
    given = settings.earth is None and job.model.velocity is not None
    session.declare(["model.velocity", "model.density", "model.q"] if given else [], MODELLED_FILES)
    if job.model.q is not None:
        text = "`model` does not absorb, so its line has none of the loss of model.q."
        session.report(caution("unused-key", text))
    medium = read_medium(job.model, session) if given else None
    made = simulate(settings, medium, job.solver, session.store, comm, session)
    models = {"background": made.background.velocity, "true_velocity": made.true.velocity}
    if made.true.density is not None:
        models["true_density"] = made.true.density

    def write_small_files() -> None:
        write_wavelet(folder / "true-wavelet.txt", made.wavelet)
        for name, values in models.items():
            with replacing(folder / f"{name.replace('_', '-')}.npy") as partial:
                np.save(partial, values)

    path, depths = folder / "modelled.sgy", (settings.source_depth_m, settings.receiver_depth_m)
    check_finite(made, session.store, comm)
    write_line(path, made.line, comm, "mpiseis model", depths=depths, pairs=job.output.pairs)
    on_root(write_small_files, comm)
    grid, excerpt = made.true.grid, Excerpt.of(made.line, comm)
    datasets = {**models, "image": made.image.astype("f4"), "z": grid.z, "x": grid.x}
    facts = {"engine": settings.engine, "physics": settings.physics, "surface": settings.surface}
    sections = [
        imaging.model_viewer(made.true),
        *lines.synthetic_sections(excerpt),
        lines.wavelet_section(made.wavelet, 3 * settings.peak_hz, "The true wavelet"),
    ]
    session.finish(datasets | wavelet_datasets(made.wavelet), facts, sections)
