"""What every command does around its chain: guards, signals, timings, and writing the results."""

import json
import math
import resource
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from mpiseis.common import SILENT, Context, Monitor, Plan, Store, report_all
from mpiseis.common.findings import Interrupted, Severity
from mpiseis.common.monitor import Log
from mpiseis.formats.atomic import replacing
from mpiseis.formats.results.checkpoint import any_old
from mpiseis.formats.results.hdf5 import Datasets, write_result
from mpiseis.formats.results.outputs import (
    REPORT,
    RESULT,
    STOPPED_MARK,
    FolderLock,
    check_room,
    on_one_disk,
)
from mpiseis.formats.results.publishing import Move, Outputs, last_part, move
from mpiseis.formats.shared_file import check_shared, checksum_of_file
from mpiseis.parallel import Comm, allreduce_max, on_each, on_root
from mpiseis.parallel.collectives import check_finite
from mpiseis.parallel.memory import counts_as_memory, memory_budget
from mpiseis.parallel.timing import Ledger, Metered
from mpiseis.pipeline.chain import Chain
from mpiseis.process import StopSignals
from mpiseis.qc.verdict import beyond_notes
from mpiseis.report.page import Member, Opening, Page, Part, assets_of
from mpiseis.report.shots import move_shots, remove_shots
from mpiseis.report.viewer import Viewer
from mpiseis.runs.checkpoints import CheckpointFolder
from mpiseis.runs.job import Job, check_visible
from mpiseis.runs.migrations import Migrations

RESUMABLE = "run", "sweep", "epsi", "image", "lsrtm"  # the commands that keep checkpoints
TRIAL = "trial"  # the folder for a try on a part of the line, beside the whole line's results


class DryRun(Exception):
    """Ends a command once it has said what it would cost."""

    def __init__(self, plan_for: Callable[[int], Plan]) -> None:
        self.plan_for = plan_for


@dataclass(frozen=True)
class Launch:
    """How a command was started: on which ranks, with which display, and to do what.

    A `dry_run` checks the input and prints the cost. One that is `planning` ends before even that.
    A run of a sweep or a sail line is a `member` of it.
    """

    comm: Comm
    display: Monitor = SILENT
    signals: StopSignals = field(default_factory=StopSignals)
    resume: bool = False
    dry_run: bool = False
    planning: bool = False
    started: float | None = None
    member: Member | None = None


