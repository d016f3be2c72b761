"""`mpiseis model`: a synthetic line, with the files that a job needs to image it."""

import numpy as np

from mpiseis.formats.atomic import replacing
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.modelling.simulate import simulate
from mpiseis.parallel import on_root
from mpiseis.report.lines import Excerpt, synthetic_sections
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session

FILES = [
    "modelled.sgy",
    "true-wavelet.txt",
    "background.npy",
    "true-velocity.npy",
    "true-density.npy",
]


def run(job: Job, session: Session) -> None:
    comm, folder, settings = session.comm, session.staging, job.synthetic
    given = settings.earth is None and job.model.velocity is not None
    # A job may name this command's own output as its model, but never lose the user's file to it.
    named = [path for path in (job.model.velocity, job.model.density) if path and path.exists()]
    if given:
        session.require("model.velocity", "model.density", "model.q")
    if job.model.q is not None:
        session.warn("`model` does not absorb, so its line has none of the loss of model.q.")
    again = (session.folder / FILES[0]).exists()
    session.declare(FILES, spared=named if given or not again else [])
    medium = read_medium(job.model, session) if given else None
    made = simulate(settings, medium, job.solver, session.store, comm, session)
    models = {"background": made.background.velocity, "true_velocity": made.true.velocity}
    if made.true.density is not None:
        models["true_density"] = made.true.density

    def small_files() -> None:
        write_wavelet(folder / "true-wavelet.txt", made.wavelet)
        for name, values in models.items():
            with replacing(folder / f"{name.replace('_', '-')}.npy") as partial:
                np.save(partial, values)

    def copies() -> None:
        depths = settings.source_depth_m, settings.receiver_depth_m
        write_line(
            folder / "modelled.sgy",
            made.line,
            comm,
            "mpiseis model",
            depths=depths,
            pairs=job.output.pairs,
        )
        on_root(small_files, comm)

    grid, excerpt = made.true.grid, Excerpt.of(made.line, comm)
    wavelet = {"wavelet/time": made.wavelet.time, "wavelet/samples": made.wavelet.samples}
    datasets = {**models, **wavelet, "image": made.image.astype("f4"), "z": grid.z, "x": grid.x}
    facts = {"engine": settings.engine, "physics": settings.physics, "surface": settings.surface}
    session.finish(
        datasets,
        facts,
        copies,
        synthetic_sections(excerpt, made.true, made.wavelet, 3 * settings.peak_hz),
    )
