"""Reading the files that a job names into a `Request`, and identifying them for checkpoints."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from mpiseis.common import InputError, Monitor, report_all
from mpiseis.common.checkpoint import CHECKSUM
from mpiseis.common.monitor import Log
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.picks.files import read_picks
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.prepared import is_prepared
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.traces.shots import read_shots
from mpiseis.formats.wavelet import read_wavelet
from mpiseis.imaging.settings import RtmSettings
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.request import Request, WaveletInput, checksum_of_shots
from mpiseis.pipeline.steps import INPUT, Checkpoints, chain_of_shots
from mpiseis.runs.job import Job
from mpiseis.runs.session import Session
from mpiseis.survey import Wavelet
from mpiseis.velocity.background import VelocityInput

STILL_APPLY = {"path", "min_offset_m", "max_offset_m", "last_time_s"}  # of [data], once prepared
MODEL_FILES = "model.velocity", "model.picks", "model.density", "model.q"
SHOT_FILES = "data.path", "data.navigation", "prepare.vertical_velocity", "wavelet.signature"


def data_settings(job: Job, monitor: Monitor) -> DataSettings:
    """The job's [data], less the corrections and the choice of shots that `prepare` has made."""
    if not job.data.reels:
        raise InputError("The job names no data. Set data.path to a SEG-Y or SU file.")
    plain = DataSettings(**job.data.model_dump(include=STILL_APPLY))
    if plain.model_dump() == job.data.model_dump() or not is_prepared(job.data.reels[0]):
        return job.data
    monitor.note(
        "The data come from `prepare`, so the header keys of [data] are not applied again."
    )
    return plain


def request_of(job: Job, model: VelocityInput, wavelet: WaveletInput) -> Request:
    """Gather the job's settings. Keys that [rtm] leaves unset are taken from [image]."""
    multiples = job.image.multiples if job.rtm.multiples is None else job.rtm.multiples
    rtm = RtmSettings(multiples=multiples, band_hz=job.rtm.band_hz or job.image.band_hz)
    return Request(job.prepare, job.epsi, job.image, rtm, job.lsrtm, job.solver, model, wavelet)


def read_model(job: Job, scan: Scan, monitor: Monitor) -> VelocityInput:
    """Read the velocity, density, Q and picks that [model] names, with the findings on them."""
    keys, log = job.model, Log(monitor)
    medium = read_medium(keys, log) if keys.velocity else None
    picks = read_picks(keys, scan.navigation, scan.span, log) if keys.picks else None
    if keys.density and medium is None:
        raise InputError("model.density needs the grid of model.velocity. Give both, or neither.")
    if isinstance(keys.q, Path) and medium is None:
        raise InputError(
            "A file as model.q needs the grid of model.velocity. Give model.velocity, or set "
            "model.q to one number."
        )
    q = medium.q if medium else cast(float | None, keys.q)
    return VelocityInput(
        medium and replace(medium, q=None),
        picks,
        keys.water_depth_m,
        None if medium else keys.spacing_m,
        None if medium else keys.depths_m,
        q,
        keys.refine,
        tuple(log.findings),
    )


def read_wavelets(job: Job, *keys: str) -> WaveletInput:
    """Read the wavelets of these `keys`. Any other is left empty, to be reported as unused."""

    def read(key: str, path: Path | None) -> Wavelet | None:
        if path and key not in keys:
            return Wavelet(np.empty(0), np.empty(0))
        return read_wavelet(path, job.wavelet.interval_s) if path else None

    given, signature = read("wavelet.path", job.wavelet.path), job.wavelet.signature
    return WaveletInput(
        given,
        job.wavelet.estimate,
        read("wavelet.signature", signature),
        job.wavelet.signature_ghost,
    )


def marks_of(scan: Scan) -> dict[str, Any]:
    """The checksum of the file, and the keys of [data] by which it was read."""
    keys = scan.file.settings.model_dump(mode="json", exclude={"path", "navigation"})
    return {INPUT: CHECKSUM + scan.checksum} | {f"data.{key}": value for key, value in keys.items()}


def chain_of_file(
    scan: Scan, request: Request, session: Session, checkpoints: Checkpoints
) -> Chain:
    """Read the shots of a scanned file, and make the chain of steps that starts from them."""
    comm, vertical, log = session.comm, request.prepare.vertical_velocity, Log(session)
    report_all(scan.findings, log)
    trace_bytes = max(batch.stride for _, batch in scan.file.layout.batches)
    session.checkpoints.input_bytes = trace_bytes * sum(map(len, scan.gathers))
    shots = read_shots(scan, comm, log, session.store, vertical)
    shots = replace(shots, origin=scan, findings=tuple(log.findings))
    marks = marks_of(scan)
    if vertical:
        second = checksum_of_shots(([shot.vertical] for shot in shots), comm)
        marks["prepare.vertical_velocity"] = second
    return chain_of_shots(shots, marks, request, session.context, checkpoints)
