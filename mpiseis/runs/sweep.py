"""`mpiseis sweep`: one `run` for each choice of some keys, and a report that compares them."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common.errors import InputError, Interrupted
from mpiseis.formats.results.outputs import RESULT
from mpiseis.parallel import Comm, on_root
from mpiseis.parallel.cost import Plan
from mpiseis.report.comparing import Comparison, worded
from mpiseis.report.verdict import FIGURES
from mpiseis.runs.planning import plan_of
from mpiseis.runs.run import run
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session


class Trial(NamedTuple):
    """A job with its own folder, and the `choice` of values that sets it apart."""

    choice: Mapping[str, Any]
    job: Job


def sweep(
    trials: Sequence[Trial],
    session: Session,
    session_of: Callable[[Job, Sequence[Path]], Session],
    comm: Comm,
) -> None:
    """Each trial runs on all ranks in turn, and takes up the steps that earlier ones have stored.

    `session_of` gives a job's session, which also reads the checkpoints of some other folders.
    """
    result = (session.folder / RESULT).resolve()
    if any(job.wavelet.path and job.wavelet.path.resolve() == result for _, job in trials):
        raise InputError(f"wavelet.path is {result}, which the sweep moves. Change output.dir.")
    plans = [_checked(trial, comm) for trial in trials]
    session.checkpoint_pattern = "[0-9]*/checkpoint-run*.h5"
    session.begin(lambda ranks: _together(plans))
    # Earlier sweeps and runs in the folder count only on resuming, as a run's own checkpoints do.
    earlier = [*on_root(lambda: _numbered(session.folder), comm), session.folder] * session.resume
    done, runs, seconds = list[Path](), [], []
    for number, (choice, job) in enumerate(trials, 1):
        session.note(f"Run {number} of {len(trials)}: {worded(choice)}")
        begun, others = time.monotonic(), dict.fromkeys([*done, *earlier])
        try:
            with session_of(job, [each for each in others if each != job.output.dir]) as own:
                runs.append(run(job, own))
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
    session.finish(figures, facts, lambda: None, comparison.sections(), comparison)
    for name, each in zip(comparison.names, runs, strict=True):
        verdict = each.outcome.verdict
        session.note(f"Run {name}: {verdict.grade}. {verdict.summary()}")


def _checked(trial: Trial, comm: Comm) -> Plan:
    """So that a fault in the last value does not show only after the others have run."""
    try:
        return plan_of(trial.job, "run", comm)(comm.size)
    except InputError as error:
        raise InputError(f"With {worded(trial.choice)}: {error}") from None


def _together(plans: Sequence[Plan]) -> Plan:
    whole = plans[0]
    for plan in plans[1:]:
        whole = replace(whole.then(plan), disk=whole.disk + plan.disk)
    runs = f"{len(plans)} runs in turn; the time is less by the steps that they share"
    return replace(whole, partition=(runs, *plans[0].partition))


def _numbered(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.isdecimal() and path.is_dir())
