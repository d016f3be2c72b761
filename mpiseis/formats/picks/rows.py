"""Picks as a file lists them: rows of cells, with no units yet."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from mpiseis.common.errors import InputError
from mpiseis.formats.tables import NUMBER

Lines = list[tuple[int, str]]  # each with its number, from 1
By = Literal["cdp", "x", "shotpoint", "map"]


class Row(NamedTuple):
    """One pick's cells, and its line in the file. A cell is empty if the file gives none.

    `second` is the place's northing, or a card's second number. `survey` names the seismic line.
    """

    line: int
    place: str
    time: str
    velocity: str
    second: str = ""
    survey: str = ""


@dataclass(frozen=True)
class Listing:
    """A file's picks. `by` is what the places are, if the file says, and `x_unit` is in metres."""

    layout: str
    rows: list[Row]
    by: By | None = "cdp"
    x_unit: float = 1.0


class NoPicks(InputError):
    """The file is in none of the layouts."""


class Unreadable(Exception):
    """Its arguments are a line's number, and what is wrong with the line."""


def checked(number: int, cells: list[str]) -> list[str]:
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise Unreadable(
                number,
                f"holds {cell[:20]!r}, which is not a number. Write numbers without units or "
                "thousands separators, and start remarks with #.",
            )
    return cells
