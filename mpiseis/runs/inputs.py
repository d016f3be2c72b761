"""Reading what a job names, and the fingerprint by which a checkpoint recognises it."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpiseis.common.errors import InputError
from mpiseis.formats.picks.files import read_picks
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.prepared import is_prepared
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm
from mpiseis.parallel.fingerprint import TRACES, Fingerprint, digest, gathers_digest
from mpiseis.parallel.monitor import Monitor
from mpiseis.runs.schema import Job
from mpiseis.survey import Array, Line, Medium
from mpiseis.velocity.background import VelocityInput

STILL_APPLY = {"path", "min_offset_m", "max_offset_m", "last_time_s"}  # of [data], once prepared
PRIOR_FILES = "model.velocity", "model.picks", "model.density", "model.q"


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


def read_prior(job: Job, scan: Scan, medium: Medium | None, monitor: Monitor) -> VelocityInput:
    """What [model] says, around the grid that was read from it, if it names one."""
    model, picks = job.model, None
    if model.picks:
        picks = read_picks(model, scan.navigation, scan.span, monitor)
    if model.density and medium is None:
        raise InputError("model.density needs the grid of model.velocity. Give both, or neither.")
    if isinstance(model.q, Path) and medium is None:
        raise InputError("A file as model.q needs the grid of model.velocity. Give that, or one Q.")
    q = None if isinstance(model.q, Path) else model.q
    return VelocityInput(medium, picks, model.water_depth_m, model.spacing_m, model.depths_m, q)


def fingerprint(line: Line, marks: Mapping[str, Any], comm: Comm) -> Fingerprint:
    """Of a single command, which refuses to go on if the line or any of these `marks` differs."""
    marks = {
        **marks,
        TRACES: gathers_digest(line.store.rows(line.traces), comm),
        "the geometry": digest([line.geometry.source_x, line.geometry.receiver_x]),
        "the time axis": asdict(line.time),
    }
    return Fingerprint(marks, binding=set(marks))


def convergence_facts(history: Array) -> dict[str, Any]:
    if not len(history):
        return {}
    return {"iterations": len(history), "relative_residual": float(history["residual"][-1])}
