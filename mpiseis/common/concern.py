"""A broken assumption, or evidence against a result, with what to do about it."""

from typing import NamedTuple


class Concern(NamedTuple):
    """A sentence on what is wrong, and one on what to try. A `grave` one fails the result."""

    reason: str
    advice: str
    grave: bool = False

    def __str__(self) -> str:
        return f"{self.reason} {self.advice}"
