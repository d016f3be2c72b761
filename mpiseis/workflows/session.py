"""What every command does around its method: guards, checkpoints, signals, timings and results."""

import json
import math
import resource
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from mpiseis.common.errors import Interrupted, NumericalError
from mpiseis.common.signals import StopSignals
from mpiseis.common.store import Store
from mpiseis.io.atomic import replacing
from mpiseis.io.checkpoint import CHECKPOINT_VERSION, Checkpoints, Fingerprint
from mpiseis.io.lock import FolderLock
from mpiseis.io.outputs import (
    REPORT,
    RESULT,
    STOPPED_MARK,
    check_inputs_survive,
    check_result_survives,
    check_room,
    identities,
    set_aside,
)
from mpiseis.io.result import Datasets, Distributed, write_hdf5
from mpiseis.parallel import Comm, block, largest, on_each, on_root
from mpiseis.parallel.memory import memory_budget
from mpiseis.parallel.metered import Metered
from mpiseis.progress.ledger import Ledger
from mpiseis.progress.monitor import Monitor, State
from mpiseis.progress.plan import Plan
from mpiseis.report.page import Opening, Page, Part
from mpiseis.survey import Array
from mpiseis.workflows.schema import Job
from mpiseis.workflows.visible import visible_inputs

CHECKPOINT_SHARE = 0.03  # of a run's time: the most to spend on writing checkpoints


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
        started: float | None = None,
    ) -> None:
        self.job, self.command, self.folder = job, command, job.output.dir
        self._written_at = time.monotonic()
        self._started = started or self._written_at
        self.comm = Metered(comm)
        self._ledger = Ledger(self.comm, self._started)
        self._display, self._signals = display, signals
        self._dry_run, self._resume = dry_run, resume
        scratch = job.output.scratch_dir or self.folder
        self.store = Store(memory_budget(job.solver.memory_gb, comm), scratch)
        self._page = Page(command, job.model_dump(mode="json"))
        self._lock: FolderLock | None = None
        self._checkpoints: Checkpoints | None = None
        self._steps: dict[str, Checkpoints] = {}
        self._entered: set[str] = set()
        self._restored: State | None = None
        self._unwritten: State | None = None
        self._inputs: list[Path] = []
        self._outputs: list[Path] = []
        self._earlier: set[tuple[Path, int]] = set()
        self._advanced, self._writing_s = False, 0.0

    def __enter__(self) -> Self:
        self.lap("Starting")
        on_root(lambda: check_room(self.folder, 0), self.comm)
        if scratch := self.job.output.scratch_dir:
            on_each(lambda: check_room(scratch, 0, "output.scratch_dir"), self.comm)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        if self._lock:
            self._lock.release()
        return kind is DryRun

    def require(self, *keys: str) -> None:
        """Name the keys whose files will be read, before any is."""
        self._inputs += visible_inputs(self.job, keys, self.comm)

    def declare(
        self,
        files: Sequence[str],
        fingerprint: Fingerprint | None = None,
        spared: Sequence[Path] = (),
    ) -> None:
        """Name the files to write. A fingerprint turns checkpoints on.

        They must not replace the inputs, nor the files to be `spared`.
        """
        self._outputs, read = [self.folder / name for name in files], [*self._inputs, *spared]
        on_root(lambda: check_inputs_survive(self._outputs, read), self.comm)
        on_root(lambda: check_result_survives(self.folder, self.command, read), self.comm)
        if fingerprint is not None:
            self._checkpoints = self._checkpoints_of(self.command, fingerprint)

    def declare_steps(self, fingerprints: Mapping[str, Fingerprint]) -> None:
        """Give each step of a chain checkpoints of its own, for `enter` to choose among."""
        for step, fingerprint in fingerprints.items():
            self._steps[step] = self._checkpoints_of(f"{self.command}-{step}", fingerprint)

    def _checkpoints_of(self, name: str, fingerprint: Fingerprint) -> Checkpoints:
        return Checkpoints(self.folder, name, fingerprint, self.comm, self.store)

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """Make every check that can come before the long work."""
        self._display.begin(plan_for)
        plan = plan_for(self.comm.size)
        for line in on_root(plan.describe, self.comm) if self._dry_run else ():
            self.note(line)
        plan.check_fits(self.store.budget)
        on_root(
            lambda: check_room(self.folder, max(plan.disk - self._resumed_bytes(), 0)), self.comm
        )
        if plan.scratch:
            self.note(
                "The line does not fit in memory, so it is worked through in stretches, with "
                f"{plan.scratch / 1e9:.2f} GB a rank in scratch files. The result is the same."
            )
        if self.comm.size > plan.useful_ranks:
            self.warn(
                f"This job can keep only {plan.useful_ranks} of its {self.comm.size} ranks busy."
            )
        if plan.peak > (there := memory_budget(None, self.comm)):
            self.warn(
                f"solver.memory_gb is more than the {there / 1e9:.2f} GB that each rank has here, "
                "so the job may be killed for want of memory. Lower it, or leave it out."
            )
        if not self._dry_run:
            on_root(self._take_lock, self.comm)
        self._read_checkpoint()
        if self._dry_run:
            self.note("The input passes all checks. Nothing was run or written.")
            raise DryRun
        self._earlier = on_root(lambda: identities(self._outputs), self.comm)
        self.lap("Reading and checking")

    def _resumed_bytes(self) -> int:
        """The part of the plan's disk that the checkpoints to resume from have taken already."""
        every = filter(None, (self._checkpoints, *self._steps.values()))
        return sum(checkpoints.stored_bytes() for checkpoints in every) if self._resume else 0

    def _discard_outdated(self) -> None:
        """The steps of an earlier job would stand in the way of resuming this one."""
        for checkpoints in self._steps.values():
            if checkpoints is not self._checkpoints:
                checkpoints.discard_outdated()

    def _read_checkpoint(self) -> None:
        self._restored = None
        if self._checkpoints and self._resume:
            self._restored = self._checkpoints.read(self)

    def _take_lock(self) -> None:
        self._lock = FolderLock(self.folder)
        (self.folder / STOPPED_MARK).unlink(missing_ok=True)

    def lap(self, stage: str) -> None:
        """Put the time since the last lap down to a stage."""
        self._ledger.lap(stage)

    def note(self, text: str) -> None:
        self._page.notes.append(text)
        self._display.note(text)

    def warn(self, text: str) -> None:
        if text not in self._page.warnings:
            self._page.warnings.append(text)
            self._display.warn(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self._display.step(stage, done, total, residual)
        self.lap(stage)
        if not (number := largest(self._signals.received, self.comm)):
            return
        stopped = f"stopped by {signal.Signals(number).name}."
        if self._checkpoints is None and not self._steps:
            raise Interrupted(f"{stopped} `{self.command}` keeps no checkpoint.", resumable=False)
        if self._advanced:  # else go on to the first state, so that every requeued run gets further
            self.checkpoint()
            on_root((self.folder / STOPPED_MARK).touch, self.comm)
            raise Interrupted(
                f"{stopped} Continue from the checkpoint with --resume.", resumable=True
            )

    def enter(self, step: str) -> None:
        self.checkpoint()
        self._checkpoints, self._restored = self._steps.get(step), None
        if step not in self._entered:
            self._entered.add(step)
            self._read_checkpoint()
        self.lap("Checkpoints")

    def keep(self, state: State) -> None:
        self._unwritten, self._advanced, self._restored = state, True, None
        waited, least = time.monotonic() - self._written_at, self.job.output.checkpoint_interval_s
        if self.comm.bcast(not least or waited >= max(least, self._writing_s / CHECKPOINT_SHARE)):
            self.checkpoint()

    @property
    def former(self) -> bool:
        return bool(self._checkpoints and self._checkpoints.version < CHECKPOINT_VERSION)

    def restore(self) -> State | None:
        return self._restored

    def checkpoint(self) -> None:
        """Write the last state that was kept, unless it is written already."""
        if self._checkpoints and self._unwritten:
            begun = time.monotonic()
            self._check_finite([*self._unwritten.distributed.values()])
            if not (self._resume or self._writing_s):  # before a new job's first checkpoint
                on_root(self._discard_outdated, self.comm)
            self._checkpoints.write(self._unwritten)
            self._writing_s = time.monotonic() - begun
        self._unwritten, self._written_at = None, time.monotonic()

    def finish(
        self,
        datasets: Datasets,
        facts: Mapping[str, Any],
        copies: Callable[[], None],
        sections: Sequence[Part],
        opening: Opening | None = None,
    ) -> None:
        """Write result.h5 with the facts as attributes, then the SEG-Y copies and the report.

        All ranks call `copies`; they share the drawing of the `sections`.
        """
        self._check_finite([d.rows if isinstance(d, Distributed) else d for d in datasets.values()])
        self.checkpoint()
        memory = largest(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, self.comm)
        facts = {**facts, "ranks": self.comm.size, "peak_memory_gb": round(memory / 1e9, 3)}
        phases = self._ledger.summary()
        stamp = {
            "command": self.command,
            "job": json.dumps(self._page.job),
            "timings_s": json.dumps({name: sum(seconds) for name, seconds in phases.items()}),
            "phases_s": json.dumps({name: seconds._asdict() for name, seconds in phases.items()}),
        }
        make_room = partial(set_aside, self.folder, self.command)
        if moved := write_hdf5(self.folder / RESULT, datasets, stamp | facts, self.comm, make_room):
            self.note(f"The folder held another command's result, which is now {moved}.")
        copies()
        for path, _ in sorted(
            self._earlier & on_root(lambda: identities(self._outputs), self.comm)
        ):
            self.note(f"{path} is not from this run.")
        self.lap("Writing")

        drawn = self.comm.gather(
            [section.html() for section in sections[block(len(sections), self.comm)]]
        )
        self.lap("Drawing the report")
        page = replace(self._page, phases=self._ledger.summary(), facts=facts, opening=opening)

        def report() -> None:
            with replacing(self.folder / REPORT) as unfinished:
                html = replace(page, sections=list(chain(*drawn or ()))).html()
                unfinished.write_text(html, encoding="utf-8", errors="replace")

        on_root(report, self.comm)
        seconds = math.ceil(time.monotonic() - self._started)
        self.note(f"Done in {seconds} s. Open {self.folder.resolve() / REPORT}")

    def _check_finite(self, arrays: Sequence[Array]) -> None:
        parts = (a[part] for a in arrays if not a.dtype.names for part in self.store.along(a))
        if largest(int(not all(np.isfinite(part).all() for part in parts)), self.comm):
            raise NumericalError(
                "The run produced values that are not finite, so earlier results were left as they "
                "were. Check the data for spikes and the model for extreme values."
            )
