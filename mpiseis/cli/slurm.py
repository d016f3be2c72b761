"""`mpiseis slurm`: a batch script with the ranks, memory and time that a job's plan calls for."""

import math
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from mpiseis.cli.job import read_job
from mpiseis.common.errors import InputError
from mpiseis.common.signals import StopSignals
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Monitor
from mpiseis.progress.plan import Plan
from mpiseis.workflows.session import DryRun, Session

TARGET_SECONDS = 600  # a job that is shorter than this gains less from ranks than it loses queueing
MEMORY_MARGIN = 1.5  # a large job can take a third more than its plan
TIME_MARGIN = 3.0  # the cluster's cores, network and disks are not this machine's
WARNING_SECONDS = 120
RESUMABLE = "run", "image", "epsi", "lsrtm"

SCRIPT = """\
#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --ntasks={ranks}
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu={mebibytes}M
#SBATCH --time={minutes}
#SBATCH --signal=B:USR1@{warning}
#SBATCH --requeue
#SBATCH --open-mode=append
{plan}

exec {command}"""


class _Planner(Monitor):
    """Ends a dry run as soon as the method has said what it would cost."""

    plan_for: Callable[[int], Plan]

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        self.plan_for = plan_for
        raise DryRun


def batch_script(
    path: Path, overrides: Sequence[str], command: str | None, ranks: int | None, comm: Comm
) -> str:
    if ranks is not None and ranks < 1:
        raise InputError("--ranks must be 1 or more.")
    job = read_job(path, overrides)
    command = command or ("run" if "run" in job.model_fields_set else "image")
    with Session(job, command, comm, planner := _Planner(), StopSignals(), dry_run=True) as session:
        import_module(f"mpiseis.workflows.{command}").run(job, session)
    plan_for = planner.plan_for
    if ranks is None:
        ranks, alone = 2, plan_for(1)
        while 2 * ranks <= alone.useful_ranks and plan_for(ranks).seconds() > TARGET_SECONDS:
            ranks *= 2
    plan = plan_for(ranks)
    words = [sys.executable, "-m", "mpiseis", "srun"]
    words += ["--requeue"] * (command in RESUMABLE) + [command, str(path.absolute()), "--resume"]
    return SCRIPT.format(
        name=re.sub(r"[^\w.-]", "_", f"{command}-{path.stem}", flags=re.ASCII),
        ranks=ranks,
        mebibytes=math.ceil(MEMORY_MARGIN * plan.peak / 2**20),
        minutes=math.ceil((TIME_MARGIN * plan.seconds() + 3 * WARNING_SECONDS) / 60),
        warning=WARNING_SECONDS,
        plan="\n".join(f"# {line}" for line in plan.describe()),
        command=shlex.join(words + [f"--set={override}" for override in overrides]),
    )
