"""A command's checkpoints in its output folder: when they are written, and which is resumed."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mpiseis.common import Monitor, Store, caution, note
from mpiseis.common.arrays import arrays_in
from mpiseis.common.checkpoint import Checkpoint, Key
from mpiseis.formats.results.checkpoint import (
    CHECKPOINT_VERSION,
    Damaged,
    Stamp,
    read_arrays,
    read_stamp,
    write_checkpoint,
)
from mpiseis.formats.results.codec import decode, encode
from mpiseis.formats.results.publishing import free_name
from mpiseis.parallel import Comm, allreduce_sum, on_root
from mpiseis.parallel.collectives import check_finite
from mpiseis.runs.migrations import Migrations

T = TypeVar("T")

WRITING_SHARE = 0.03  # of a run's time: the most to spend on the states between iterations
NAMED = 3  # the most reasons that are given for repeating a step
AGES = "", "-previous"


@dataclass(eq=False)
class CheckpointFolder:
    """Where a `command` writes its checkpoints, once it has `begun`, at most once an `interval_s`.

    It resumes from those in the `sources`, which are folders. Those of earlier versions are
    converted by the `migrations`. A key limits the disk space in multiples of the `input_bytes`,
    unless the checkpoints are `shared` with other runs.
    """

    path: Path
    command: str
    sources: Sequence[Path]
    interval_s: float
    comm: Comm
    store: Store
    monitor: Monitor
    lap: Callable[[str], None]  # charges the time since the last call to a stage
    migrations: Migrations | None = None
    input_bytes: float = math.inf
    shared: bool = False
    begun: bool = False
    advanced: bool = False  # whether this run has kept anything
    unwritten: list["FileCheckpoint"] = field(default_factory=list)

    def __call__(self, key: Key) -> Checkpoint:
        return FileCheckpoint(key, self)

    def flush(self) -> None:
        while self.begun and self.unwritten:
            self.unwritten[0].write()

    def paths(self, step: str, folder: Path) -> list[Path]:
        """The newest checkpoint of a step, and the one before it."""
        name = step if step == self.command else f"{self.command}-{step}"
        return [folder / f"checkpoint-{name}{age}.h5" for age in AGES]


class FileCheckpoint(Checkpoint):
    """One step's checkpoint. At every moment, its newest file or the one before it is whole."""

    def __init__(self, key: Key, folder: CheckpointFolder) -> None:
        self._key, self._folder = key, folder
        self._own = folder.paths(key.name, folder.path)
        self._value: Any = None
        self._extends = False
        self._damaged: list[Path] = []
        self._due = time.monotonic() + folder.interval_s

    def keep(self, value: Any, extends: bool = False) -> None:
        folder = self._folder
        if not self._has_room(value):
            return
        if self._key.count and self._extends and not extends:
            self.flush()  # a longer run will go on from there, so it stays as the previous one
        if self not in folder.unwritten:
            folder.unwritten.append(self)
        self._value, self._extends, folder.advanced = value, extends, True
        if folder.comm.bcast(time.monotonic() >= self._due):
            self.flush()

    def _has_room(self, value: Any) -> bool:
        folder, room = self._folder, self._key.room * self._folder.input_bytes
        if folder.shared or math.isinf(room):
            return True

        def taken() -> int:
            paths = folder.path.glob(f"checkpoint-{folder.command}-*.h5")
            return sum(path.stat().st_size for path in paths)

        size = allreduce_sum(sum(array.nbytes for array in arrays_in(value)), folder.comm)
        return on_root(taken, folder.comm) + size <= room

    def flush(self) -> None:
        self._folder.flush()

    def discard(self) -> None:
        self._value = None
        with suppress(ValueError):
            self._folder.unwritten.remove(self)

    def write(self) -> None:
        folder, begun = self._folder, time.monotonic()
        check_finite(self._value, folder.store, folder.comm)
        datasets = encode(self._value, folder.store, folder.comm)
        stamp = Stamp(CHECKPOINT_VERSION, dict(self._key.marks), self._extends)
        write_checkpoint(self._own[0], datasets, stamp, folder.comm, self._make_room)
        folder.lap("Checkpoints")
        self.discard()
        now = time.monotonic()
        if folder.interval_s:
            self._due = now + max(folder.interval_s, (now - begun) / WRITING_SHARE)

    def _make_room(self) -> None:
        """Keep the last whole checkpoint as the previous one, and damaged ones under new names."""
        while self._damaged:
            path = self._damaged.pop()
            path.replace(free_name(path.with_name(f"damaged-{path.name}")))
        with suppress(FileNotFoundError):
            self._own[0].replace(self._own[1])

    def restore(self, kind: type[T]) -> T | None:
        """The newest value that is whole and has this key, split over this run's ranks."""
        key, folder, reasons = self._key, self._folder, []
        names = key.name, *(folder.migrations.names(key.name) if folder.migrations else ())
        paths = [p for place in folder.sources for n in names for p in folder.paths(n, place)]
        for path in on_root(lambda: list(filter(Path.exists, paths)), folder.comm):
            try:
                value, differences = self._read(path, kind)
            except Damaged:
                self._skip_damaged(path)
                continue
            if value is not None:
                folder.monitor.report(
                    note("resumed", f"Resuming from {path}, which holds {key.title}.")
                )
                return value
            if differences:
                reasons.append(differences)
        if reasons:
            closest = min(reasons, key=len)
            named = "; ".join(closest[:NAMED])
            more = f"; and {len(closest) - NAMED} more" if len(closest) > NAMED else ""
            folder.monitor.report(note("repeated", f"Repeating {key.title}: {named}{more}."))
        return None

    def _read(self, path: Path, kind: type[T]) -> tuple[T | None, list[str]]:
        """The file's value, or else the differences that forbid its use."""
        key, folder = self._key, self._folder
        stamp = on_root(partial(read_stamp, path), folder.comm)
        own_name = path.name in (each.name for each in self._own)
        migrations = folder.migrations if stamp.version < CHECKPOINT_VERSION else None
        if migrations:
            stamp = migrations.stamp(stamp, key)
        elif stamp.version < CHECKPOINT_VERSION or not own_name:
            return None, []
        if differences := key.differences(stamp.marks, stamp.extends):
            return None, differences
        arrays = read_arrays(path, folder.store, folder.comm)
        if not migrations:
            return decode(arrays, kind, folder.store, folder.comm), []
        value = migrations.value(key.name, stamp.version, arrays, path.parent)
        if value is not None and migrations.is_borrowed(key.name):
            self.keep(value)  # its file is another step's, which will replace it
            self.flush()
        return value, []

    def _skip_damaged(self, path: Path) -> None:
        text = f"{path} is damaged, so it is not used."
        if path in self._own:
            self._damaged.append(path)
            text += f" It will be kept as damaged-{path.name}."
        self._folder.monitor.report(caution("damaged-checkpoint", text))
