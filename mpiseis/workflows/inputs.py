"""Reading what a job names, and the fingerprint by which a checkpoint recognises it."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.settings import Settings
from mpiseis.io.segy_out import is_prepared
from mpiseis.io.settings import DataSettings
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line
from mpiseis.workflows.schema import Job

MAY_CHANGE = {"iterations", "passes", "threshold"}  # between a run and its continuation


def data_settings(job: Job, monitor: Monitor) -> DataSettings:
    """The job's [data], less the corrections that `prepare` has already made."""
    if job.data.path is None:
        raise InputError("The job names no data. Set data.path to a SEG-Y or SU file.")
    plain = DataSettings(path=job.data.path, min_offset_m=job.data.min_offset_m)
    if plain.model_dump() == job.data.model_dump() or not is_prepared(job.data.path):
        return job.data
    monitor.note(
        "The data come from `prepare`, so the header keys of [data] are not applied again."
    )
    return plain


def input_paths(job: Job) -> list[Path | None]:
    return [job.data.path, job.model.velocity, job.model.density, job.wavelet.path]


def digest(arrays: Iterable[Array | None]) -> str:
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    return f"checksum {checksum.hexdigest()[:12]}"


def cube_digest(gathers: Array, comm: Comm) -> str:
    """Shot by shot, so that it is the same on any number of ranks."""
    each = comm.allgather([digest([gather]) for gather in gathers])
    return digest([np.array([text for part in each for text in part])])


def fingerprint(line: Line, table: str, settings: Settings, comm: Comm) -> dict[str, Any]:
    geometry = line.geometry
    return {
        **{
            f"{table}.{key}": value
            for key, value in settings.model_dump(exclude=MAY_CHANGE).items()
        },
        "the set of traces (data.path, data.min_offset_m)": cube_digest(line.traces, comm),
        "the geometry": digest([geometry.source_x, geometry.receiver_x]),
        "the time axis": asdict(line.time),
    }


def convergence_facts(history: Array) -> dict[str, Any]:
    if not len(history):
        return {}
    return {"iterations": len(history), "relative_residual": float(history["residual"][-1])}
