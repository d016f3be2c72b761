"""Checkpoints: a method's state, with a fingerprint of the data and settings that led to it."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.io.result import Distributed, write_hdf5
from mpiseis.parallel import Comm, blocks, on_each, on_root
from mpiseis.parallel.collectives import pieces
from mpiseis.progress.monitor import Monitor, State
from mpiseis.survey import Array

CHECKPOINT_VERSION = 2  # arrays of traces are bands; in version 1 they were whole cubes


class _Damaged(ValueError):
    """Every byte of the file can be read, and it is no checkpoint."""


@dataclass(frozen=True)
class Fingerprint:
    """What must be the same for a run to go on from a checkpoint, by name.

    `former` are marks as version 1 had them, and are worked out only if such a file is met.
    """

    marks: Mapping[str, Any]
    former: Mapping[str, Callable[[], Any]] = field(default_factory=dict)

    def __or__(self, marks: Mapping[str, Any]) -> "Fingerprint":
        return Fingerprint({**self.marks, **marks}, self.former)

    def as_released(self) -> "Fingerprint":
        return Fingerprint({**self.marks, **{key: mark() for key, mark in self.former.items()}})

    def differences(self, theirs: Mapping[str, Any]) -> list[str]:
        """A mark that only one side has cannot differ, so a later release may add some."""
        ours = json.loads(json.dumps(self.marks))
        return [
            f"{key} was {theirs[key]}, and is now {mark}"
            for key, mark in ours.items()
            if theirs.get(key, mark) != mark
        ]


class Checkpoints:
    """The newest checkpoint of one command in a folder, and the one before it.

    Rank 0 alone opens them, so a node that sees the folder late or not at all does no harm.
    """

    def __init__(
        self, folder: Path, command: str, fingerprint: Fingerprint, comm: Comm, store: Store
    ) -> None:
        self.newest = folder / f"checkpoint-{command}.h5"
        self.previous = folder / f"checkpoint-{command}-previous.h5"
        self._fingerprint, self._comm, self._store = fingerprint, comm, store
        self._damaged: list[Path] = []
        self.version = CHECKPOINT_VERSION

    def write(self, state: State) -> None:
        """At every moment, one of the two files is whole."""
        datasets = {
            f"distributed/{name}": Distributed(rows, self._store)
            for name, rows in state.distributed.items()
        }
        shared = {f"shared/{name}": values for name, values in state.shared.items()}
        attributes = {
            "fingerprint": json.dumps(self._fingerprint.marks),
            "format_version": self.version,
        }
        write_hdf5(self.newest, {**datasets, **shared}, attributes, self._comm, self._make_room)

    def _make_room(self) -> None:
        """Keep the last whole checkpoint as the previous one, and damaged ones under new names."""
        while self._damaged:
            path = self._damaged.pop()
            names = (path.with_name(f"damaged-{number}-{path.name}") for number in count(1))
            path.replace(next(name for name in names if not name.exists()))
        with suppress(FileNotFoundError):
            self.newest.replace(self.previous)

    def stored_bytes(self) -> int:
        """For rank 0 alone, as is `discard_outdated`."""
        return sum(path.stat().st_size for path in (self.newest, self.previous) if path.exists())

    def discard_outdated(self) -> None:
        """Delete those of another job. One that cannot be read is left for `read` to judge."""
        for path in (self.newest, self.previous):
            with suppress(ValueError, OSError):
                with _opened(path) as file:
                    marks = json.loads(file.attrs["fingerprint"])
                if self._fingerprint.differences(marks):
                    path.unlink()

    def read(self, monitor: Monitor) -> State | None:
        """The newest state that is whole, split over this run's ranks."""
        found = on_root(lambda: [p for p in (self.newest, self.previous) if p.exists()], self._comm)
        for path in found:
            try:
                state = self._load(path)
            except _Damaged:
                self._damaged.append(path)
                monitor.warn(f"{path} is damaged and is passed over. It is kept as damaged-*.")
            else:
                monitor.note(f"Resuming from {path}.")
                return state
        monitor.note(f"There is no {self.newest.name} to resume from; starting afresh.")
        return None

    def _load(self, path: Path) -> State:
        comm, store = self._comm, self._store

        def contents() -> tuple[int, dict[str, Any], dict[str, Array], dict[str, Any]]:
            with _opened(path) as file:
                shared = {name: data[...] for name, data in file["shared"].items()}
                # By name, since mpi4py refuses a type that spells out its byte order, as h5py's do.
                kinds = {name: (d.shape, d.dtype.name) for name, d in file["distributed"].items()}
                marks = json.loads(file.attrs["fingerprint"])
                return int(file.attrs["format_version"]), marks, shared, kinds

        version, marks, shared, kinds = on_root(contents, comm)
        self._check(path, version, marks)
        distributed = {}
        for name, (shape, kind) in kinds.items():
            own = blocks(shape[0], comm.size)[comm.rank]
            make = partial(store.zeros, (own.stop - own.start, *shape[1:]), kind, seldom=True)
            distributed[name] = rows = on_each(make, comm)
            if comm.rank:
                for part in store.along(rows):
                    for piece in pieces(rows[part]):
                        comm.Recv(piece, 0)
            on_root(partial(self._deal, path, name, shape[0], rows), comm)
        return State(distributed, shared)

    def _deal(self, path: Path, name: str, length: int, own: Array) -> None:
        """Give each rank its block of an array, or zeros once reading it has failed."""
        comm, failure = self._comm, None
        for rank, block in enumerate(blocks(length, comm.size)):
            for part in self._store.stretches(block.stop - block.start, own[:1].nbytes):
                rows = np.zeros_like(own, shape=(part.stop - part.start, *own.shape[1:]))
                try:
                    if failure is None:
                        with _opened(path) as file:
                            first = block.start + part.start
                            rows[...] = file[f"distributed/{name}"][first : first + len(rows)]
                except ValueError as error:
                    failure = error
                if rank == 0:
                    own[part] = rows
                for piece in pieces(rows) if rank else ():
                    comm.Send(piece, rank)
        if failure:
            raise failure

    def _check(self, path: Path, version: int, theirs: dict[str, Any]) -> None:
        if version > CHECKPOINT_VERSION:
            raise InputError(f"{path} was written by a newer mpiseis. Upgrade, or drop --resume.")
        if version < self.version:  # the run goes on as it began, and so do its checkpoints
            self.version, self._fingerprint = version, self._fingerprint.as_released()
        if differences := self._fingerprint.differences(theirs):
            raise InputError(
                f"{path} comes from another job: {'; '.join(differences)}. Undo the change, choose "
                "another output.dir, or drop --resume to start afresh."
            )


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """A checkpoint to read from. It counts as damaged only if the system can read all of it."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        cause = getattr(error, "errno", None)
        try:
            with path.open("rb") as stream:
                while stream.read(2**22):
                    pass
        except OSError as failure:
            cause = failure.errno
        if cause:
            raise InputError(
                f"{path} cannot be read: {os.strerror(cause)}. Nothing was changed. Run again when "
                "it can be, or drop --resume to start afresh."
            ) from None
        raise _Damaged from None
