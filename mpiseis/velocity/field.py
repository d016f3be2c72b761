"""Velocity under a line as a function of vertical two-way time."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import interp1d

from mpiseis.survey import Array, Grid, Medium
from mpiseis.survey.sea import Sea

CELL_S = 0.04  # of two-way time, with one interval velocity: about a period of the data
TIME_STEP_S = 0.008


def cell_edges(last_s: float) -> Array:
    """The times below the seabed between which interval velocities are constant."""
    return CELL_S * np.arange(max(int(np.ceil(last_s / CELL_S)), 2) + 1)


def along(x: Array, known_x: Array, rows: Array) -> Array:
    """Rows at increasing positions, interpolated to others, and held beyond the ends."""
    if len(known_x) == 1:
        return np.repeat(rows, len(x), axis=0)
    return interp1d(known_x, rows, axis=0, copy=False, assume_sorted=True)(
        np.clip(x, known_x[0], known_x[-1])
    )


@dataclass(frozen=True, eq=False)
class VelocityField:
    """`depth` is ∫v dt/2 and `moment` is ∫v² dt, each as (x, time), at `times` from zero.

    Integrals keep a sharp seabed in its place between two samples, and interpolate as they should.
    """

    x: Array
    times: Array
    depth: Array
    moment: Array

    @classmethod
    def under_sea(cls, sea: Sea, x: Array, intervals: Array) -> "VelocityField":
        """From (position, cell) interval velocities at some x. They follow the seabed between."""
        edges = CELL_S * np.arange(intervals.shape[1] + 1)
        columns = [
            (np.append(0, seabed + edges), np.append(sea.velocity, rock))
            for seabed, rock in zip(sea.seabed, along(sea.x, x, intervals), strict=True)
        ]
        return cls._of_layers(sea.x, columns, edges[-1])

    @classmethod
    def of_medium(cls, medium: Medium, x: Array, last_s: float) -> "VelocityField":
        """Under some positions. The model's last row goes on downward, and its sides outward."""
        grid = medium.grid
        thickness = np.append(grid.dz / 2, np.full(grid.nz - 1, grid.dz))
        columns = [
            (np.append(0, np.cumsum(2 * thickness / v)), v)
            for v in along(x, grid.x, medium.velocity.T).astype(float)
        ]
        return cls._of_layers(x, columns, last_s)

    @classmethod
    def _of_layers(
        cls, x: Array, columns: list[tuple[Array, Array]], last_s: float
    ) -> "VelocityField":
        """Each column has the times of its layers' edges, and their velocities."""
        times = np.arange(0, last_s + 2 * TIME_STEP_S, TIME_STEP_S)

        def integral(edges: Array, values: Array) -> Array:
            sums = np.append(0, np.cumsum(values * np.diff(edges)))
            return np.interp(times, edges, sums) + values[-1] * np.maximum(times - edges[-1], 0)

        depth, moment = (
            np.array([integral(edges, v**power) for edges, v in columns]) for power in (1, 2)
        )
        return cls(x, times, depth / 2, moment)

    def rms(self, x: Array, times: Array) -> Array:
        """The RMS velocity as (x, time)."""
        speeds = np.sqrt(self.moment[:, 1:] / self.times[1:])
        return along(x, self.x, along(times, self.times[1:], speeds.T).T)

    def deepest(self, time: float) -> float:
        """The depth that a vertical reflection at this time has, at most."""
        return float(np.interp(time, self.times, self.depth.max(axis=0)))

    def slowness(self, grid: Grid) -> Array:
        """The mean in each cell of a depth grid, so that vertical times are kept."""
        edges = np.append(0, grid.z + grid.dz / 2)
        times = [
            interp1d(depth, self.times, fill_value="extrapolate", assume_sorted=True)(edges)
            for depth in self.depth
        ]
        return along(grid.x, self.x, np.diff(times) / (2 * np.diff(edges))).T
