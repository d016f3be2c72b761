"""Running `mpiseis` as users do: in its own processes, under mpiexec."""

import atexit
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import h5py
import segyio
from mpi4py import MPI

from mpiseis.cli.job import read_job
from mpiseis.runs.commands import COMMANDS
from mpiseis.runs.session import Launch, Session
from tests.recorder import Recorder

ROOT = Path(__file__).parents[1]
PART = "run.until=primaries", "data.shots=[21,56]"  # of the towed line, for a quick run
LIMIT_S = 240  # a hang fails the test
INHERITED = ("SLURM_", "MPISEIS_", "OMPI_", "PMIX_", "ORTE_", "PRTE_")  # pytest is an MPI job too
ENVIRONMENT = {
    **{k: v for k, v in os.environ.items() if not k.startswith(INHERITED)},
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",  # several tests run at once
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # these two spare each process a search for networks, and a daemon
    "OMPI_MCA_ess_singleton_isolated": "1",
    "PYTHONDONTWRITEBYTECODE": "",  # or each of hundreds of processes compiles the package anew
}
AT_ONCE = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}  # or mpiexec lingers after a failure
WARM, SABOTEUR = ROOT / "tests/warm.py", ROOT / "tests/runs/saboteur.py"


def words(*arguments, ranks=1, program=("-m", "mpiseis")):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, program), *map(str, arguments)]


@cache
def warm_server(python_path):
    """The words that run a program in a fork of it. It ends with this process."""
    folder = tempfile.TemporaryDirectory()
    server = subprocess.Popen(
        [sys.executable, "-P", WARM, "serve", path := f"{folder.name}/socket"],
        env=ENVIRONMENT | ({"PYTHONPATH": python_path} if python_path else {}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    atexit.register(lambda: (server.communicate(), folder.cleanup()))
    assert server.stdout.readline()
    return "-ISP", WARM, path


def mpiseis(
    *arguments, ranks=1, status=0, program=("-m", "mpiseis"), limit=LIMIT_S, cold=False, **variables
):
    """Returns all that was printed, which must hold no traceback.

    The program starts from nothing if it is `cold`, or has variables that may bear on its start.
    """
    ours = program[-1] == "mpiseis" or program[0] == SABOTEUR
    if ours and not (cold or set(variables) - {"PYTHONPATH"}):
        program = *warm_server(variables.get("PYTHONPATH")), *(w for w in program if w != "-P")
    done = subprocess.run(
        words(*arguments, ranks=ranks, program=program),
        env=ENVIRONMENT | AT_ONCE | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=limit,
    )
    assert done.returncode != 0 if status is None else done.returncode == status, done.stdout
    assert "Traceback" not in done.stdout
    return done.stdout


def settings(folder, *overrides):
    return [f"--set={text}" for text in (f"output.dir={folder}", *overrides)]


def samples(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def sabotaged(harm, rank, place, call, *arguments, status=None, **options):
    program = [SABOTEUR, harm, rank, place, call]
    return mpiseis(*arguments, ranks=2, status=status, program=program, **options)


def stored(folder, name, file="result.h5"):
    with h5py.File(folder / file) as result:
        return result[name][()] if name in result else result.attrs[name]


def in_this_process(job, folder, *overrides, resume=False, command="run"):
    """The same with no new process. Returns what was said, and the steps done."""
    job = read_job(job, [f"output.dir={folder}", *overrides])
    session = Session.of(job, command, Launch(MPI.COMM_SELF, said := Recorder(), resume=resume))
    with session:
        COMMANDS[command](session.job, session)
    return said


def contents(folder):
    """Of the results in a folder, without the checkpoints."""
    paths = (path for path in folder.iterdir() if path.is_file())
    return {p.name: p.read_bytes() for p in paths if not p.name.startswith((".", "checkpoint"))}
