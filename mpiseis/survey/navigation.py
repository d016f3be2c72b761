"""How x along the line relates to the map, and to the processor's CDP and shotpoint numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array


class CdpNumbers(NamedTuple):
    """CDP number n lies at x = `zero_x` + n·`step`. The step is negative if they count down."""

    zero_x: float
    step: float

    def x(self, numbers: Array) -> Array:
        return self.zero_x + self.step * numbers

    def exactly_at(self, x: Array) -> Array:
        return (x - self.zero_x) / self.step

    def at(self, x: Array) -> Array:
        """The nearest whole numbers."""
        return np.floor(self.exactly_at(x) + 0.5).astype(int)


class Text(NamedTuple):
    """What a file's text header says, as `cards` without their numbers, and its `extended` ones.

    The `job`, the `line` and the `polarity` are the binary header's numbers, with 0 for unstated.
    The text speaks of lengths in `feet` if the file has those.
    """

    cards: tuple[str, ...] = ()
    extended: bytes = b""
    job: int = 0
    line: int = 0
    polarity: int = 0
    feet: bool = False


NO_TEXT = Text()


@dataclass(frozen=True)
class Navigation:
    """x = 0 lies at the `origin`, and x grows in the unit `direction`. Both are (east, north).

    The `shotpoints` number the sources' places. The `text` names the survey and its datum.
    """

    origin: tuple[float, float] = (0.0, 0.0)
    direction: tuple[float, float] = (1.0, 0.0)
    cdps: CdpNumbers | None = None
    shotpoints: CdpNumbers | None = None
    text: Text = NO_TEXT

    def on_map(self, x: Array) -> Array:
        """The eastings and the northings in metres, as (2, position)."""
        return np.array(self.origin)[:, None] + np.outer(self.direction, x)

    def from_map(self, east: Array, north: Array) -> tuple[Array, Array]:
        """The x of some places, and their distances from the line."""
        places = (east + 1j * north - complex(*self.origin)) / complex(*self.direction)
        return places.real, np.abs(places.imag)
