"""The function behind each command, and what a job would cost under it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from mpiseis.common import Plan
from mpiseis.parallel import Comm
from mpiseis.runs import single
from mpiseis.runs.job import Job
from mpiseis.runs.run import run
from mpiseis.runs.session import DryRun, Launch, Session

COMMANDS: dict[str, Callable[[Job, Session], object]] = {
    "run": run,
    "prepare": single.prepare,
    "epsi": single.epsi,
    "image": single.image,
    "rtm": single.image,
    "lsrtm": single.image,
    "model": single.model,
}


def plan_of(
    job: Job, command: str, comm: Comm, spared: Sequence[Path] = ()
) -> Callable[[int], Plan]:
    """Check the job's input silently, and return its cost as a function of the number of ranks."""
    try:
        with Session(job, command, Launch(comm, planning=True), spared=spared) as session:
            COMMANDS[command](job, session)
    except DryRun as stopped:
        return stopped.plan_for
    raise AssertionError(f"`{command}` has not said what it costs.")