class Session(Log):
    """One run of one command. It is the chain's monitor, and passes words on to the display.

    Results are written in `staging`. Steps are also taken up from the checkpoints in `others`.
    Files that are `spared` count as inputs, as those of a sweep's other runs do.
    """

    def __init__(
        self,
        job: Job,
        command: str,
        launch: Launch,
        others: Sequence[Path] = (),
        spared: Sequence[Path] = (),
    ) -> None:
        super().__init__(launch.display)
        self.job, self.command, self.launch, self.folder = job, command, launch, job.output.dir
        self._started = launch.started or time.monotonic()
        self.comm = Metered(launch.comm)
        self._ledger = Ledger(self.comm, self._started)
        self._scratch = job.output.scratch_dir or self.folder
        self.store = Store(memory_budget(job.solver.memory_gb, launch.comm), self._scratch)
        sources = [self.folder, *others] if launch.resume else list(others)
        interval_s = job.output.checkpoint_interval_s
        self.checkpoints = CheckpointFolder(
            self.folder, command, sources, interval_s, self.comm, self.store, self, self.lap
        )
        self.spared = list(spared)
        self._outputs = Outputs(self.folder, command, (), (), (), job.part)
        self.staging = self._outputs.staging
        self._lock: FolderLock | None = None

    @classmethod
    def of(cls, job: Job, command: str, launch: Launch) -> "Session":
        """In the job's folder, unless that holds results of which this job tries only a part."""
        folder = job.output.dir
        makers = {command, "run"} if command == "sweep" else {command}
        parts = on_root(lambda: [last_part(folder, maker) for maker in makers], launch.comm)
        if not any(part and job.tries_part_of(part) for part in parts):
            return cls(job, command, launch)
        session = cls(job.in_folder(folder / TRIAL), command, launch)
        session.note(
            f"{folder} holds the results of more of the line. They stay as they are, and those of "
            f"this part go to {session.folder}."
        )
        return session

    def __enter__(self) -> Self:
        self.lap("Starting")
        on_root(lambda: check_room(self.folder, 0), self.comm)
        check_shared(self.folder, self.comm)
        if scratch := self.job.output.scratch_dir:
            on_each(lambda: check_room(scratch, 0, "output.scratch_dir"), self.comm)
        return self

    def __exit__(self, *details: object) -> None:
        if self._lock:
            remove_shots(self.staging)
            self._outputs.end()
            self._lock.release()

    @property
    def context(self) -> Context:
        return Context(self.comm, self)

    def declare(
        self, reads: Sequence[str], writes: Sequence[str], unwritten: Sequence[str] = ()
    ) -> None:
        """Name the keys whose files will be read, and the files that will be written.

        Another job of this command would write those that are `unwritten`.
        """
        read = self.job.paths(*reads) if reads else []
        check_visible(read, self.comm)
        inputs = [*self.spared, *(path for _, path in read)]
        named, names = [path for _, path in self.job.paths()], [*writes, *unwritten]
        self._outputs = Outputs(self.folder, self.command, names, inputs, named, self.job.part)
        on_root(lambda: self._outputs.check_inputs_survive(writes), self.comm)

    def take_up_old_checkpoints(self, chain: Chain) -> None:
        """Call this while the chain still holds its input, by which they are recognised."""
        sources = self.checkpoints.sources
        every = (path for folder in sources for path in folder.glob("checkpoint-*.h5"))
        images = [path for folder in sources for path in self.checkpoints.paths("image", folder)]
        found, of_image = on_root(lambda: (any_old(every), any_old(images)), self.comm)
        if found:
            self.checkpoints.migrations = Migrations(self.command, chain, of_image)

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """Make every check that can come before the long work."""
        if self.launch.planning:
            raise DryRun(plan_for)
        plan = plan_for(self.comm.size)
        for line in on_root(plan.describe, self.comm) if self.launch.dry_run else ():
            self.note(line)
        plan.check_fits(self.store.budget)
        self._check_room(plan)
        memory = memory_budget(None, self.comm)
        report_all(plan.findings(self.comm.size, memory), self)
        if plan.scratch and any(self.comm.allgather(counts_as_memory(self._scratch))):
            self.report(plan.scratch_in_memory(memory))
        if self.launch.dry_run:
            self.note("The input passes all checks. Nothing was run or written.")
            raise DryRun(plan_for)
        on_root(self._take_lock, self.comm)
        self._move(self._outputs.begin)
        if self.launch.resume and not on_root(self._stored_bytes, self.comm):
            self.note("There is no checkpoint to resume from; starting afresh.")
        self.lap("Reading and checking")
        self.checkpoints.begun = True
        self.checkpoints.flush()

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
            taken = self._stored_bytes() if self.launch.resume else 0
            spilled = comm.size * plan.scratch if beside else 0
            check_room(self.folder, max(plan.disk - taken, 0) + spilled)

        on_root(for_results, comm)

    def _stored_bytes(self) -> int:
        folders = {self.folder, *self.checkpoints.sources}
        paths = {path for folder in folders for path in folder.rglob("checkpoint-*.h5")}
        return sum(path.stat().st_size for path in paths)

    def _take_lock(self) -> None:
        self._lock = FolderLock(self.folder)
        (self.folder / STOPPED_MARK).unlink(missing_ok=True)
        remove_shots(self.staging)  # of a run that was killed

    def lap(self, stage: str) -> None:
        """Put the time since the last lap down to a stage."""
        self._ledger.lap(stage)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        super().step(stage, done, total, residual)
        self.lap(stage)
        if not (number := allreduce_max(self.launch.signals.received, self.comm)):
            return
        stopped = f"stopped by {signal.Signals(number).name}."
        if self.command not in RESUMABLE:
            raise Interrupted(f"{stopped} `{self.command}` keeps no checkpoint.", resumable=False)
        if self.checkpoints.advanced:  # else go on, so that every requeued run gets further
            self.checkpoints.flush()
            self.mark_stopped()
            raise Interrupted(f"{stopped} Continue from the checkpoint with --resume.", True)

    def mark_stopped(self) -> None:
        on_root((self.folder / STOPPED_MARK).touch, self.comm)

    def hand_over(self) -> Path:
        """Put what is staged in its place early, unless an earlier run's files lie there.

        Returns the folder that then holds it.
        """
        self._check_staged()
        alone = on_root(lambda: self._outputs.alone, self.comm)
        on_root(self._outputs.publish if alone else self._outputs.record, self.comm)
        return self.folder if alone else self.staging

    def _check_staged(self) -> None:
        """All ranks take the checksums, which would cost rank 0 as much as all the writing."""
        for path in on_root(lambda: list(map(Path.absolute, self._outputs.unchecked())), self.comm):
            self._outputs.checksums[path.name] = checksum_of_file(path, self.comm)

    def retire(self) -> None:
        """Move the folder's report and result away, since they are no longer true."""
        self._move(lambda: self._outputs.in_the_way(keep_result=True))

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
        sections: Sequence[Part],
        opening: Opening | None = None,
        found: Mapping[str, Any] | None = None,
    ) -> None:
        """Write result.h5 with the facts as attributes and the report, and publish all files.

        The ranks share the drawing of the `sections`. `found` are the values that the run took for
        keys that the job leaves open.
        """
        comm = self.comm
        check_finite(list(datasets.values()), self.store, comm)
        memory = allreduce_max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, comm)
        facts = {**facts, "ranks": comm.size, "peak_memory_gb": round(memory / 1e9, 3)}
        phases = self._ledger.summary()
        stamp = {
            "command": self.command,
            "job": json.dumps(self.job.model_dump(mode="json")),
            "timings_s": json.dumps({name: sum(seconds) for name, seconds in phases.items()}),
            "phases_s": json.dumps({name: seconds._asdict() for name, seconds in phases.items()}),
        }
        write_result(self.staging / RESULT, datasets, stamp | facts, comm)
        self._check_staged()
        moves = self._announced(self._outputs.in_the_way)
        self.lap("Writing")
        sections = [
            each.joined(k % comm.size, comm) if isinstance(each, Viewer) and each.split else each
            for k, each in enumerate(sections)
        ]
        drawn = comm.gather([section.html() for section in sections[comm.rank :: comm.size]])
        self.lap("Drawing the report")
        page = Page(
            self.command,
            self.job.changed(),
            notes=[str(each) for each in self.findings if each.severity is Severity.NOTE],
            warnings=[str(each) for each in beyond_notes(self.findings)],
            phases=self._ledger.summary(),
            facts=facts,
            opening=opening,
            found=found or {},
            data=_data_name(self.job) if self.command != "model" else "",
            member=self.launch.member,
            assets=assets_of(sections),
        )

        def report() -> None:
            assert drawn is not None
            ordered = [drawn[k % comm.size][k // comm.size] for k in range(len(sections))]
            with replacing(self.staging / REPORT) as unfinished:
                html = replace(page, sections=ordered).html()
                unfinished.write_text(html, encoding="utf-8", errors="replace")
            move_shots(self.staging, self.folder)
            self._outputs.publish(moves)

        on_root(report, comm)
        seconds = math.ceil(time.monotonic() - self._started)
        self.note(f"Done in {seconds} s. Open {self.folder.resolve() / REPORT}")


def _data_name(job: Job) -> str:
    names = [path.name for _, path in job.paths("data.path")]
    return f"{names[0]} to {names[-1]}" if len(names) > 1 else "".join(names)
