"""Rays through a smooth velocity: fans down from the surface, and pairs up from a reflector.

With depth as the parameter, and q = √(s² − p²) for the slowness s and its horizontal part p, a ray
obeys dx/dz = p/q, dp/dz = s·(∂s/∂x)/q and dt/dz = s²/q. Rays that come near to turning fade out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis import kernels
from mpiseis.signal.sinc import bilinear, ramp
from mpiseis.survey import Array, Grid, Medium

FADING_SINES = np.sin(np.radians([68, 78]))  # a step to the next row is then up to five rows long
FAN = np.radians(np.linspace(-78, 78, 209))  # a few hundred metres apart under 4 km of rock


class Paths(NamedTuple):
    """Each as (row, ray): x from the grid's first column, the horizontal slowness, the time from
    the ray's start, and the largest sine of its angle so far."""

    x: Array
    slowness: Array
    time: Array
    steepest: Array


def fading(steepest: Array) -> Array:
    return ramp((FADING_SINES[1] - steepest) / np.ptp(FADING_SINES)).astype("f4")


@dataclass(frozen=True, eq=False)
class Rays:
    """`cells` are the slowness and its slope along the line, as (row, column, 2) on the `grid`."""

    grid: Grid
    cells: Array

    @classmethod
    def through(cls, medium: Medium, grid: Grid) -> "Rays":
        """The slowness is averaged over the cells, which keeps vertical times."""
        widths = grid.dz / medium.grid.dz / 2, grid.dx / medium.grid.dx / 2
        smooth = gaussian_filter(1 / medium.velocity, widths, mode="nearest")
        slowness = bilinear(smooth, medium.grid, grid.z, grid.x)
        cells = np.stack([slowness, np.gradient(slowness, grid.dx, axis=1)], axis=-1)
        return cls(grid, np.ascontiguousarray(cells, "f4"))

    def slowness(self, x: float) -> Array:
        """In each row."""
        place = np.clip((x - self.grid.x0) / self.grid.dx, 0, self.grid.nx - 1)
        left = min(int(place), self.grid.nx - 2)
        return np.asarray(self.cells[:, left : left + 2, 0] @ [left + 1 - place, place - left])

    def upward(self, x: float, rows: Array, angles: Array) -> Paths:
        """From under x, each from its row, at its angle from the vertical towards increasing x."""
        return Paths(*self._shot(x, rows, angles, -1)[0])

    def table(self, x: float, columns: Grid) -> Array:
        """The first arrival from a point on the surface, as (column, 4, row).

        The planes are its time, its horizontal slowness at the surface, the sine of its angle at
        the point, and a weight. Where no ray arrives, the time is infinite and the rest zero.
        """
        paths, sines = self._shot(x, np.zeros(len(FAN), int), FAN, 1)
        table = np.zeros((columns.nx, 4, self.grid.nz), "f4")
        table[:, 0] = np.inf
        sizes = np.array([self.grid.nz, len(FAN), columns.nx])
        axis = np.array([columns.x0 - self.grid.x0, columns.dx], "f4")
        kernels.call("tabulate", sizes, axis, paths, sines, fading(paths[3]), table)
        return table

    def _shot(self, x: float, rows: Array, angles: Array, way: int) -> tuple[Array, Array]:
        grid, paths = self.grid, np.zeros((4, self.grid.nz, len(rows)), "f4")
        sines = np.sin(np.clip(angles, -np.pi / 2, np.pi / 2))
        paths[0], paths[1], paths[3] = x - grid.x0, self.slowness(x)[rows] * sines, np.abs(sines)
        sizes, steps = np.array([*grid.shape, len(rows), way]), np.array([grid.dz, grid.dx], "f4")
        passed = np.zeros_like(paths[0])
        kernels.call("shoot", sizes, steps, self.cells, rows.astype(np.int64), paths, passed)
        return paths, passed
