"""Velocity under a line as a function of vertical two-way time."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import interp1d

from mpiseis.signal.sinc import bilinear
from mpiseis.survey import Array, Grid, Medium
from mpiseis.survey.sea import Sea

CELL_S = 0.04  # of two-way time, with one interval velocity: about a period of the data
FEWEST_CELLS = 24  # in a record: a site survey's is short, and its periods are too
STEPS_IN_CELL = 5


def cell_length(last_s: float) -> float:
    return min(CELL_S, last_s / FEWEST_CELLS)


def cell_edges(last_s: float) -> Array:
    """The times below the seabed between which interval velocities are constant."""
    cell = cell_length(last_s)
    return cell * np.arange(int(np.ceil(last_s / cell - 1e-9)) + 1)


def along(x: Array, known_x: Array, rows: Array) -> Array:
    """Rows at increasing positions, interpolated to others, and held beyond the ends."""
    if len(known_x) == 1:
        return np.repeat(rows, len(x), axis=0)
    return interp1d(known_x, rows, axis=0, copy=False, assume_sorted=True)(
        np.clip(x, known_x[0], known_x[-1])
    )


def spreading_gain(medium: Medium, grid: Grid) -> Array:
    """What turns a section's amplitudes from those of spreading in water to those in the rock.

    Across the line a point source's wave spreads as the root of ∫v² dt, and `to_line_source` took
    c²·t for that. So the gain is the vertical RMS velocity over the water's, on this grid.
    """
    velocity = bilinear(medium.velocity, medium.grid, grid.z, grid.x)
    squared = np.cumsum(velocity, axis=0) / np.cumsum(1 / velocity, axis=0)
    return np.asarray(np.sqrt(squared) / medium.water_velocity, "f4")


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
    def under_sea(cls, sea: Sea, x: Array, edges: Array, intervals: Array) -> "VelocityField":
        """From (position, cell) interval velocities at some x. They follow the seabed between."""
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
        step = cell_length(last_s) / STEPS_IN_CELL
        times = np.arange(0, last_s + 2 * step, step)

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
