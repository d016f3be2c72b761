"""Checkpoints: a method's state, with a fingerprint of the data and settings that led to it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.io.atomic import replacing_on_root
from mpiseis.io.result import Distributed, own_rows, write_hdf5
from mpiseis.parallel import Comm, on_root
from mpiseis.progress.monitor import Monitor, State

CHECKPOINT_VERSION = 2  # arrays of traces are bands; in version 1 they were whole cubes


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
    """The newest checkpoint of one command in a folder, and the one before it."""

    def __init__(
        self, folder: Path, command: str, fingerprint: Fingerprint, comm: Comm, store: Store
    ) -> None:
        self.newest = folder / f"checkpoint-{command}.h5"
        self.previous = folder / f"checkpoint-{command}-previous.h5"
        self._fingerprint, self._comm, self._store = fingerprint, comm, store
        self._rotate, self.version = True, CHECKPOINT_VERSION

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
        with replacing_on_root(self.newest, self._comm.rank) as partial:
            write_hdf5(partial, {**datasets, **shared}, attributes, self._comm)
            if partial and self._rotate:
                with suppress(FileNotFoundError):
                    self.newest.replace(self.previous)
        self._rotate = True

    def read(self, monitor: Monitor) -> State | None:
        """The newest state that is whole, split over this run's ranks."""
        found = on_root(lambda: [p for p in (self.newest, self.previous) if p.exists()], self._comm)
        for path in found:
            try:
                loaded = self._load(path)
            except (OSError, KeyError, RuntimeError, json.JSONDecodeError):
                loaded = None
            if all(self._comm.allgather(loaded is not None)):
                assert loaded is not None
                self._check(path, *loaded[1:])
                monitor.note(f"Resuming from {path}.")
                return loaded[0]
            self._rotate &= path != self.newest  # or it would replace the only good one
            monitor.warn(f"{path} is damaged and is passed over.")
        monitor.note(f"There is no {self.newest.name} to resume from; starting afresh.")
        return None

    def _load(self, path: Path) -> tuple[State, int, dict[str, Any]]:
        with h5py.File(path, "r", locking=False) as file:
            state = State(
                {
                    name: own_rows(data, self._comm, self._store)
                    for name, data in file["distributed"].items()
                },
                {name: data[...] for name, data in file["shared"].items()},
            )
            return state, file.attrs["format_version"], json.loads(file.attrs["fingerprint"])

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
