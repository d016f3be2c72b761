"""How a command's files reach the output folder: all together, and with nobody's work lost."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpiseis.formats.atomic import numbered, unused
from mpiseis.formats.results.hdf5 import command_of
from mpiseis.formats.results.outputs import REPORT, RESULT
from mpiseis.formats.traces.reel import TEXT_BYTES

EARLIER, PICKS = "earlier", "run-picks.txt"
SEAL = ".run-picks.sha256"  # beside the picks: their checksum as written, by which edits are told


class Move(NamedTuple):
    """A file that must leave its `path`, for a new name or for none, and the `note` on that."""

    path: Path
    to: Path | None
    note: str = ""


class Outputs:
    """The files that one `command` may write in a `folder`. Only rank 0 uses this.

    They are written in `staging`, and take their places once they are whole. So a run that fails or
    is stopped leaves the last finished one as it was. The `inputs` are never moved.
    """

    def __init__(
        self, folder: Path, command: str, names: Sequence[str] = (), inputs: Sequence[Path] = ()
    ) -> None:
        self._folder, self._command, self._names = folder, command, list(names)
        self._inputs = {path.resolve() for path in inputs}
        self.staging = folder / f"unfinished-{command}"
        self._published: set[str] = set()

    def begin(self) -> list[Move]:
        """Make the staging folder, and list what an unfinished run has left in it."""
        self.staging.mkdir(exist_ok=True)
        left = [self.staging / name for name in (*self._staged(), RESULT, REPORT)]
        return [
            self._keeping(path) if path.name == PICKS and _edited(path) else Move(path, None)
            for path in (*left, self.staging / SEAL, *self.staging.glob(".*.partial-*"))
        ]

    def end(self) -> None:
        with suppress(OSError):  # it stays if it holds anything
            self.staging.rmdir()

    @property
    def alone(self) -> bool:
        """Whether the folder has no file of an earlier run that this one's would lie beside."""
        names = {*self._names, RESULT, REPORT} - self._published
        paths = (self._folder / name for name in names)
        return not any(path.exists() and path.resolve() not in self._inputs for path in paths)

    def in_the_way(self) -> list[Move]:
        """The files that staged ones would replace, and that are not this command's to replace."""
        moves = []
        for name in self._staged():
            path = self._folder / name
            if not path.exists():
                continue
            if name == PICKS:
                differs = path.read_bytes() != (self.staging / name).read_bytes()
                moves += [self._keeping(path)] * (differs and _edited(path))
            elif (author := self._author(path)) != self._command:
                to = _free(path.with_stem(f"{path.stem}-{author or 'other'}"))
                maker = f"`{author}`" if author else "another program"
                moves.append(Move(path, to, f"{path} was written by {maker}, and is now {to}."))
        return moves

    def outdated(self) -> list[Move]:
        """The folder's report and result, and the files that would pass for this run's."""
        return [*self.last_result(), *self._leftovers()]

    def last_result(self, keep: bool = False) -> list[Move]:
        """The report and the result. This command's own go, unless they are to be kept."""
        result, report = self._folder / RESULT, self._folder / REPORT
        author = command_of(result) if result.exists() else _reporter(report)
        if author == self._command:
            earlier = self._folder / EARLIER
            note = f"The earlier report and result are now in {earlier}." * keep
            return [
                Move(report, earlier / REPORT if keep else None),
                Move(result, earlier / RESULT if keep else None, note),
            ]
        named = [path.with_stem(f"{path.stem}-{author or 'other'}") for path in (report, result)]
        to = unused(lambda number: [numbered(path, number) for path in named])
        if not result.exists():
            return [Move(report, to[0], f"{report} is now {to[0]}.")] * report.exists()
        note = f"The folder held another command's result, which is now {to[1]}."
        return [Move(report, to[0]), Move(result, to[1], note)]

    def publish(self, moves: Sequence[Move] = ()) -> None:
        """The old report goes first and the new one comes last, so neither is ever beside the
        other run's files."""
        move(moves)
        for name in (*self._staged(), *[SEAL] * (PICKS in self._staged()), RESULT, REPORT):
            if (self.staging / name).exists():
                (self.staging / name).replace(self._folder / name)
                self._published.add(name)

    def _staged(self) -> list[str]:
        paths = (self.staging / name for name in self._names)
        return [p.name for p in paths if p.exists() and p.resolve() not in self._inputs]

    def _leftovers(self) -> Iterator[Move]:
        for name in sorted(set(self._names) - {*self._staged(), *self._published}):
            path, to = self._folder / name, self._folder / EARLIER / name
            if not path.exists():
                continue
            if path.resolve() in self._inputs or self._author(path) != self._command:
                yield Move(path, path, f"{path} is not from this run.")
            else:
                to = _free(to) if name == PICKS else to
                yield Move(path, to, f"{path} is not from this run, and is now {to}.")

    def _author(self, path: Path) -> str | None:
        """The command that wrote a file. Only SEG-Y files have names that commands share."""
        if path.suffix != ".sgy":
            return self._command
        with path.open("rb") as file:
            text = file.read(TEXT_BYTES).decode("cp037").lower()
        found = re.findall(r"mpiseis (run|epsi|image|rtm|lsrtm|prepare|model)\b", text)
        results = map(command_of, self._folder.glob("result*.h5"))
        if found[-1:] == ["image"] and self._command == "run" and "image" not in results:
            return "run"  # which in earlier versions signed its images so
        return found[-1] if found else None

    def _keeping(self, picks: Path) -> Move:
        to = _free(self._folder / f"{picks.stem}-edited{picks.suffix}")
        return Move(picks, to, f"{picks} may have been edited, so it is kept as {to}.")


def _reporter(report: Path) -> str | None:
    """The command that wrote a report, by its title."""
    with suppress(FileNotFoundError), report.open("rb") as file:
        if found := re.search(rb"<title>mpiseis ([a-z]+)<", file.read(200)):
            return found[1].decode()
    return None


def seal(picks: Path) -> None:
    picks.with_name(SEAL).write_text(_checksum(picks))


def _edited(picks: Path) -> bool:
    with suppress(FileNotFoundError):
        return picks.with_name(SEAL).read_text() != _checksum(picks)
    return True


def move(moves: Sequence[Move]) -> None:
    for path, to, _ in moves:
        if to is None:
            path.unlink(missing_ok=True)
        elif path.exists():
            to.parent.mkdir(exist_ok=True)
            path.replace(to)


def _free(path: Path) -> Path:
    """This name, or the first numbered one that no file has."""
    return unused(lambda number: [numbered(path, number)])[0]


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
