"""`mpiseis srun`: starts a command's ranks in a SLURM job, and sees the job through requeues."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path

from mpi4py import MPI

from mpiseis.cli.job import read_job
from mpiseis.common import InputError
from mpiseis.formats.results.outputs import STOPPED_MARK
from mpiseis.process import STOPPED, StopSignals

# The process managers of srun's --mpi that a library can work with, the best first. The first
# name that the library's version string holds counts, since most derive from MPICH.
MANAGERS = {
    "Open MPI v4": ("pmix", "pmi2"),
    "Open MPI": ("pmix",),
    "CRAY": ("cray_shasta", "pmi2"),
    "Intel": ("pmi2", "pmix"),
    "MVAPICH": ("pmi2", "pmix"),
    "MPICH": ("pmi2", "pmix"),
}
POLL_S = 0.2
# Only srun sets these, for its own tasks. So where one is set, the others of `OF_A_STEP` are stale.
STEP_MARKS = "SLURM_STEP_ID", "SLURM_SRUN_COMM_HOST", "SLURM_CPU_BIND_LIST"
# PMIX_MCA_ variables are settings from a site's modules, and stay.
OF_A_STEP = re.compile(
    r"SLURM_(CPU_BIND|MEM_BIND|DISTRIBUTION|STEP|SRUN_COMM|PTY|LAUNCH_NODE|PMIX)|PMI_|PMIX_(?!MCA_)"
)
MEMORY_FIELDS = {"SLURM_MEM_PER_CPU": "MinMemoryCPU", "SLURM_MEM_PER_NODE": "MinMemoryNode"}


def choose_manager(library: str, configuration: str, offered: str) -> str | None:
    """The value for --mpi, or None if the site's default works or nothing better is known.

    The arguments are MPI's version, and what `scontrol show config` and `srun --mpi=list` print.
    """
    usable = next((names for maker, names in MANAGERS.items() if maker in library), ())
    default = re.search(r"^MpiDefault\s*=\s*(\S+)", configuration, re.MULTILINE)
    if default and default[1].startswith(usable):  # such as pmix_v4
        return None
    return next((name for name in usable if name in offered.split()), None)


def stale_variables(environment: Mapping[str, str], job: str) -> list[str]:
    """The SLURM variables that contradict the `job`, as `scontrol show job` prints it.

    sbatch passes on the whole environment of the shell that called it. If that shell was in another
    job, its variables ask srun for that job's memory and cores.
    """
    fields = dict(re.findall(r"(\S+?)=(\S*)", job))
    stale: set[str] = set()
    if any(name in environment for name in STEP_MARKS):
        stale.update(filter(OF_A_STEP.match, environment))
        if environment.get("SLURM_MPI_TYPE") == "none":
            stale.add("SLURM_MPI_TYPE")
    if any(field in fields for field in MEMORY_FIELDS.values()):
        for name, field in MEMORY_FIELDS.items():
            if fields.get(field, "0") == "0" and environment.get(name) != "0":
                stale.add(name)
        if "MemPerTres" not in fields:
            stale.add("SLURM_MEM_PER_GPU")
    if fields.get("CPUs/Task") not in (None, environment.get("SLURM_CPUS_PER_TASK")):
        stale.add("SLURM_CPUS_PER_TASK")
        if "TresPerTask" not in fields:
            stale.add("SLURM_TRES_PER_TASK")
    tasks_per_node = fields.get("NtasksPerN:B:S:C", "").split(":")[0]
    if tasks_per_node not in ("", environment.get("SLURM_NTASKS_PER_NODE")):
        stale.add("SLURM_NTASKS_PER_NODE")
    if "NumTasks" in fields and not fields.get("ArrayTaskId"):
        stale.update(name for name in environment if name.startswith("SLURM_ARRAY_"))
    return sorted(stale & set(environment))


def _job_id() -> str:
    """This job's ID. An array task is named array_task, as the last one has the array's ID."""
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else os.environ["SLURM_JOB_ID"]


def _output_of(*words: str) -> str:
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def _drop_stale_variables() -> None:
    if number := os.environ.get("SLURM_JOB_ID"):
        job = _output_of("scontrol", "show", "job", number)
        own = next((each for each in job.split("\n\n") if f"JobId={number} " in each), "")
        for name in stale_variables(os.environ, own):
            del os.environ[name]


def _start(words: list[str]) -> subprocess.Popen[bytes]:
    if missing := [name for name in ("srun", "scontrol") if not shutil.which(name)]:
        raise InputError(f"{missing[0]} is not on the PATH. Outside SLURM, use mpiexec.")
    _drop_stale_variables()
    library = MPI.Get_library_version()
    manager = None
    if "SLURM_MPI_TYPE" not in os.environ:  # which is the user's choice
        asked = _output_of("scontrol", "show", "config"), _output_of("srun", "--mpi=list")
        manager = choose_manager(library, *asked)
    if "Intel" in library and manager == "pmi2" and (client := find_library("pmi2")):
        os.environ.setdefault("I_MPI_PMI_LIBRARY", client)
    srun = ["srun", "--kill-on-bad-exit"]
    if manager:
        srun.append(f"--mpi={manager}")
    return subprocess.Popen([*srun, sys.executable, "-m", "mpiseis", *words])


def _checkpoints(folder: Path) -> set[tuple[Path, float]]:
    found = set()
    for path in folder.rglob("checkpoint-*.h5"):
        with suppress(FileNotFoundError):  # it is just being replaced
            found.add((path, path.stat().st_mtime))
    return found


def supervise(options: Namespace, signals: StopSignals) -> int:
    """Run srun, and pass signals on to it. With `requeue`, a job that is cut short is requeued.

    srun's exit status does not show that the job was cut short, because KillOnBadExit replaces 75
    by the status of the ranks that it kills. The ranks may also fail to answer SLURM's warning in
    time. Then the job is requeued while they run, to continue from its last checkpoint. A job that
    has written no checkpoint is not requeued, since it would never end.
    """
    started, folder = options.started, None
    if options.requeue:
        if not (getattr(started, "resume", False) and "SLURM_JOB_ID" in os.environ):
            raise InputError("--requeue works only in a batch job whose command has --resume.")
        folder = read_job(started.job, started.set).output.dir
        for mark in folder.rglob(STOPPED_MARK):
            mark.unlink()
    earlier = _checkpoints(folder) if folder else set()

    def advanced() -> bool:
        return folder is not None and bool(_checkpoints(folder) - earlier)

    srun, warned_at = _start(options.words), None
    while srun.poll() is None:
        if number := signals.take():
            _pass_on(number, srun)
            if number != signal.SIGUSR1:  # the job is cancelled, and stays so
                return _status(srun.wait())
            warned_at = warned_at or time.monotonic()
        if warned_at and time.monotonic() > warned_at + options.grace_s and advanced():
            print("mpiseis: the ranks did not stop in time, so the last checkpoint will be used.")
            return _requeue()
        time.sleep(POLL_S)
    if srun.returncode and folder and signals.take() in (0, signal.SIGUSR1):
        marked = srun.returncode == STOPPED or any(folder.rglob(STOPPED_MARK))
        if marked or (warned_at and advanced()):
            return _requeue()
    return _status(srun.returncode)


def _pass_on(number: int, srun: subprocess.Popen[bytes]) -> None:
    """srun hands SIGUSR1 to its tasks, but answers SIGTERM and SIGINT by killing them."""
    if number != signal.SIGUSR1 and "SLURM_JOB_ID" in os.environ and shutil.which("scancel"):
        steps = _output_of("scontrol", "show", "step", job := _job_id())
        own = re.search(rf"StepId=(\S+)(?:(?!StepId=).)*SrunHost:Pid=\S+:{srun.pid}\b", steps, re.S)
        words = "scancel", f"--signal={signal.Signals(number).name[3:]}", own[1] if own else job
        if not subprocess.run(words, check=False).returncode:
            return
    srun.send_signal(signal.SIGUSR1)


def _status(code: int) -> int:
    """The exit status as a shell reports it: 128 plus the signal's number, if a signal ended it."""
    return code if code >= 0 else 128 - code


def _requeue() -> int:
    print("mpiseis: requeueing.", flush=True)
    subprocess.run(["scontrol", "requeue", _job_id()], check=False)
    return STOPPED
