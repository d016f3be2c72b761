"""Checkpoints: a method's state, with a fingerprint of the data and settings that led to it."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.formats.atomic import unused
from mpiseis.formats.results.hdf5 import Distributed, write_hdf5
from mpiseis.parallel import Comm, blocks, on_each, on_root
from mpiseis.parallel.collectives import pieces
from mpiseis.parallel.fingerprint import Fingerprint
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.survey import Array

CHECKPOINT_VERSION = 3  # `workflows.migration` says how the earlier ones differ
NAMED = 3  # of the reasons why a step is repeated


class _Damaged(ValueError):
    """Every byte of the file can be read, and it is no checkpoint."""


class Migration:
    """Turns what an earlier version stored into what this one would have. This one changes nothing.

    All ranks call each method together.
    """

    def marks(self, version: int, theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
        return theirs

    def state(self, version: int, state: State) -> State:
        return state


class Checkpoints:
    """The newest checkpoint of one command or step in a folder, and the one before it.

    Those in `other` folders are read too, but never written. Rank 0 alone opens them, so a node
    that sees the folder late or not at all does no harm.
    """

    def __init__(
        self,
        folder: Path,
        name: str,
        fingerprint: Fingerprint,
        comm: Comm,
        store: Store,
        migration: Migration | None = None,
        other: Sequence[Path] = (),
    ) -> None:
        self.newest, self.previous = self._own = _paths(folder, name)
        self._other = [each / self.newest.name for each in other]
        self._fingerprint, self._comm, self._store = fingerprint, comm, store
        self._migration = migration or Migration()
        self._damaged: list[Path] = []

    def write(self, state: State) -> None:
        """At every moment, one of the two files is whole."""
        datasets = {
            f"distributed/{name}": Distributed(rows, self._store)
            for name, rows in state.distributed.items()
        }
        shared = {f"shared/{name}": values for name, values in state.shared.items()}
        attributes = {
            "fingerprint": json.dumps(self._fingerprint.marks),
            "format_version": CHECKPOINT_VERSION,
        }
        write_hdf5(self.newest, {**datasets, **shared}, attributes, self._comm, self._make_room)

    def _make_room(self) -> None:
        """Keep the last whole checkpoint as the previous one, and damaged ones under new names."""
        while self._damaged:
            _set_aside(self._damaged.pop())
        with suppress(FileNotFoundError):
            self.newest.replace(self.previous)

    def read(self, monitor: Monitor, own: bool = True) -> State | None:
        """The newest state that is whole and has this fingerprint, split over this run's ranks."""
        paths, reasons = self._own * own + self._other, []
        title = self._fingerprint.title
        for path in on_root(lambda: list(filter(Path.exists, paths)), self._comm):
            try:
                version, marks = on_root(partial(_stamp, path), self._comm)
                if differences := self._differences(path, version, marks):
                    reasons.append(differences)
                    continue
                state = self._load(path)
            except _Damaged:
                self._damaged += [path] * (path in self._own)
                kept = " It is kept as damaged-*." * (path in self._own)
                monitor.warn(f"{path} is damaged and is passed over.{kept}")
            else:
                monitor.note(f"Resuming from {path}{f', which holds {title}' * bool(title)}.")
                old = version < CHECKPOINT_VERSION
                return self._migration.state(version, state) if old else state
        if reasons:
            closest = min(reasons, key=len)
            more = f"; and {len(closest) - NAMED} more" * (len(closest) > NAMED)
            monitor.note(f"Repeating {title or 'the work'}: {'; '.join(closest[:NAMED])}{more}.")
        elif not title:
            monitor.note(f"There is no {self.newest.name} to resume from; starting afresh.")
        return None

    def _differences(self, path: Path, version: int, theirs: dict[str, Any]) -> list[str]:
        if version > CHECKPOINT_VERSION:
            raise InputError(f"{path} was written by a newer mpiseis. Upgrade, or drop --resume.")
        if version < CHECKPOINT_VERSION:
            theirs = self._migration.marks(version, theirs, self._fingerprint.as_stored)
        differences = self._fingerprint.differences(theirs)
        if any(name in self._fingerprint.binding for name in differences):
            raise InputError(
                f"{path} comes from another job: {'; '.join(differences.values())}. Undo the "
                "change, choose another output.dir, or drop --resume to start afresh."
            )
        return list(differences.values())

    def _load(self, path: Path) -> State:
        comm, store = self._comm, self._store

        def contents() -> tuple[dict[str, Array], dict[str, Any]]:
            with _opened(path) as file:
                shared = {name: data[...] for name, data in file["shared"].items()}
                split = file["distributed"].items() if "distributed" in file else ()
                # By name, since mpi4py refuses a type that spells out its byte order, as h5py's do.
                return shared, {name: (data.shape, data.dtype.name) for name, data in split}

        shared, kinds = on_root(contents, comm)
        distributed = {}
        for name, (shape, kind) in kinds.items():
            own = blocks(shape[0], comm.size)[comm.rank]
            make = partial(store.zeros, (own.stop - own.start, *shape[1:]), kind, spill_first=True)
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


def last_stamp(folder: Path, name: str) -> tuple[int, dict[str, Any]]:
    """The version and marks of the newest checkpoint that opens. Without one, no marks."""
    for path in _paths(folder, name):
        with suppress(_Damaged):
            if path.exists():
                return _stamp(path)
    return CHECKPOINT_VERSION, {}


def _set_aside(path: Path) -> None:
    path.replace(*unused(lambda number: [path.with_name(f"damaged-{number}-{path.name}")]))


def _paths(folder: Path, name: str) -> list[Path]:
    return [folder / f"checkpoint-{name}{age}.h5" for age in ("", "-previous")]


def _stamp(path: Path) -> tuple[int, dict[str, Any]]:
    """A checkpoint's version and marks."""
    with _opened(path) as file:
        return int(file.attrs["format_version"]), json.loads(file.attrs["fingerprint"])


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
