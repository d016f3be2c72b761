"""Depth sections on the stacks' CDPs and vertical two-way times."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.signal.sinc import Transfer, Warp
from mpiseis.survey import Array, Grid, Medium, TimeAxis
from mpiseis.velocity.field import VelocityField, along
from mpiseis.velocity.stack import Stacks


@dataclass(frozen=True, eq=False)
class InTime:
    """By the vertical times of a background's `field`, under the CDPs of the `stacks`."""

    field: VelocityField
    stacks: Stacks

    @classmethod
    def of(cls, background: Medium, stacks: Stacks) -> "InTime":
        last = float(stacks.time.times[-1])
        return cls(VelocityField.of_medium(background, np.sort(stacks.x), last), stacks)

    def in_depth(self, values: Array, grid: Grid) -> Array:
        """(nz, CDP) from (nz, nx)."""
        x = self.field.x
        step = x[1] - x[0] if len(x) > 1 else grid.dx
        under = Transfer(grid, replace(grid, nx=max(len(x), 2), dx=step, x0=x[0])).forward(values)
        return under[:, np.searchsorted(x, self.stacks.x)]

    def section(self, values: Array, grid: Grid) -> Array:
        """(CDP, time) from (nz, nx). It is zero below the grid."""
        depths = along(self.stacks.time.times, self.field.times, self.field.depth.T).T
        warp = Warp(
            depths[np.searchsorted(self.field.x, self.stacks.x)], TimeAxis(grid.nz, grid.dz)
        )
        return warp(self.in_depth(values, grid).T)

    def rms(self) -> Array:
        """The RMS velocity as (CDP, time)."""
        return self.field.rms(self.stacks.x, self.stacks.time.times)
