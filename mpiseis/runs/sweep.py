"""`mpiseis sweep`: one `run` for each choice of some keys, and a report that compares them."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Array, InputError, Plan, caution, report_all
from mpiseis.common.findings import Interrupted, NumericalError
from mpiseis.parallel import on_root
from mpiseis.parallel.failure import PATIENCE_S, completes_within
from mpiseis.report.page import Member
from mpiseis.report.sweep import Comparison, SweptRun, capital, worded
from mpiseis.report.verdict import FIGURES
from mpiseis.runs.commands import plan_of
from mpiseis.runs.job import Job
from mpiseis.runs.run import run
from mpiseis.runs.session import Session


class Trial(NamedTuple):
    """A job, the `choice` of values that sets it apart, and the `job_lines` that give those."""

    choice: Mapping[str, Any]
    job: Job
    job_lines: Sequence[str]


def sweep(trials: Sequence[Trial], session: Session) -> None:
    """Each trial runs on all ranks in turn, and takes up the steps that earlier ones stored."""
    comm = session.comm
    trials = [
        trial._replace(job=trial.job.in_folder(session.folder / str(number)))
        for number, trial in enumerate(trials, 1)
    ]
    session.spared += [path for trial in trials for _, path in trial.job.paths()]
    session.declare([], [])
    plans = [_checked(trial, session) for trial in trials]
    session.begin(lambda ranks: _together(plans))
    # Earlier sweeps and runs in the folder count only on resuming, as a run's own checkpoints do.
    earlier = []
    if session.launch.resume:
        earlier = [*on_root(lambda: _numbered(session.folder), comm), session.folder]
    done, runs = list[Path](), list[SweptRun]()
    for number, trial in enumerate(trials, 1):
        session.note(f"Run {number} of {len(trials)} has {worded(trial.choice)}.")
        runs.append(_tried(number, trial, [*done, *earlier], session))
        if runs[-1].shown and not any(each.shown for each in runs[:-1]):
            session.retire()
        done.append(trial.job.output.dir)
        session.lap(f"Run {number}")
    if not any(each.shown for each in runs):
        raise InputError(f"No run has finished. With {worded(runs[0].choice)}: {runs[0].error}")
    for folder in on_root(lambda: _numbered(session.folder), comm):
        if folder not in done:
            session.note(f"{folder} is not from this sweep.")

    comparison = Comparison(runs)
    session.finish(_datasets(runs), _facts(comparison), comparison.sections(), comparison)
    for each in runs:
        session.note(f"{capital(each)}: {each.summary()}")
    report_all(comparison.findings, session)


def _tried(number: int, trial: Trial, folders: Sequence[Path], session: Session) -> SweptRun:
    """With the checkpoints in some `folders`. An error that all ranks meet ends this run alone."""
    comm, job, begun = session.comm, trial.job, time.monotonic()
    launch = replace(session.launch, started=None, member=Member("sweep", worded(trial.choice)))
    others = [each for each in dict.fromkeys(folders) if each != job.output.dir]
    channel, shown, reason = comm.Dup(), None, ""
    try:
        with Session(job, "run", launch, others, session.spared) as own:
            own.checkpoints.shared = True
            shown = run(job, own).whole(comm)
    except Interrupted:
        session.mark_stopped()
        raise
    except (InputError, NumericalError) as error:
        if not completes_within(PATIENCE_S, channel.Ibarrier()):
            raise  # the other ranks are waiting in a collective, and must be aborted
        reason = comm.bcast(str(error))
    channel.Free()
    seconds = comm.bcast(time.monotonic() - begun)
    tried = SweptRun(number, trial.choice, trial.job_lines, seconds, shown, reason)
    if not shown:
        session.report(caution("run-failed", f"An error ended {tried}. {reason}"))
    return tried


def _datasets(runs: Sequence[SweptRun]) -> dict[str, Array]:
    """The figures that all finished runs have, beside the numbers of those runs."""
    figures = {each.number: each.shown.outcome.figures for each in runs if each.shown}
    return {"figures/run": np.array(list(figures))} | {
        f"figures/{name}": np.array([each[name] for each in figures.values()])
        for name in FIGURES
        if all(name in each for each in figures.values())
    }


def _facts(comparison: Comparison) -> dict[str, str]:
    return {
        "choices": json.dumps([each.choice for each in comparison.runs]),
        "verdicts": json.dumps([each.grade for each in comparison.runs]),
        "favoured": json.dumps([each.number for each in comparison.favoured]),
    }


def _checked(trial: Trial, session: Session) -> Plan:
    """So that a fault in the last value does not show only after the others have run."""
    try:
        return plan_of(trial.job, "run", session.launch.comm, session.spared)(session.comm.size)
    except InputError as error:
        raise InputError(f"With {worded(trial.choice)}: {error}") from None


def _together(plans: Sequence[Plan]) -> Plan:
    runs = f"{len(plans)} runs in turn; the time is less by the steps that they share"
    return replace(reduce(Plan.then, plans), partition=(runs, *plans[0].partition))


def _numbered(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.isdecimal() and path.is_dir())
