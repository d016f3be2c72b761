"""How this process was started, is set up, and ends. It loads before NumPy and MPI do."""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import FrameType

from threadpoolctl import threadpool_limits

# Exit statuses. 75 is EX_TEMPFAIL of sysexits.h: try again later.
FAILED, BAD_INPUT, STOPPED = 1, 2, 75
ADVICE = (
    "Under SLURM, use `mpiseis srun COMMAND JOB.toml`, which finds the site's --mpi=pmix or the "
    "like. Elsewhere, use the mpiexec of the MPI that `mpiseis doctor` names when it is run alone."
)
OPEN_MPI, MPICH = "Open MPI", "MPICH or Intel MPI"  # the latter share the launcher Hydra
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
    """The number of processes that a launcher says it started, and this one's rank."""
    for size, rank in (
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ):
        if environment.get(size, "").isdigit() and environment.get(rank, "").isdigit():
            return int(environment[size]), int(environment[rank])
    return 1, 0


def under_mpiexec(environment: Mapping[str, str]) -> bool:
    """Whether Open MPI's mpiexec started this process, or Hydra, which MPICH and Intel MPI use."""
    return "OMPI_COMM_WORLD_SIZE" in environment or "MPI_LOCALNRANKS" in environment


def library_name(version: str) -> str:
    """An MPI's name and release, from the long text of MPI_Get_library_version."""
    first = version.strip("\0 \n").split("\n")[0].split(",")[0]
    return " ".join(first.replace("Version:", "").split())


def mpi_mismatch(launcher: str, version: str) -> str:
    """What is wrong and how to mend it, if a `launcher` cannot start the library of this `version`.

    Open MPI speaks only PMIx to its ranks, and Hydra only PMI. MPICH can be built for either.
    """
    if launcher == MPICH and OPEN_MPI in version:
        own = "mpiexec.openmpi"
    elif launcher == OPEN_MPI and version.startswith("MPICH") and "pmix" not in version.lower():
        own = "mpiexec.hydra"
    else:
        return ""
    return (
        f"mpiexec and mpi4py come from different MPIs: mpiexec is that of {launcher}, and mpi4py "
        f"uses {library_name(version)}. Start the job with that library's own mpiexec, which may "
        f"be named {own}, or load its module. Or build mpi4py, and petsc4py if you have it, with "
        "the mpicc that lies beside this mpiexec: MPICC=mpicc pip install --force-reinstall "
        "--no-cache-dir --no-binary=mpi4py mpi4py"
    )


def start_mpi(environment: Mapping[str, str]) -> str:
    """Initialise MPI, or return what is wrong. Under another MPI's mpiexec it might abort."""
    mpi4py, mpi = import_module("mpi4py"), import_module("mpi4py.MPI")
    launcher = ""
    if "OMPI_COMM_WORLD_SIZE" in environment:
        launcher = OPEN_MPI
    elif under_mpiexec(environment) and launched(environment)[0] > 1:  # one rank runs alone
        launcher = MPICH
    problem = mpi_mismatch(launcher, mpi.Get_library_version())
    if not (problem or mpi.Is_initialized()):
        mpi.Init_thread(getattr(mpi, f"THREAD_{mpi4py.rc.thread_level.upper()}"))
    return problem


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
    """Import without collecting garbage. Modules last for good, so a search only takes time."""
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
    """Remembers the last signal to stop, for the run to act on between two steps."""

    def __init__(self) -> None:
        self.received = 0

    def listen(self) -> None:
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, self._note)

    def take(self) -> int:
        """Return the last signal's number, or 0, and forget it."""
        number, self.received = self.received, 0
        return number

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:  # a second Ctrl-C does not wait
            signal.signal(number, signal.SIG_DFL)
