"""What every command does around its method: guards, checkpoints, signals, timings and results."""

import json
import math
import resource
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from mpiseis.common.errors import Interrupted, NumericalError
from mpiseis.common.store import Store
from mpiseis.formats.atomic import replacing
from mpiseis.formats.results.axes import describe
from mpiseis.formats.results.checkpoint import Checkpoints, Migration
from mpiseis.formats.results.hdf5 import Datasets, Distributed, write_hdf5
from mpiseis.formats.results.lock import FolderLock
from mpiseis.formats.results.outputs import (
    REPORT,
    RESULT,
    STOPPED_MARK,
    check_inputs_survive,
    check_result_survives,
    check_room,
    on_one_disk,
)
from mpiseis.formats.results.publishing import Move, Outputs, move
from mpiseis.parallel import Comm, allreduce_max, on_each, on_root
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.fingerprint import Fingerprint
from mpiseis.parallel.ledger import Ledger
from mpiseis.parallel.memory import memory_budget
from mpiseis.parallel.metered import Metered
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.process import StopSignals
from mpiseis.report.page import Opening, Page, Part
from mpiseis.runs.schema import Job
from mpiseis.runs.visible import visible_inputs
from mpiseis.survey import Array

CHECKPOINT_SHARE = 0.03  # of a run's time: the most to spend on writing checkpoints


class DryRun(Exception):
    """Ends a workflow once its plan is printed."""


