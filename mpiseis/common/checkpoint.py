"""Where a step keeps its result, or a method its state, and the key by which it is found again."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from mpi4py import MPI

from mpiseis.common.monitor import SILENT, Monitor

T = TypeVar("T")

CHECKSUM = "checksum "  # the prefix of a mark that stands for the content of a file or an array


@dataclass(frozen=True)
class Key:
    """Identifies what is stored under a `name`. The `title` says what that is, for the log.

    The `marks` are the settings of a step and of all steps before it, and checksums of the input.
    Nothing that was computed is among them, so they are the same on any processor. For a solver's
    state, `count` names the mark that limits the iterations. A large result that is quick to
    compute again is stored only if all checkpoints then fit in `room` times the input's size.
    """

    name: str
    title: str
    marks: Mapping[str, Any]
    count: str | None = None
    room: float = math.inf

    def differences(self, stored: Mapping[str, Any], extends: bool) -> list[str]:
        """Describe each mark that differs from the `stored` ones, and so forbids their reuse.

        A state `extends` if a longer run would pass through it. Then a higher count is no
        difference.
        """
        found = []
        for name in {**self.marks, **stored}:
            old, new = stored.get(name), self.marks.get(name)
            if old == new or (name == self.count and extends and old and old < self.marks[name]):
                continue
            if any(str(mark).startswith(CHECKSUM) for mark in (old, new)):
                found.append(f"{name} has changed")
            else:
                found.append(f"{name} was {_shown(old)}, and is now {_shown(new)}")
        return found


def _shown(mark: Any) -> str:
    return "unset" if mark is None else json.dumps(mark)


class Checkpoint:
    """Holds one value under one key. This one holds nothing. All ranks call it together."""

    def restore(self, kind: type[T]) -> T | None:
        """What an earlier run has kept under this key, if anything."""
        return None

    def keep(self, value: Any, extends: bool = False) -> None:
        """Offer a value for storage. Its arrays must not be changed afterwards.

        A state `extends` if a run of more iterations would pass through it too.
        """

    def flush(self) -> None:
        """Write the last value now, and any that earlier steps have offered."""

    def discard(self) -> None:
        """Let go of the last value, if it is not yet stored."""


class Context(NamedTuple):
    """What a step works with besides its data: the ranks, its monitor and its checkpoint."""

    comm: MPI.Intracomm
    monitor: Monitor = SILENT
    checkpoint: Checkpoint = Checkpoint()
