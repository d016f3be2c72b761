"""Checkpoints: a method's state, with a fingerprint of the data and settings that led to it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from mpiseis.common.errors import InputError
from mpiseis.io.atomic import replacing_on_root
from mpiseis.io.result import FORMAT_VERSION, Distributed, own_rows, write_hdf5
from mpiseis.parallel import Comm, on_root
from mpiseis.progress.monitor import Monitor, State


class Checkpoints:
    """The newest checkpoint of one command in a folder, and the one before it."""

    def __init__(
        self, folder: Path, command: str, fingerprint: Mapping[str, Any], comm: Comm
    ) -> None:
        self.newest = folder / f"checkpoint-{command}.h5"
        self.previous = folder / f"checkpoint-{command}-previous.h5"
        self._fingerprint, self._comm = json.loads(json.dumps(fingerprint)), comm
        self._rotate = True

    def write(self, state: State) -> None:
        """At every moment, one of the two files is whole."""
        datasets = {
            f"distributed/{name}": Distributed(rows) for name, rows in state.distributed.items()
        }
        shared = {f"shared/{name}": values for name, values in state.shared.items()}
        attributes = {"fingerprint": json.dumps(self._fingerprint)}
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
        monitor.note("There is no checkpoint to resume from; starting afresh.")
        return None

    def _load(self, path: Path) -> tuple[State, int, dict[str, Any]]:
        with h5py.File(path, "r", locking=False) as file:
            state = State(
                {name: own_rows(data, self._comm) for name, data in file["distributed"].items()},
                {name: data[...] for name, data in file["shared"].items()},
            )
            return state, file.attrs["format_version"], json.loads(file.attrs["fingerprint"])

    def _check(self, path: Path, version: int, theirs: dict[str, Any]) -> None:
        if version > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer mpiseis. Upgrade, or drop --resume.")
        differences = [
            f"{key} was {theirs[key]}, and is now {ours}"
            for key, ours in self._fingerprint.items()
            if theirs.get(key, ours) != ours  # a key that a later release adds cannot differ
        ]
        if differences:
            raise InputError(
                f"{path} comes from another job: {'; '.join(differences)}. Undo the change, choose "
                "another output.dir, or drop --resume to start afresh."
            )