class Session(Monitor):
    """One run of one command. It is the method's monitor, and passes words on to `display`.

    Results are written in `staging`. A chain also takes up steps that `other` folders hold.
    """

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
        other: Sequence[Path] = (),
    ) -> None:
        self.job, self.command, self.folder = job, command, job.output.dir
        self._written_at = time.monotonic()
        self._started = started or self._written_at
        self.comm = Metered(comm)
        self._ledger = Ledger(self.comm, self._started)
        self._display, self._signals = display, signals
        self._dry_run, self.resume, self._other = dry_run, resume, other
        self._scratch = job.output.scratch_dir or self.folder
        self.store = Store(memory_budget(job.solver.memory_gb, comm), self._scratch)
        self._page = Page(command, job.changed())
        self._lock: FolderLock | None = None
        self._checkpoints: Checkpoints | None = None
        self._steps: dict[str, Checkpoints] = {}
        self._entered: set[str] = set()
        self._restored: State | None = None
        self._unwritten: State | None = None
        self._inputs: list[Path] = []
        self.checkpoint_pattern = f"checkpoint-{command}*.h5"  # of those that a resumed run reuses
        self._outputs, self._migration = Outputs(self.folder, command), Migration()
        self.staging = self._outputs.staging
        self._begun, self._advanced, self._writing_s = False, False, 0.0

    def __enter__(self) -> Self:
        self.lap("Starting")
        on_root(lambda: check_room(self.folder, 0), self.comm)
        if scratch := self.job.output.scratch_dir:
            on_each(lambda: check_room(scratch, 0, "output.scratch_dir"), self.comm)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> bool:
        if self._lock:
            self._outputs.end()
            self._lock.release()
        return kind is DryRun

    def within(self, name: Path, team: Comm, display: Monitor) -> "Session":
        """That of some of the ranks, for a part of the work with checkpoints in its own folder."""
        output = self.job.output.model_copy(update={"dir": self.folder / name})
        solver = self.job.solver.model_copy(update={"memory_gb": self.store.budget / 1e9})
        job = self.job.model_copy(update={"output": output, "solver": solver})
        other = [folder / name for folder in self._other]
        return Session(
            job, self.command, team, display, self._signals, resume=self.resume, other=other
        )

    def take_up(self, name: Path) -> None:
        """Reuse the steps that such a part has done."""
        self._other = [self.folder / name, *(folder / name for folder in self._other)]

    def mark_stopped(self) -> None:
        on_root((self.folder / STOPPED_MARK).touch, self.comm)

    def require(self, *keys: str) -> None:
        """Name the keys whose files will be read, before any is."""
        self._inputs += visible_inputs(self.job, keys, self.comm)

    def declare(
        self,
        files: Sequence[str],
        fingerprint: Fingerprint | None = None,
        spared: Sequence[Path] = (),
        migration: Migration | None = None,
        unwritten: Sequence[str] = (),
    ) -> None:
        """Name the files to write, and those `unwritten` that another job of this command would.

        They must not replace the inputs, nor the files to be `spared`. A fingerprint turns
        checkpoints on.
        """
        read = [*self._inputs, *spared]
        written = [folder / name for folder in (self.folder, self.staging) for name in files]
        on_root(lambda: check_inputs_survive(written, read), self.comm)
        on_root(lambda: check_result_survives(self.folder, self.command, read), self.comm)
        self._outputs = Outputs(self.folder, self.command, [*files, *unwritten], read)
        self._migration = migration or self._migration
        if fingerprint is not None:
            self._checkpoints = self._checkpoints_of(self.command, fingerprint)

    def identify(self, step: str, fingerprint: Fingerprint) -> None:
        self._steps[step] = self._checkpoints_of(f"{self.command}-{step}", fingerprint)

    def _checkpoints_of(self, name: str, fingerprint: Fingerprint) -> Checkpoints:
        return Checkpoints(
            self.folder, name, fingerprint, self.comm, self.store, self._migration, self._other
        )

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """Make every check that can come before the long work."""
        self._display.begin(plan_for)
        plan = plan_for(self.comm.size)
        for line in on_root(plan.describe, self.comm) if self._dry_run else ():
            self.note(line)
        plan.check_fits(self.store.budget)
        self._check_room(plan)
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
            self._move(self._outputs.begin)
        if not self._steps:
            self._read_checkpoint()
        elif self.resume and not self._other and not on_root(self._stored_bytes, self.comm):
            self.note("There is no checkpoint to resume from; starting afresh.")
        if self._dry_run:
            self.note("The input passes all checks. Nothing was run or written.")
            raise DryRun
        self._begun = True
        self.lap("Reading and checking")

    def _check_room(self, plan: Plan) -> None:
        """The ranks of a node share its scratch folder, and all share one in the output folder."""
        comm, scratch = self.comm, self._scratch
        beside = on_root(lambda: on_one_disk(scratch, self.folder), comm)
        nodes = comm.allgather(MPI.Get_processor_name())
        sharing = comm.size if beside else nodes.count(nodes[comm.rank])
        room = "output.scratch_dir", "scratch files"
        if plan.scratch:
            on_each(lambda: check_room(scratch, sharing * plan.scratch, *room), comm)

        def for_results() -> None:
            taken = self._stored_bytes() * self.resume
            check_room(self.folder, max(plan.disk - taken, 0) + beside * comm.size * plan.scratch)

        on_root(for_results, comm)

    def _stored_bytes(self) -> int:
        patterns = self.checkpoint_pattern, f"gun-*/{self.checkpoint_pattern}"
        return sum(path.stat().st_size for each in patterns for path in self.folder.glob(each))

    def _read_checkpoint(self) -> None:
        self._restored = None
        if self._checkpoints and (self.resume or self._other):
            self._restored = self._checkpoints.read(self, own=self.resume)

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
        if not (number := allreduce_max(self._signals.received, self.comm)):
            return
        stopped = f"stopped by {signal.Signals(number).name}."
        if self._checkpoints is None and not self._steps:
            raise Interrupted(f"{stopped} `{self.command}` keeps no checkpoint.", resumable=False)
        if self._advanced:  # else go on to the first state, so that every requeued run gets further
            self.checkpoint()
            self.mark_stopped()
            raise Interrupted(
                f"{stopped} Continue from the checkpoint with --resume.", resumable=True
            )

    def enter(self, step: str) -> None:
        self.checkpoint()
        self._checkpoints, self._restored = self._steps.get(step), None
        if step not in self._entered:
            self._entered.add(step)
            self._read_checkpoint()
        self.lap("Checkpoints" if self._begun else "Reading and checking")

    def keep(self, state: State) -> None:
        self._unwritten, self._advanced, self._restored = state, True, None
        waited, least = time.monotonic() - self._written_at, self.job.output.checkpoint_interval_s
        if self.comm.bcast(not least or waited >= max(least, self._writing_s / CHECKPOINT_SHARE)):
            self.checkpoint()

    def restore(self) -> State | None:
        return self._restored

    def checkpoint(self) -> None:
        """Write the last state that was kept. One from before `begin` waits until after it."""
        if not self._begun:
            return
        if self._checkpoints and self._unwritten:
            begun = time.monotonic()
            self._check_finite([*self._unwritten.distributed.values()])
            self._checkpoints.write(self._unwritten)
            self._writing_s = time.monotonic() - begun
        self._unwritten, self._written_at = None, time.monotonic()

    def hand_over(self) -> Path:
        """Put what is staged in its place early, unless an earlier run's files lie there.

        Returns the folder that then holds it.
        """
        if not on_root(lambda: self._outputs.alone, self.comm):
            return self.staging
        on_root(self._outputs.publish, self.comm)
        return self.folder

    def retire(self) -> None:
        """Move the folder's report and result away, since they are no longer true."""
        self._move(lambda: self._outputs.last_result(keep=True))

    def _move(self, find: Callable[[], list[Move]]) -> None:
        moves = self._announced(find)
        on_root(lambda: move(moves), self.comm)

    def _announced(self, find: Callable[[], list[Move]]) -> list[Move]:
        moves = on_root(find, self.comm)
        for each in moves:
            if each.note:
                self.note(each.note)
        return moves

    def finish(
        self,
        datasets: Datasets,
        facts: Mapping[str, Any],
        copies: Callable[[], None],
        sections: Sequence[Part],
        opening: Opening | None = None,
        found: Mapping[str, Any] | None = None,
    ) -> None:
        """Write result.h5 with the facts as attributes, the SEG-Y copies and the report.

        All ranks call `copies`; they share the drawing of the `sections`. `found` are the values
        that the run took for keys that the job leaves open.
        """
        self._check_finite([d.rows if isinstance(d, Distributed) else d for d in datasets.values()])
        self.checkpoint()
        memory = allreduce_max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, self.comm)
        facts = {**facts, "ranks": self.comm.size, "peak_memory_gb": round(memory / 1e9, 3)}
        phases = self._ledger.summary()
        stamp = {
            "command": self.command,
            "job": json.dumps(self.job.model_dump(mode="json")),
            "timings_s": json.dumps({name: sum(seconds) for name, seconds in phases.items()}),
            "phases_s": json.dumps({name: seconds._asdict() for name, seconds in phases.items()}),
        }
        write_hdf5(self.staging / RESULT, datasets, stamp | facts, self.comm, describe=describe)
        copies()
        moves = self._announced(lambda: self._outputs.outdated() + self._outputs.in_the_way())
        self.lap("Writing")

        comm = self.comm
        drawn = comm.gather([section.html() for section in sections[comm.rank :: comm.size]])
        self.lap("Drawing the report")
        page = replace(
            self._page, phases=self._ledger.summary(), facts=facts, opening=opening,
            found=found or {},
        )  # fmt: skip

        def report() -> None:
            assert drawn is not None
            ordered = [drawn[k % comm.size][k // comm.size] for k in range(len(sections))]
            with replacing(self.staging / REPORT) as unfinished:
                html = replace(page, sections=ordered).html()
                unfinished.write_text(html, encoding="utf-8", errors="replace")
            self._outputs.publish(moves)

        on_root(report, self.comm)
        seconds = math.ceil(time.monotonic() - self._started)
        self.note(f"Done in {seconds} s. Open {self.folder.resolve() / REPORT}")

    def _check_finite(self, arrays: Sequence[Array]) -> None:
        parts = (a[part] for a in arrays if not a.dtype.names for part in self.store.along(a))
        if allreduce_max(int(not all(np.isfinite(part).all() for part in parts)), self.comm):
            raise NumericalError(
                "The run produced values that are not finite, so earlier results were left as they "
                "were. Check the data for spikes and the model for extreme values."
            )
