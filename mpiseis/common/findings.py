"""Errors, which end the work, and findings, which are kept with its result."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from mpiseis.common.arrays import Array

MOST_LISTED = 12  # numbers in one message


class InputError(ValueError):
    """The job cannot run as given. The message names the cause and the fix.

    Examples
    --------
    >>> from mpiseis import api
    >>> try:
    ...     api.medium_of([[1.5, 1.5], [1.8, 1.8]], 5)
    ... except api.InputError as error:
    ...     print(error)
    Give a positive spacing in m, velocity in m/s and density in kg/m³.
    """


class NumericalError(ArithmeticError):
    """The computation produced values that are not finite."""


class Interrupted(Exception):
    """A signal asked the run to stop, and all ranks agreed to."""

    def __init__(self, message: str, resumable: bool) -> None:
        super().__init__(message)
        self.resumable = resumable


class Severity(IntEnum):
    """A note says what was inferred or chosen. A caution concerns the job or the machine, and
    leaves the result as it is. A doubt or a failure bears on the result, and so on its verdict."""

    NOTE = 0
    CAUTION = 1
    DOUBT = 2
    FAILURE = 3


@dataclass(frozen=True)
class Finding:
    """Something that a step has found out.

    Attributes
    ----------
    severity
        How far it bears on the result.
    kind
        Its name for programs, such as "clipping", which stays when the wording changes.
    text, advice
        What was found, and what to try.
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


class WithFindings:
    """A result that carries the `findings` made on the way to it."""

    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The words of those findings that are more than notes."""
        return tuple(str(each) for each in self.findings if each.severity > Severity.NOTE)


def counted(count: int, noun: str) -> str:
    """Such as "1 shot" or "3 shots"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(items: Iterable[object], most: int = MOST_LISTED, separator: str = ", ") -> str:
    """Such as "3, 7, and 9 more", for a message that has room for the first `most` items."""
    texts = list(map(str, items))
    if len(texts) > most:
        texts[most:] = [f"and {len(texts) - most} more"]
    return separator.join(texts)


def numbered(noun: str, numbers: Array) -> str:
    """Such as "shot 25" or "shots 25, 31"."""
    return f"{noun if len(numbers) == 1 else noun + 's'} {listed(numbers)}"


def worded_range(values: Array) -> str:
    """Such as "60 to 100", or "60" if all round to that."""
    return " to ".join(dict.fromkeys(f"{end:.0f}" for end in (values.min(), values.max())))
