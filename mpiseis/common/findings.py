"""What a step has found out about the data, the job or its own result."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    """A note says what was inferred or chosen. A caution concerns the job or the machine, and
    leaves the result as it is. A doubt or a failure bears on the result, and so on its verdict."""

    NOTE = 0
    CAUTION = 1
    DOUBT = 2
    FAILURE = 3


@dataclass(frozen=True)
class Finding:
    """The `text` says what was found, and the `advice` what to try.

    The `kind`, such as "clipping", names it for programs, and stays when the wording changes.
    """

    severity: Severity
    kind: str
    text: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()


def note(kind: str, text: str, advice: str = "") -> Finding:
    return Finding(Severity.NOTE, kind, text, advice)


def caution(kind: str, text: str, advice: str = "") -> Finding:
    return Finding(Severity.CAUTION, kind, text, advice)


def doubt(kind: str, text: str, advice: str = "", failed: bool = False) -> Finding:
    """Something that speaks against the result, or that shows it to have `failed`."""
    return Finding(Severity.FAILURE if failed else Severity.DOUBT, kind, text, advice)
