"""The water under a line."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.arrays import Array
from mpiseis.common.brief import brief


@dataclass(frozen=True, eq=False)
class Sea:
    """The water's `velocity`, and the `seabed`'s vertical two-way time under the positions `x`."""

    velocity: float
    x: Array
    seabed: Array

    __repr__ = brief

    @classmethod
    def level(cls, velocity: float, x: Array, depth_m: float) -> "Sea":
        return cls(velocity, x, np.full(len(x), 2 * depth_m / velocity))

    @property
    def depths(self) -> Array:
        return self.seabed * self.velocity / 2

    def under(self, x: float) -> float:
        return float(np.interp(x, self.x, self.seabed))

    def at(self, x: Array) -> "Sea":
        """Under other positions. Beyond its ends the seabed is level."""
        return Sea(self.velocity, x, np.interp(x, self.x, self.seabed))
