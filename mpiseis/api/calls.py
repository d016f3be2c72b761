"""What every call of the API does around its method: its memory, its warnings and its callback."""

import atexit
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from mpi4py import MPI

from mpiseis.common.store import Store
from mpiseis.parallel import Comm
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.memory import memory_budget
from mpiseis.parallel.monitor import Carrying, Monitor, State
from mpiseis.survey import Line
from mpiseis.survey.shots import Shots
from mpiseis.wave.settings import SolverSettings

SILENT = Monitor()
Data = TypeVar("Data", Line, Shots)
T = TypeVar("T")


class ResultWarning(UserWarning):
    """Something limits a result. The message says what, and what to try.

    Only rank 0 shows it, but a filter that makes it an error raises on all ranks together.

    Examples
    --------
    >>> import warnings
    >>> from mpiseis import api
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", api.ResultWarning)  # accept no doubtful result
    """


class Call(Carrying):
    """The monitor of one call, which keeps its warnings for the result, after its input's.

    They go to Python's `warnings` too, unless the caller's monitor has a `warn` of its own.
    """

    def __init__(self, outer: Monitor, comm: Comm, earlier: tuple[str, ...] = ()) -> None:
        super().__init__(outer, State({}, {}))
        self._comm, self._warnings = comm, list(earlier)

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        self._outer.begin(plan_for)

    def warn(self, text: str) -> None:
        self._warnings.append(text)
        if getattr(self._outer.warn, "__func__", None) is not Monitor.warn:
            self._outer.warn(text)
        elif self._comm.rank:
            with warnings.catch_warnings(record=True):
                warnings.warn(text, ResultWarning, stacklevel=_caller_level())
        else:
            warnings.warn(text, ResultWarning, stacklevel=_caller_level())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._warnings))

    def carrying(self, result: T) -> T:
        return replace(result, warnings=self.warnings)  # type: ignore[type-var]


def _caller_level() -> int:
    """Of the first frame outside this package, so that a warning names the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mpiseis."):
        level, frame = level + 1, frame.f_back
    return level


def start_mpi() -> None:
    """Devito, which PyLops imports, tells mpi4py not to. It may have been imported first."""

    def finish() -> None:
        # After an exception the others may be waiting. Leaving unfinished makes MPI end them.
        if MPI.Is_finalized() or hasattr(sys, "last_value"):
            return
        if petsc := sys.modules.get("petsc4py.PETSc"):
            petsc._finalize()  # it would otherwise do so after MPI has ended
        MPI.Finalize()

    if "devito" in sys.modules and not MPI.Is_initialized():
        MPI.Init_thread()
        atexit.register(finish)


def budgeted(data: Data, solver: SolverSettings, comm: Comm) -> Data:
    """The data with a store of the budget that the settings give. A command's has that already."""
    budget = memory_budget(solver.memory_gb, comm)
    return data if data.store.budget == budget else replace(data, store=Store(budget))


def agreed(callback: Callable[[T], Any] | None, comm: Comm) -> Callable[[T], bool]:
    """A user's callback, which stops all ranks if it answers True on any."""
    return lambda now: callback is not None and any(comm.allgather(bool(callback(now))))
