"""The data and settings that a stored state was made from, by which a later run recognises it."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpiseis.common.settings import Settings
from mpiseis.parallel import Comm
from mpiseis.survey import Array

TRACES = "the set of traces ([data])"
CHECKSUM = "checksum "


@dataclass(frozen=True)
class Fingerprint:
    """The `marks` must be the same for a run to go on from a state. `title` names what it holds.

    If one of those that are `binding` differs, the run is refused; for any other the work is done
    anew. A count of iterations that has a stride in `grows` may rise from a multiple of that,
    because the longer run passes through the shorter one's states.
    """

    marks: Mapping[str, Any]
    title: str = ""
    binding: Collection[str] = ()
    grows: Mapping[str, int] = field(default_factory=dict)

    def __or__(self, marks: Mapping[str, Any]) -> "Fingerprint":
        return replace(self, marks={**self.marks, **marks})

    @property
    def as_stored(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(self.marks)))

    def differences(self, theirs: Mapping[str, Any]) -> dict[str, str]:
        """For each mark that differs, words that say how."""
        ours, found = self.as_stored, {}
        for name in {**ours, **theirs}:
            old, new = theirs.get(name), ours.get(name)
            grown = name in self.grows and old and new and old < new and not old % self.grows[name]
            if old == new or grown:
                continue
            unreadable = any(str(mark).startswith(CHECKSUM) for mark in (old, new))
            change = "has changed" if unreadable else f"was {_shown(old)}, and is now {_shown(new)}"
            found[name] = f"{name} {change}"
        return found


def _shown(mark: Any) -> str:
    return "unset" if mark is None else json.dumps(mark)


def keys_of(table: str, settings: Settings, without: Collection[str] = ()) -> dict[str, Any]:
    values = settings.model_dump(mode="json", exclude=set(without))
    return {f"{table}.{key}": value for key, value in values.items()}


def digest(arrays: Iterable[Array | None]) -> str:
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    return CHECKSUM + checksum.hexdigest()[:12]


def gathers_digest(gathers: Iterable[Array], comm: Comm) -> str:
    """Shot by shot, so that it is the same on any number of ranks."""
    each = comm.allgather([digest([gather]) for gather in gathers])
    return digest([np.array([text for part in each for text in part])])
