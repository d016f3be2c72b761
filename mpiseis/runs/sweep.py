"""`mpiseis sweep`: one `run` for each choice of some keys, and a report that compares them."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import InputError, Plan
from mpiseis.common.findings import Interrupted
from mpiseis.parallel import on_root
from mpiseis.report.comparing import Comparison, worded
from mpiseis.report.page import Member
from mpiseis.report.verdict import FIGURES
from mpiseis.runs.commands import plan_of
from mpiseis.runs.job import Job
from mpiseis.runs.run import run
from mpiseis.runs.session import Session


class Trial(NamedTuple):
    """A job, and the `choice` of values that sets it apart."""

    choice: Mapping[str, Any]
    job: Job


def sweep(trials: Sequence[Trial], session: Session) -> None:
    """Each trial runs on all ranks in turn, and takes up the steps that earlier ones stored."""
    comm = session.comm
    trials = [
        Trial(choice, job.in_folder(session.folder / str(number)))
        for number, (choice, job) in enumerate(trials, 1)
    ]
    session.spared += [path for _, job in trials for _, path in job.paths()]
    session.declare([], [])
    plans = [_checked(trial, session) for trial in trials]
    session.begin(lambda ranks: _together(plans))
    launch = replace(session.launch, started=None)
    # Earlier sweeps and runs in the folder count only on resuming, as a run's own checkpoints do.
    earlier = (
        [*on_root(lambda: _numbered(session.folder), comm), session.folder] if launch.resume else []
    )
    done, runs, seconds = list[Path](), [], []
    for number, (choice, job) in enumerate(trials, 1):
        session.note(f"Run {number} of {len(trials)}: {worded(choice)}")
        begun = time.monotonic()
        others = [each for each in dict.fromkeys([*done, *earlier]) if each != job.output.dir]
        launch = replace(launch, member=Member("sweep", worded(choice)))
        try:
            with Session(job, "run", launch, others, session.spared) as own:
                own.checkpoints.shared = True
                runs.append(run(job, own).whole(comm))
        except Interrupted:
            session.mark_stopped()
            raise
        if not done:
            session.retire()
        done.append(job.output.dir)
        seconds.append(comm.bcast(time.monotonic() - begun))
        session.lap(f"Run {number}")
    for folder in on_root(lambda: _numbered(session.folder), comm):
        if folder not in done:
            session.note(f"{folder} is not from this sweep.")

    comparison = Comparison([trial.choice for trial in trials], runs, seconds)
    figures = {
        f"figures/{name}": np.array([each.outcome.figures[name] for each in runs])
        for name in FIGURES
        if all(name in each.outcome.figures for each in runs)
    }
    grades = [each.outcome.verdict.grade for each in runs]
    facts = {"choices": json.dumps(comparison.choices), "verdicts": json.dumps(grades)}
    session.finish(figures, facts, comparison.sections(), comparison)
    for name, each in zip(comparison.names, runs, strict=True):
        verdict = each.outcome.verdict
        session.note(f"Run {name}: {verdict.grade}. {verdict.summary()}")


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
