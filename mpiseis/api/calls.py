"""What every call of the API sets up: its memory budget, its warnings and its callback."""

import atexit
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from mpi4py import MPI

from mpiseis.common import Context, Finding, Monitor, Store
from mpiseis.common.arrays import arrays_in
from mpiseis.common.checkpoint import Checkpoint, Key
from mpiseis.common.findings import Severity
from mpiseis.common.monitor import Log
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.request import Request, checksum_of_shots
from mpiseis.pipeline.steps import INPUT, chain_of_line, chain_of_shots
from mpiseis.pipeline.to_image import run_quick_epsi
from mpiseis.survey import Line, Shots
from mpiseis.wave.settings import SolverSettings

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


class Call(Log):
    """The monitor of one call. It collects findings for the result, after those of the input.

    Warnings go to Python's `warnings`, unless the caller's monitor handles them itself.
    """

    def __init__(self, outer: Monitor, comm: Comm, earlier: Sequence[Finding] = ()) -> None:
        super().__init__(outer)
        self.findings += earlier
        self.context = Context(comm, self)
        self.quick: Kept | None = None

    def report(self, finding: Finding) -> None:
        new = finding not in self.findings
        super().report(finding)
        own = any(
            getattr(getattr(self.outer, name), "__func__", None) is not getattr(Monitor, name)
            for name in ("warn", "report")
        )
        if new and finding.severity > Severity.NOTE and not own:
            with warnings.catch_warnings(record=True) if self.context.comm.rank else nullcontext():
                warnings.warn(str(finding), ResultWarning, stacklevel=_caller_level())

    def carrying(self, result: T) -> T:
        return replace(result, findings=tuple(self.findings))  # type: ignore[type-var]

    def checkpoints(self, key: Key) -> Checkpoint:
        return _WithMonitor(key, self)

    def chain_of_shots(self, shots: Shots, request: Request) -> Chain:
        comm, shots = self.context.comm, budgeted(shots, request.solver, self.context.comm)
        every = ([*arrays_in(shot), np.array([shot.source_x, shot.source_depth])] for shot in shots)
        marks = {INPUT: checksum_of_shots(every, comm), "time": str(shots.time), "ranks": comm.size}
        return chain_of_shots(shots, marks, request, self.context, self.checkpoints)

    def chain_of_line(self, line: Line, request: Request) -> Chain:
        comm, line = self.context.comm, budgeted(line, request.solver, self.context.comm)
        marks = {INPUT: checksum_of_line(line, comm), "time": str(line.time), "ranks": comm.size}
        return chain_of_line(line, marks, request, self.context, self.checkpoints)


class Kept(NamedTuple):
    """A state as a `Monitor` receives it. It holds this rank's block of the shots.

    It includes the result of any `quick` EPSI before it, so that an image can resume from it alone.
    """

    key: Key
    extends: bool
    value: Any
    quick: "Kept | None"


@dataclass(frozen=True)
class _WithMonitor(Checkpoint):
    key: Key
    call: Call

    def restore(self, kind: type[T]) -> T | None:
        self.call.outer.enter(self.key.name)
        last = self.call.outer.restore()
        for kept in (last, last.quick) if isinstance(last, Kept) else ():
            if kept is None or kept.key.name != self.key.name:
                continue
            if not self.key.differences(kept.key.marks, kept.extends):
                return self._remembered(kept).value
        return None

    def keep(self, value: Any, extends: bool = False) -> None:
        self.call.outer.enter(self.key.name)
        self.call.outer.keep(self._remembered(Kept(self.key, extends, value, self.call.quick)))

    def _remembered(self, kept: Kept) -> Kept:
        if self.key.name == run_quick_epsi.name:
            self.call.quick = kept
        return kept


def checksum_of_line(line: Line, comm: Comm) -> str:
    x = line.geometry.source_x
    return checksum_of_shots(
        ([x[shot : shot + 1], gather] for shot, gather in line.gathers()), comm
    )


def _caller_level() -> int:
    """The stack level of the user's own code, so that a warning names the user's line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mpiseis."):
        level, frame = level + 1, frame.f_back
    return level


def start_mpi() -> None:
    """Start MPI if Devito, which PyLops imports, has already told mpi4py not to."""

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
    """The data with a store of the budget that the settings give."""
    budget = memory_budget(solver.memory_gb, comm)
    return data if data.store.budget == budget else replace(data, store=Store(budget))


def stop_on_any_rank(callback: Callable[[T], Any] | None, comm: Comm) -> Callable[[T], bool]:
    """Wrap a user's callback, so that all ranks stop if it returns True on any."""
    return lambda now: callback is not None and any(comm.allgather(bool(callback(now))))
