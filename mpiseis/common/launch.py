"""How this process was started. This module imports neither NumPy nor MPI."""

import os
from collections.abc import Mapping, MutableMapping
from pathlib import Path

ADVICE = (
    "Use `mpiseis srun COMMAND JOB.toml`, which finds the site's --mpi=pmix or the like; or the "
    "mpiexec of the MPI that `mpiseis doctor` names."
)
# By these, MPI takes a process for one of srun's tasks, and waits for the others.
TASK_VARIABLES = "SLURM_STEP", "PMI_", "PMIX_"


def launched(environment: Mapping[str, str]) -> tuple[int, int]:
    """The number of processes that a launcher says it started, and this one's place among them."""
    for size, rank in (
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ):
        if environment.get(size, "").isdigit() and environment.get(rank, "").isdigit():
            return int(environment[size]), int(environment[rank])
    return 1, 0


def under_mpiexec(environment: Mapping[str, str]) -> bool:
    """Open MPI's, or Hydra, which MPICH and Intel MPI use."""
    return "OMPI_COMM_WORLD_SIZE" in environment or "MPI_LOCALNRANKS" in environment


def srun_without_mpi(environment: Mapping[str, str]) -> bool:
    """Whether srun started several tasks and gave them no way to find each other."""
    joined = under_mpiexec(environment) or any("PMI" in name for name in environment)
    return launched(environment)[0] > 1 and not joined


def typed_into_srun(environment: Mapping[str, str]) -> bool:
    """Whether this is a command in the shell of `srun --pty`, which passes its variables on."""
    task = environment.get("SLURM_TASK_PID", "")
    if (
        "SLURM_PTY_PORT" not in environment
        or under_mpiexec(environment)
        or task == str(os.getpid())
    ):
        return False
    # The tasks of a further srun from that shell have the variable too, but no terminal.
    keyboard = Path(f"/proc/{task}/fd/0")
    return not keyboard.exists() or str(keyboard.resolve()).startswith("/dev/pts/")


def stand_alone(environment: MutableMapping[str, str]) -> None:
    """Make this process an MPI job of its own, whatever srun step it is in."""
    if not under_mpiexec(environment):
        for name in [name for name in environment if name.startswith(TASK_VARIABLES)]:
            del environment[name]
