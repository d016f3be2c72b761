"""What `image`, `rtm` and `lsrtm` share: the same inputs, and an `Image` to write."""

from collections.abc import Callable
from dataclasses import asdict

from mpiseis.common.settings import Settings
from mpiseis.imaging.shared.result import Image
from mpiseis.io.line import read_line
from mpiseis.io.medium import read_medium
from mpiseis.io.result import read_fill
from mpiseis.io.segy_out import write_section
from mpiseis.io.wavelet import read_wavelet, write_wavelet
from mpiseis.parallel import on_root
from mpiseis.report.imaging import image_sections
from mpiseis.survey import Line
from mpiseis.workflows.inputs import (
    convergence_facts,
    cube_digest,
    data_settings,
    digest,
    fingerprint,
    input_paths,
)
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run_imaging(
    job: Job, session: Session, method: Callable[..., Image], settings: Settings
) -> None:
    comm, name, data = session.comm, session.command, data_settings(job, session)
    medium = read_medium(job.model, session)
    wavelet = read_wavelet(job.wavelet.path) if job.wavelet.path else None
    line = read_line(data, comm, session)
    geometry, fill = line.geometry, None
    if job.wavelet.path and not geometry.complete:
        fill = read_fill(job.wavelet.path, geometry, line.time, comm)

    marks = fingerprint(line, name, settings, comm) | {
        "model.velocity": digest([medium.velocity]),
        "model.density": digest([medium.density]),
        "the model's grid": asdict(medium.grid),
        "model.water_depth_m": job.model.water_depth_m,
        "wavelet.path": wavelet and digest([wavelet.time, wavelet.samples]),
        "wavelet.estimate": job.wavelet.estimate,
        "the filled gap": None if fill is None else cube_digest(fill, comm),
        "solver.adaptive_grid": job.solver.adaptive_grid,
        "solver.points_per_wavelength": job.solver.points_per_wavelength,
    }
    files = [f"{name}{suffix}" for suffix in (".sgy", "-velocity.sgy", "-density.sgy")]
    estimates = name != "rtm" and (job.wavelet.estimate or wavelet is None)
    session.declare(
        files + [f"{name}-wavelet.txt"] * estimates,
        input_paths(job),
        None if name == "rtm" else marks,
    )
    result = method(
        line, medium, settings, wavelet=wavelet, fill=fill, water_depth_m=job.model.water_depth_m,
        solver=job.solver, comm=comm, monitor=session,
    )  # fmt: skip
    _write(result, line, files, estimates, session)


def _write(result: Image, line: Line, files: list[str], estimated: bool, session: Session) -> None:
    grid, images = result.background.grid, {"image": result.image}
    if len(result.contrasts) > 1:
        images |= {
            "velocity_contrast": result.velocity_contrast,
            "density_contrast": result.density_contrast,
        }
    images = {name: values.astype("f4") for name, values in images.items()}
    datasets = {
        **images,
        "z": grid.z,
        "x": grid.x,
        "wavelet/time": result.wavelet.time,
        "wavelet/samples": result.wavelet.samples,
        "history": result.history,
    }
    if result.strengths is not None:
        datasets |= {"source_x": line.geometry.source_x, "shot_strengths": result.strengths}

    def copies() -> None:
        for file, (name, values) in zip(files, images.items(), strict=False):
            write_section(session.folder / file, values, grid, f"mpiseis {session.command}: {name}")
        if estimated:
            write_wavelet(session.folder / f"{session.command}-wavelet.txt", result.wavelet)

    facts = {
        "stopped": result.stopped,
        "wave_equation_solves": result.solves,
        **convergence_facts(result.history),
    }
    session.finish(
        datasets, facts, lambda: on_root(copies, session.comm), image_sections(result, line)
    )
