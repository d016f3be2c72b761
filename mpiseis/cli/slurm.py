"""`mpiseis slurm`: a batch script with the ranks, memory and time that a job's plan calls for."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mpiseis.cli.job import read_job
from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm
from mpiseis.report.page import templates
from mpiseis.runs.planning import plan_of

TARGET_SECONDS = 600  # a job that is shorter than this gains less from ranks than it loses queueing
MEMORY_MARGIN = 1.5  # a large job can take a third more than its plan
TIME_MARGIN = 3.0  # the cluster's cores, network and disks are not this machine's
WARNING_SECONDS = 120
RESUMABLE = "run", "image", "epsi", "lsrtm"


def batch_script(
    path: Path, overrides: Sequence[str], command: str | None, ranks: int | None, comm: Comm
) -> str:
    if ranks is not None and ranks < 1:
        raise InputError("--ranks must be 1 or more.")
    job = read_job(path, overrides)
    of_image = (job.model.velocity or job.model.picks) and "run" not in job.model_fields_set
    command = command or ("image" if of_image else "run")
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
