"""`mpiseis slurm`: a batch script with the ranks, memory and time that a job's plan calls for."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mpiseis.cli.job import read_job
from mpiseis.common import SILENT, InputError, Store
from mpiseis.common.monitor import Log
from mpiseis.formats.traces.prepared import is_prepared
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_upgoing
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.report.page import templates
from mpiseis.runs.commands import plan_of
from mpiseis.runs.job import Job
from mpiseis.runs.session import RESUMABLE

TARGET_SECONDS = 600  # a job that is shorter than this gains less from ranks than it loses queueing
MEMORY_MARGIN = 1.5  # a large job can take a third more than its plan
TIME_MARGIN = 3.0  # the cluster's cores, network and disks are not this machine's
WARNING_SECONDS = 120


def batch_script(
    path: Path, overrides: Sequence[str], command: str | None, ranks: int | None, comm: Comm
) -> str:
    if ranks is not None and ranks < 1:
        raise InputError("--ranks must be 1 or more.")
    job = read_job(path, overrides)
    command = command or fitting_command(job, comm)
    plan_for = plan_of(job, command, comm)
    if ranks is None:
        ranks, alone = 2, plan_for(1)
        while 2 * ranks <= alone.useful_ranks and plan_for(ranks).seconds() > TARGET_SECONDS:
            ranks *= 2
    plan = plan_for(ranks)
    template = templates(__package__).get_template("batch.sh.j2")
    return template.render(
        name=re.sub(r"[^\w.-]", "_", f"{command}-{path.stem}", flags=re.ASCII),
        ranks=ranks,
        mebibytes=math.ceil(MEMORY_MARGIN * plan.peak / 2**20),
        minutes=math.ceil((TIME_MARGIN * plan.seconds() + 3 * WARNING_SECONDS) / 60),
        warning_s=WARNING_SECONDS,
        plan=plan.describe(),
        requeue=command in RESUMABLE,
        python=sys.executable,
        arguments=[command, str(path.absolute()), "--resume", *(f"--set={o}" for o in overrides)],
        quoted=shlex.join,
    )


def fitting_command(job: Job, comm: Comm) -> str:
    """Choose the job's command. An empty [run] table does not count, since `init` writes one."""
    if job.run.model_fields_set or not job.data.reels or not _is_upgoing(job, comm):
        return "run"
    return "image" if job.model.velocity or job.model.picks else "epsi"


def _is_upgoing(job: Job, comm: Comm) -> bool:
    """Whether `image` and `epsi` would take the data as an upgoing field without complaint."""
    scratch = job.output.scratch_dir or job.output.dir
    store, log = Store(memory_budget(job.solver.memory_gb, comm), scratch), Log(SILENT)
    try:
        if not is_prepared(job.data.reels[0]):
            read_upgoing(scan_shots(job.data, comm, SILENT), "image", store, comm, log)
    except InputError:  # if the data cannot be read at all, the plan of `run` will say why
        return False
    return not any(each.kind == "not-upgoing" for each in log.findings)
