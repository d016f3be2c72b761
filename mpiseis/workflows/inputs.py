"""Reading what a job names, and the fingerprint by which a checkpoint recognises it."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.settings import Settings
from mpiseis.io.checkpoint import Fingerprint
from mpiseis.io.line import TraceIndex, read_indexed
from mpiseis.io.picks import read_picks
from mpiseis.io.scan import Scan
from mpiseis.io.segy_out import is_prepared
from mpiseis.io.settings import DataSettings
from mpiseis.measure.seabed import starts_with_direct_wave
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line, Medium, Wavelet
from mpiseis.velocity.background import Prior
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session

MAY_CHANGE = {
    "iterations",
    "passes",
    "predict_all",
    "threshold",
    "complete",
    "denoise",
    "local_match",
}  # between a run and its continuation
STILL_APPLY = {"path", "min_offset_m", "max_offset_m", "last_time_s"}  # of [data], once prepared
TRACES = "the set of traces ([data])"
PRIOR_FILES = "model.velocity", "model.picks", "model.density"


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


def read_upgoing(index: TraceIndex, session: Session) -> Line:
    """The line for a method that takes the upgoing field, unless it is plainly as recorded."""
    line, scan = read_indexed(index, session.comm, session, session.store), index.scan
    if scan.file.settings.upgoing or is_prepared(scan.file.layout.path):
        return line
    depth, direct = scan.census.high[3], starts_with_direct_wave(line, session.comm)
    signs = [f"their headers put the cable {depth:g} m deep"] * bool(depth)
    signs += ["their first arrival runs along the surface like a direct wave"] * direct
    text = (
        f"`{session.command}` takes the upgoing field, but the data look like shots as recorded: "
        f"{' and '.join(signs)}. Use `mpiseis run`, or `mpiseis prepare` first. If the ghost and "
        "the direct wave are gone, set data.upgoing = true."
    )
    if len(signs) > 1:
        raise InputError(text)
    if signs:
        session.warn(text)
    return line


def read_prior(job: Job, scan: Scan, medium: Medium | None, monitor: Monitor) -> Prior:
    """What [model] says, around the grid that was read from it, if it names one."""
    model, picks = job.model, None
    if model.picks:
        picks = read_picks(model, scan.navigation.cdps, scan.span, monitor)
    if model.density and medium is None:
        raise InputError("model.density needs the grid of model.velocity. Give both, or neither.")
    return Prior(medium, picks, model.water_depth_m, model.spacing_m, model.depths_m)


def digest(arrays: Iterable[Array | None]) -> str:
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    return f"checksum {checksum.hexdigest()[:12]}"


def gathers_digest(gathers: Iterable[Array], comm: Comm) -> str:
    """Shot by shot, so that it is the same on any number of ranks."""
    each = comm.allgather([digest([gather]) for gather in gathers])
    return digest([np.array([text for part in each for text in part])])


def cube_digest(line: Line, comm: Comm) -> str:
    """Of a line's traces on all receivers, as checkpoints of version 1 have it."""
    every = slice(0, line.geometry.shape[1])
    rows = line.gathers()
    return gathers_digest((line.spread.moved(gather, shot, every) for shot, gather in rows), comm)


def keys_of(table: str, settings: Settings, without: set[str] = MAY_CHANGE) -> dict[str, Any]:
    values = settings.model_dump(mode="json", exclude=without)
    if values.get("method") == "auto":  # wherever it has states to go on from, it is Robust EPSI
        values["method"] = "robust"
    return {f"{table}.{key}": value for key, value in values.items()}


def fingerprint(line: Line, table: str, settings: Settings, comm: Comm) -> Fingerprint:
    marks = {
        TRACES: gathers_digest(line.store.rows(line.traces), comm),
        "the geometry": digest([line.geometry.source_x, line.geometry.receiver_x]),
        "the time axis": asdict(line.time),
    }
    cube = partial(cube_digest, line, comm)
    former = {"the set of traces (data.path, data.min_offset_m)": cube}
    return Fingerprint(keys_of(table, settings) | marks, former)


def imaging_marks(job: Job, prior: Prior, wavelet: Wavelet | None) -> dict[str, Any]:
    """What an image depends on, besides the line and the method's own table."""
    if medium := prior.medium:
        marks: dict[str, Any] = {
            "model.velocity": digest([medium.velocity]),
            "model.density": digest([medium.density]),
            "the model's grid": asdict(medium.grid),
        }
    else:
        values = (np.append(f.x, [f.time, f.velocity]) for f in prior.picks or ())
        marks = {
            "model.velocity": None,
            "model.picks": digest(values),
            "the model's grid": [prior.spacing_m, prior.depths_m],
        }
    return marks | {
        "model.water_depth_m": job.model.water_depth_m,
        "wavelet.path": wavelet and digest([wavelet.time, wavelet.samples]),
        "wavelet.estimate": job.wavelet.estimate,
        "solver.adaptive_grid": job.solver.adaptive_grid,
        "solver.points_per_wavelength": job.solver.points_per_wavelength,
        "solver.aperture_m": job.solver.aperture_m,
    }


def convergence_facts(history: Array) -> dict[str, Any]:
    if not len(history):
        return {}
    return {"iterations": len(history), "relative_residual": float(history["residual"][-1])}
