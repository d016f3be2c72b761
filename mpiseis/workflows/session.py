"""What every command does around its method: guards, checkpoints, signals, timings and results."""

import json
import math
import resource
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from mpiseis.common.errors import Interrupted, NumericalError
from mpiseis.common.signals import StopSignals
from mpiseis.io.atomic import replacing, replacing_on_root
from mpiseis.io.checkpoint import Checkpoints
from mpiseis.io.outputs import (
    REPORT,
    RESULT,
    FolderLock,
    check_inputs_survive,
    check_result_survives,
    check_room,
    identities,
    set_aside,
)
from mpiseis.io.result import Datasets, Distributed, write_hdf5
from mpiseis.parallel import Comm, block, largest, on_root
from mpiseis.parallel.memory import memory_budget
from mpiseis.progress.monitor import Monitor, State
from mpiseis.progress.plan import Plan
from mpiseis.report.page import Page, Section
from mpiseis.workflows.schema import Job


class DryRun(Exception):
    """Ends a workflow once its plan is printed."""


class Session(Monitor):
    """One run of one command. It is the method's monitor, and passes words on to `display`."""

    def __init__(
        self,
        job: Job,
        command: str,
        comm: Comm,
        display: Monitor,
        signals: StopSignals,
        dry_run: bool = False,
        resume: bool = False,
    ) -> None:
        self.job, self.command, self.comm, self.folder = job, command, comm, job.output.dir
        self._display, self._signals = display, signals
        self._dry_run, self._resume = dry_run, resume
        self._page = Page(command, job.model_dump(mode="json"))
        self._lock: FolderLock | None = None
        self._checkpoints: Checkpoints | None = None
        self._restored: State | None = None
        self._unwritten: State | None = None
        self._outputs: list[Path] = []
        self._advanced = False
        self._written_at = self._started = time.monotonic()

    def __enter__(self) -> Self:
        on_root(lambda: check_room(self.folder, 0), self.comm)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        if self._lock:
            self._lock.release()
        return kind is DryRun

    def declare(
        self,
        files: Sequence[str],
        inputs: Sequence[Path | None],
        fingerprint: Mapping[str, Any] | None = None,
    ) -> None:
        """Name the files to write and those that were read. A fingerprint turns checkpoints on."""
        self._outputs, read = [self.folder / name for name in files], list(filter(None, inputs))
        on_root(lambda: check_inputs_survive(self._outputs, read), self.comm)
        on_root(lambda: check_result_survives(self.folder, self.command, read), self.comm)
        if fingerprint is not None:
            self._checkpoints = Checkpoints(self.folder, self.command, fingerprint, self.comm)

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """Make every check that can come before the long work."""
        self._display.begin(plan_for)
        plan = plan_for(self.comm.size)
        for line in on_root(plan.describe, self.comm) if self._dry_run else ():
            self.note(line)
        plan.check_fits(memory_budget(self.job.solver.memory_gb, self.comm))
        on_root(lambda: check_room(self.folder, plan.disk), self.comm)
        if self.comm.size > plan.useful_ranks:
            self.warn(
                f"This job can keep only {plan.useful_ranks} of its {self.comm.size} ranks busy."
            )
        if not self._dry_run and not on_root(self._take_lock, self.comm):
            self.warn(
                f"{self.folder} does not support locks; make sure that no other job writes there."
            )
        if self._checkpoints and self._resume:
            self._restored = self._checkpoints.read(self)
        if self._dry_run:
            self.note("The input passes all checks. Nothing was run or written.")
            raise DryRun
        self._lap("Reading and checking")

    def _take_lock(self) -> bool:
        self._lock = FolderLock(self.folder)
        return self._lock.held

    def _lap(self, stage: str) -> None:
        timings = self._page.timings
        timings[stage] = (
            timings.get(stage, 0) + time.monotonic() - self._started - sum(timings.values())
        )

    def note(self, text: str) -> None:
        self._page.notes.append(text)
        self._display.note(text)

    def warn(self, text: str) -> None:
        if text not in self._page.warnings:
            self._page.warnings.append(text)
            self._display.warn(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self._display.step(stage, done, total, residual)
        self._lap(stage)
        if not (number := largest(self._signals.received, self.comm)):
            return
        stopped = f"stopped by {signal.Signals(number).name}."
        if self._checkpoints is None:
            raise Interrupted(f"{stopped} `{self.command}` keeps no checkpoint.", resumable=False)
        if self._advanced:  # else go on to the first state, so that every requeued run gets further
            self.checkpoint()
            raise Interrupted(
                f"{stopped} Continue from the checkpoint with --resume.", resumable=True
            )

    def keep(self, state: State) -> None:
        self._unwritten, self._advanced = state, True
        waited = time.monotonic() - self._written_at
        if self.comm.bcast(waited >= self.job.output.checkpoint_interval_s):
            self.checkpoint()

    def restore(self) -> State | None:
        return self._restored

    def checkpoint(self) -> None:
        """Write the last state that was kept, unless it is written already."""
        if self._checkpoints and self._unwritten:
            _check_finite([*self._unwritten.distributed.values()], self.comm)
            self._checkpoints.write(self._unwritten)
        self._unwritten, self._written_at = None, time.monotonic()

    def finish(
        self,
        datasets: Datasets,
        facts: Mapping[str, Any],
        copies: Callable[[], None],
        sections: list[Section],
    ) -> None:
        """Write result.h5 with the facts as attributes, then the SEG-Y copies and the report.

        All ranks call `copies`; they share the drawing of the `sections`.
        """
        _check_finite(
            [d.rows if isinstance(d, Distributed) else d for d in datasets.values()], self.comm
        )
        self.checkpoint()
        memory = largest(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, self.comm)
        facts = {**facts, "ranks": self.comm.size, "peak_memory_gb": round(memory / 1e9, 3)}
        stamp = {
            "command": self.command,
            "job": json.dumps(self._page.job),
            "timings_s": json.dumps(self._page.timings),
        }
        with replacing_on_root(self.folder / RESULT, self.comm.rank) as partial:
            write_hdf5(partial, datasets, {**stamp, **facts}, self.comm)
            moved = partial and set_aside(self.folder, self.command)
        if moved := self.comm.bcast(moved):
            self.note(f"The folder held another command's result, which is now {moved}.")
        earlier = on_root(lambda: identities(self._outputs), self.comm)
        copies()
        for path, _ in sorted(earlier & on_root(lambda: identities(self._outputs), self.comm)):
            self.note(f"{path} is not from this run.")
        self._lap("Writing")

        drawn = self.comm.gather(
            [section.html() for section in sections[block(len(sections), self.comm)]]
        )

        def report() -> None:
            with replacing(self.folder / REPORT) as partial:
                page = replace(self._page, facts=facts, sections=list(chain(*drawn or ())))
                partial.write_text(page.html(), encoding="utf-8", errors="replace")

        on_root(report, self.comm)
        seconds = math.ceil(time.monotonic() - self._started)
        self.note(f"Done in {seconds} s. Open {self.folder.resolve() / REPORT}")


def _check_finite(arrays: Sequence[Any], comm: Comm) -> None:
    numeric = (array for array in arrays if not array.dtype.names)
    if largest(int(not all(np.isfinite(array).all() for array in numeric)), comm):
        raise NumericalError(
            "The run produced values that are not finite, so earlier results were left as they "
            "were. Check the data for spikes and the model for extreme values."
        )
