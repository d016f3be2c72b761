"""`mpiseis image`, `rtm` and `lsrtm`: the same inputs, one method, and an `Image` to write."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpiseis import api
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.hdf5 import read_fill
from mpiseis.formats.results.segy_sections import write_section
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_upgoing
from mpiseis.formats.wavelet import read_wavelet, write_wavelet
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.parallel import on_root
from mpiseis.parallel.fingerprint import gathers_digest, keys_of
from mpiseis.pipeline.fingerprints import AFTER_IMAGING, imaging_marks
from mpiseis.report.imaging import image_sections
from mpiseis.runs.inputs import (
    PRIOR_FILES,
    convergence_facts,
    data_settings,
    fingerprint,
    read_prior,
)
from mpiseis.runs.migration import FILL, OfLine
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session
from mpiseis.signal.summary import DataSummary
from mpiseis.survey import Array, Geometry
from mpiseis.survey.navigation import Navigation
from mpiseis.velocity.background import background_of_picks


def run(job: Job, session: Session) -> None:
    method, settings = _method(session.command, job)
    session.require("data.path", *PRIOR_FILES, "wavelet.path")
    comm, name, data = session.comm, session.command, data_settings(job, session)
    if job.model.refine:
        session.warn(f"`{name}` takes the velocity as it is. Only `run` obeys model.refine.")
    medium = None if job.model.picks and not job.model.velocity else read_medium(job.model, session)
    wavelet = read_wavelet(job.wavelet.path, job.wavelet.interval_s) if job.wavelet.path else None
    scan = scan_shots(data, comm, session)
    prior = read_prior(job, scan, medium, session)
    line, fill = read_upgoing(scan, session.command, session.store, comm, session), None
    if medium is None:
        look = DataSummary.at(line, comm)
        medium = background_of_picks(line, look, prior, settings.band_hz, name, session)
    if job.wavelet.path and not line.geometry.complete:
        fill = read_fill(job.wavelet.path, line)

    marks = keys_of(name, settings, {"iterations", "passes", *AFTER_IMAGING})
    marks |= imaging_marks(prior, wavelet, job.wavelet.estimate, job.solver)
    marks[FILL] = fill is not None and gathers_digest(line.store.rows(fill), comm)
    estimates = name != "rtm" and (job.wavelet.estimate or wavelet is None)
    session.declare(
        image_files(name) + [f"{name}-wavelet.txt"] * estimates,
        None if name == "rtm" else fingerprint(line, marks, comm),
        migration=OfLine(job, line, comm, medium, settings.band_hz),
        unwritten=[f"{name}-wavelet.txt"] * (not estimates),
    )
    result = method(
        line, medium, settings, wavelet=wavelet, fill=fill, water_depth_m=job.model.water_depth_m,
        solver=job.solver, comm=comm, monitor=session,
    )  # fmt: skip
    output = ImageOutput(result, line.geometry, scan.navigation, job)

    def copies() -> None:
        output.write_sections(session.staging, name, name)
        if estimates:
            write_wavelet(session.staging / f"{name}-wavelet.txt", result.wavelet)

    sections = image_sections(output.result, line)
    session.finish(output.datasets(), output.facts(), lambda: on_root(copies, comm), sections)


def _method(
    command: str, job: Job
) -> tuple[Callable[..., Image], ImageSettings | RtmSettings | LsrtmSettings]:
    if command == "image":
        return partial(api.image, estimate=job.wavelet.estimate), job.image
    if command == "lsrtm":
        return partial(api.lsrtm, estimate=job.wavelet.estimate), job.lsrtm
    multiples = job.image.multiples if job.rtm.multiples is None else job.rtm.multiples
    return api.rtm, RtmSettings(multiples=multiples, band_hz=job.rtm.band_hz or job.image.band_hz)


def image_files(name: str) -> list[str]:
    return [f"{name}{suffix}" for suffix in (".sgy", "-velocity.sgy", "-density.sgy")]


class ImageOutput:
    """An image, within the depths that the job asks for, in the forms in which it is stored."""

    def __init__(self, result: Image, geometry: Geometry, navigation: Navigation, job: Job) -> None:
        self.navigation = navigation
        self.result = result = result.below((job.model.depths_m or (0, 0))[0])
        self._geometry, images = geometry, {"image": result.image}
        if len(result.contrasts) > 1:
            images["velocity_contrast"] = result.velocity_contrast
            images["density_contrast"] = result.density_contrast
        self._images = {name: values.astype("f4") for name, values in images.items()}

    def datasets(self) -> dict[str, Array]:
        result, grid = self.result, self.result.background.grid
        easting, northing = self.navigation.on_map(grid.x)
        datasets = {
            **self._images,
            "background": result.background.velocity,
            "z": grid.z,
            "x": grid.x,
            "easting": easting,
            "northing": northing,
            "wavelet/time": result.wavelet.time,
            "wavelet/samples": result.wavelet.samples,
            "history": result.history,
        }
        if result.strengths is not None:
            datasets |= {"source_x": self._geometry.source_x, "shot_strengths": result.strengths}
        return datasets

    def facts(self) -> dict[str, Any]:
        return {
            "stopped": self.result.stopped,
            "wave_equation_solves": self.result.solves,
            **convergence_facts(self.result.history),
        }

    def write_sections(self, folder: Path, stem: str, command: str) -> None:
        grid = self.result.background.grid
        for file, (name, values) in zip(image_files(stem), self._images.items(), strict=False):
            write_section(
                folder / file, values, grid, f"mpiseis {command}: {name}", self.navigation
            )
