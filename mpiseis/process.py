"""How this process was started, is set up, and ends. It loads before NumPy and MPI do."""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from threadpoolctl import threadpool_limits

# Exit statuses. 75 is EX_TEMPFAIL of sysexits.h: try again later.
FAILED, BAD_INPUT, STOPPED = 1, 2, 75
ADVICE = (
    "Use `mpiseis srun COMMAND JOB.toml`, which finds the site's --mpi=pmix or the like; or the "
    "mpiexec of the MPI that `mpiseis doctor` names."
)
# By these, MPI takes a process for one of srun's tasks, and waits for the others.
TASK_VARIABLES = "SLURM_STEP", "PMI_", "PMIX_"
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
FENV_BYTES = 64  # more than C's fenv_t takes on any processor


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


def one_blas_thread() -> None:
    """Ranks already fill the cores. A thread count that the user has set is left alone."""
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # for libraries yet to load
        threadpool_limits(1)


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays: faulting in fresh pages costs as much as most array work."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that glibc accepts
        mallopt(M_TRIM_THRESHOLD, 2**28)


@contextmanager
def loading() -> Iterator[None]:
    """Around imports. Modules last for good, so searching them for garbage only takes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def return_freed_memory() -> None:
    """Give back what glibc has kept, before work whose arrays are too large to reuse it."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def arithmetic_restored() -> Iterator[None]:
    """Around foreign code, such as Devito's, that sets the processor to flush tiny floats to zero.

    That would otherwise last, and change all later arithmetic of the user's program.
    """
    library, saved = ctypes.CDLL(None), ctypes.create_string_buffer(FENV_BYTES)
    library.fegetenv(saved)
    try:
        yield
    finally:
        library.fesetenv(saved)


class StopSignals:
    """Remembers the last request, for the run to act on between two steps."""

    def __init__(self) -> None:
        self.received = 0

    def listen(self) -> None:
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, self._note)

    def take(self) -> int:
        """The last request, or 0; it then counts as dealt with."""
        number, self.received = self.received, 0
        return number

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:  # a second Ctrl-C does not wait
            signal.signal(number, signal.SIG_DFL)
