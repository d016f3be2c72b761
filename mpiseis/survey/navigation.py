"""How x along the line relates to the map, and to the processor's CDP numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpiseis.common.arrays import Array


class CdpNumbers(NamedTuple):
    """CDP number n lies at x = `zero_x` + n·`step`. The step is negative if they count down."""

    zero_x: float
    step: float

    def x(self, numbers: Array) -> Array:
        return self.zero_x + self.step * numbers

    def at(self, x: Array) -> Array:
        """The nearest whole numbers."""
        return np.floor((x - self.zero_x) / self.step + 0.5).astype(int)


@dataclass(frozen=True)
class Navigation:
    """x = 0 lies at the `origin`, and x grows in the unit `direction`. Both are (east, north)."""

    origin: tuple[float, float] = (0.0, 0.0)
    direction: tuple[float, float] = (1.0, 0.0)
    cdps: CdpNumbers | None = None

    def on_map(self, x: Array) -> Array:
        """The eastings and the northings in metres, as (2, position)."""
        return np.array(self.origin)[:, None] + np.outer(self.direction, x)
