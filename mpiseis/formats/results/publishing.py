"""How a command's files reach the output folder: all together, and with nobody's work lost.

The folder has a record of the checksums of all files that were written there. A file is replaced
only if the record shows it as this command's. Any other is renamed, and an input is never moved.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, count, product
from pathlib import Path
from typing import Any, NamedTuple

from mpiseis.common import InputError
from mpiseis.formats.content import open_hdf5
from mpiseis.formats.results.hdf5 import command_of
from mpiseis.formats.results.outputs import REPORT, RESULT
from mpiseis.formats.shared_file import checksum_of_file

EARLIER, RECORD = "earlier", ".written.jsonl"


class Move(NamedTuple):
    """A file at `path` that is renamed `to` another, or else deleted, and a `note` for the log."""

    path: Path
    to: Path | None
    note: str = ""


class Entry(NamedTuple):
    """A line of the record: the checksums of the `files` of a `command` on a `part` of the line.

    They are `waiting` if they were left in the staging folder, where a user may look at them.
    """

    command: str
    part: dict[str, Any]
    files: dict[str, str]
    waiting: bool


def read_record(folder: Path) -> list[Entry]:
    entries = []
    with suppress(FileNotFoundError, NotADirectoryError):
        for line in (folder / RECORD).read_text("utf-8", "replace").splitlines():
            with suppress(ValueError):  # the job that wrote this line was killed meanwhile
                entries.append(Entry(**json.loads(line)))
    return entries


def last_part(folder: Path, command: str) -> dict[str, Any] | None:
    """The keys of [data] with which a command last wrote files that are still in a folder."""
    checkpoints = any(folder.glob(f"checkpoint-{command}*.h5"))
    for entry in reversed(read_record(folder)):
        results = any((folder / name).exists() for name in entry.files)
        if entry.command == command and (results or checkpoints):
            return entry.part
    if command_of(folder / RESULT) != command:
        return None
    with open_hdf5(folder / RESULT) as file:  # from before there was a record
        return dict(json.loads(file.attrs["job"])["data"])


class Outputs:
    """The files of these `names` that a `command` may write in a `folder`. Only rank 0 uses this.

    They are written in `staging`, and take their places once they are whole. So a run that fails or
    is stopped leaves the last finished one as it was. The `inputs` are never moved. Nor are the
    files that the job has `named` for other commands, unless they are as this one wrote them.
    """

    def __init__(
        self,
        folder: Path,
        command: str,
        names: Sequence[str],
        inputs: Sequence[Path],
        named: Sequence[Path],
        part: dict[str, Any],
    ) -> None:
        self._folder, self._command, self._part = folder, command, part
        self._names = [*dict.fromkeys(names), RESULT, REPORT]
        self._inputs = {path.resolve() for path in inputs}
        self._named = {path.resolve() for path in named}
        self.staging = folder / f"unfinished-{command}"
        self.checksums: dict[str, str] = {}  # of the files that this run has staged

    @cached_property
    def _record(self) -> list[Entry]:
        """The record as it was before this run."""
        return read_record(self._folder)

    def check_inputs_survive(self, names: Sequence[str]) -> None:
        """Refuse a job that would write one of these files where an input lies."""
        for folder, name in product((self._folder, self.staging), (*names, RESULT, REPORT)):
            if self._is_input(folder / name):
                raise InputError(
                    f"This job would write over its own input {folder / name}. Change output.dir, "
                    "or name a copy of that file."
                )

    def begin(self) -> list[Move]:
        """Make the staging folder, and list what an unfinished run has left in it."""
        own = (entry for entry in self._record if entry.command == self._command)
        waiting = {name: entry.waiting for entry in own for name in entry.files}
        self.staging.mkdir(exist_ok=True)
        inputs = {name: "" for name in self._names if self._is_input(self.staging / name)}
        self._append(Entry(self._command, self._part, inputs, waiting=True))
        moves = [Move(path, None) for path in self.staging.glob(".*.partial-*")]
        for path in self._staged():
            seen = waiting.get(path.name, not self._record)
            moves.append(self._vacated(path) if seen else Move(path, None))
        return moves

    def end(self) -> None:
        with suppress(OSError):  # it stays if it holds anything
            self.staging.rmdir()

    def unchecked(self) -> list[Path]:
        """The staged files that are not among the `checksums` yet."""
        return [path for path in self._staged() if path.name not in self.checksums]

    def record(self, waiting: bool = True) -> None:
        """Enter the staged files in the record, from when on they may be edited."""
        self.checksums |= {path.name: checksum_of_file(path) for path in self.unchecked()}
        self._append(Entry(self._command, self._part, self.checksums, waiting))

    def _append(self, entry: Entry) -> None:
        with (self._folder / RECORD).open("a", encoding="utf-8") as file:
            file.write(f"\n{json.dumps(entry._asdict())}")

    @property
    def alone(self) -> bool:
        """Whether the folder has no file of an earlier run that this one's would lie beside."""
        return all(map(self._is_input, self._older()))

    def in_the_way(self, keep_result: bool = False) -> list[Move]:
        """What must happen to the folder's older files, so that none is taken for this run's."""
        staged, moves = {path.name for path in self._staged()} | {REPORT}, []
        for path in self._older():
            if path.name in staged and not keep_result:
                moves.append(self._vacated(path))
            elif self._is_input(path):
                moves.append(Move(path, path, f"{path} is not from this run."))
            elif self._maker(path) == self._command or self._from_before_record():
                moves.append(self._to_earlier(path))
            elif path.name in (RESULT, REPORT):
                moves.append(self._vacated(path))
            else:
                moves.append(Move(path, path, f"{path} is not from this run."))
        return moves

    def publish(self, moves: Sequence[Move] = ()) -> None:
        """Make the `moves`, and then put the staged files in their places.

        The old report goes first and the new one comes last, so neither is ever beside the other
        run's files.
        """
        self.record(waiting=False)
        move(moves)
        for path in self._staged():
            path.replace(self._folder / path.name)

    def _staged(self) -> list[Path]:
        paths = (self.staging / name for name in self._names)
        return [path for path in paths if path.exists() and not self._is_input(path)]

    def _older(self) -> list[Path]:
        """The folder's files under our names, the report first, that this run has not put there."""
        published = self.checksums.keys() - {path.name for path in self._staged()}
        paths = (self._folder / name for name in reversed(self._names) if name not in published)
        return [path for path in paths if path.exists()]

    def _is_input(self, path: Path) -> bool:
        if path.resolve() in self._named - self._inputs and path.exists():
            return self._maker(path) != self._command and not self._from_before_record()
        return path.resolve() in self._inputs

    @property
    def _has_record(self) -> bool:
        return any(entry.files and not entry.waiting for entry in self._record)

    def _from_before_record(self) -> bool:
        """Whether a version that kept no record last ran this command here."""
        return not self._has_record and command_of(self._folder / RESULT) == self._command

    def _maker(self, path: Path) -> str | None:
        """The command that wrote exactly these bytes, if one did."""
        written = checksum_of_file(path)
        makers = [entry.command for entry in self._record if written in entry.files.values()]
        return self._command if self._command in makers else next(iter(makers), None)

    def _vacated(self, path: Path) -> Move:
        """Delete a file that is this command's own, and rename any other."""
        maker = self._maker(path)
        if maker == self._command:
            return Move(path, None)
        if maker is None and self._from_before_record():
            return self._to_earlier(path)
        if maker is None and not self._has_record and path.name in (RESULT, REPORT):
            maker = command_of(self._folder / RESULT)
        if maker:
            label, what = maker, f"was written by `{maker}`"
        elif any(path.name in entry.files for entry in self._record):
            label, what = "edited", "has been edited"
        else:
            label, what = "other", "was written by another program"
        to = free_name(self._folder / f"{path.stem}-{label}{path.suffix}")
        return Move(path, to, f"{path} {what}, and is now {to}.")

    def _to_earlier(self, path: Path) -> Move:
        """Move a file to earlier/, where it may replace only a file of this command's own."""
        to = self._folder / EARLIER / path.name
        if to.exists() and (self._is_input(to) or self._maker(to) != self._command):
            to = free_name(to)
        return Move(path, to, f"{path} is not from this run, and is now {to}.")


def move(moves: Sequence[Move]) -> None:
    for path, to, _ in moves:
        if to is None:
            path.unlink(missing_ok=True)
        elif path.exists():
            to.parent.mkdir(exist_ok=True)
            path.replace(to)


def free_name(path: Path) -> Path:
    """This name, or the first numbered one that no file has."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in chain([path], numbered) if not os.path.lexists(each))
