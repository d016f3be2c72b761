"""Velocity under a line as a function of vertical two-way time, from a model or from RMS picks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.optimize import lsq_linear

from mpiseis.common import Array, Monitor, doubt
from mpiseis.parallel import Comm, allgather, block
from mpiseis.signal.sinc import bilinear, linear
from mpiseis.survey import Grid, Medium, Sea, VelocityFunction

CELL_S = 0.04  # of two-way time, with one interval velocity: about a period of the data
FEWEST_CELLS = 24  # in a record: a site survey's is short, and its periods are too
STEPS_IN_CELL = 5
PICK_ERROR = 0.005  # of the velocity: a careful pick on a clear event
ROUGHNESS = 0.06  # of the velocity: its expected change from cell to cell, as of a random walk
SLOWEST = 0.93  # of the water's velocity: gassy mud
FASTEST = 6500.0  # m/s: anhydrite and dolomite
POOR_FIT = 0.03  # of the velocity: six times a pick's error


def cell_length(last_s: float) -> float:
    return min(CELL_S, last_s / FEWEST_CELLS)


def cell_edges(last_s: float) -> Array:
    """The times below the seabed between which interval velocities are constant."""
    cell = cell_length(last_s)
    return cell * np.arange(int(np.ceil(last_s / cell - 1e-9)) + 1)


def spreading_gain(velocity: Array, water_velocity: float) -> Array:
    """What turns a section's amplitudes from those of spreading in water to those in the rock.

    Across the line a point source's wave spreads as the root of ∫v² dt, and `to_line_source` took
    c²·t for that. So the gain is the vertical RMS velocity over the water's.

    The `velocity` is (depth, x), in even steps from the sea surface.
    """
    velocity = velocity.astype(float)
    squared = np.cumsum(velocity, axis=0) / np.cumsum(1 / velocity, axis=0)
    return np.asarray(np.sqrt(squared) / water_velocity, "f4")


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
    def of_medium(cls, medium: Medium, x: Array, last_s: float) -> "VelocityField":
        """Under some positions. The model's last row goes on downward, and its sides outward."""
        grid = medium.grid
        thickness = np.append(grid.dz / 2, np.full(grid.nz - 1, grid.dz))
        columns = [
            (np.append(0, np.cumsum(2 * thickness / v)), v)
            for v in bilinear(medium.velocity, grid, grid.z, x).T
        ]
        return cls.of_layers(x, columns, last_s)

    @classmethod
    def of_layers(
        cls, x: Array, columns: list[tuple[Array, Array]], last_s: float
    ) -> "VelocityField":
        """Each column has the times of its layers' edges, and their velocities."""
        step = cell_length(last_s) / STEPS_IN_CELL
        times = np.arange(0, last_s + 2 * step, step)

        def integral(edges: Array, values: Array) -> Array:
            sums = np.append(0, np.cumsum(values * np.diff(edges)))
            return np.interp(times, edges, sums) + values[-1] * np.maximum(times - edges[-1], 0)

        depth = np.reshape([integral(edges, v) for edges, v in columns], (-1, len(times))) / 2
        moment = np.reshape([integral(edges, v**2) for edges, v in columns], depth.shape)
        return cls(x, times, depth, moment)

    def rms(self, x: Array, times: Array) -> Array:
        """The RMS velocity as (x, time)."""
        between = linear(self.x, x)
        used = np.unique(between.indices)
        speeds = between[:, used] @ np.sqrt(self.moment[used, 1:] / self.times[1:])
        return (linear(self.times[1:], times) @ speeds.T).T

    def deepest(self, time: float) -> float:
        """The depth that a vertical reflection at this time has, at most."""
        return float(np.interp(time, self.times, self.depth.max(axis=0)))

    def slowness(self, grid: Grid) -> Array:
        """The mean in each cell of a depth grid, so that vertical times are kept."""
        edges = np.append(0, grid.z + grid.dz / 2)
        last = np.diff(self.times[-2:]) / np.diff(self.depth[:, -2:])  # which goes on downward
        times = np.array([np.interp(edges, depth, self.times) for depth in self.depth])
        times += last * np.maximum(edges - self.depth[:, -1:], 0)
        return (linear(self.x, grid.x) @ (np.diff(times) / (2 * np.diff(edges)))).T


@dataclass(frozen=True, eq=False)
class RockVelocities:
    """(position, cell) interval velocities at some `x`, between the times `edges` below the seabed.

    They follow the seabed between those positions.
    """

    sea: Sea
    x: Array
    edges: Array
    intervals: Array

    def under(self, x: Array) -> VelocityField:
        """As much of the field as these positions need."""
        sea = self.sea.beside(x)
        columns = [
            (np.append(0, seabed + self.edges), np.append(sea.velocity, rock))
            for seabed, rock in zip(sea.seabed, linear(self.x, sea.x) @ self.intervals, strict=True)
        ]
        return VelocityField.of_layers(sea.x, columns, self.edges[-1])


# What gives as much of a line's field as some positions need, so that no rank holds it whole.
FieldUnder = Callable[[Array], VelocityField]


def interval_velocities(
    function: VelocityFunction, sea: Sea, edges: Array, errors: Array | float = PICK_ERROR
) -> tuple[Array, Array]:
    """Constrained Dix inversion: the velocity in each cell, and the relative misfit of each pick.

    V²·t = c²·t_seabed + ∫v² dt is linear in v². Differencing it would magnify the picks' errors, so
    it is fitted, with v smooth and within what rock allows. Below the last pick, v stays constant.
    `errors` are those expected of the picks. Picks in the water count for nothing, and fit exactly.
    """
    seabed, cells = sea.under(function.x), len(edges) - 1
    below = function.time - seabed
    moment = (function.velocity / sea.velocity) ** 2 * function.time  # in units of c²
    inside = np.clip(below[:, None] - edges[:-1], 0, np.append(np.diff(edges[:-1]), np.inf))
    weights = (below > 0) / (2 * errors * np.maximum(moment, edges[1]))
    level = np.interp(edges[1:-1], below, (function.velocity / sea.velocity) ** 2)
    # The first row holds the velocity loosely to the water's, where no pick constrains it.
    steps = np.diff(np.eye(cells), axis=0) / (2 * ROUGHNESS * level[:, None])
    system = np.vstack([np.eye(1, cells) / 2, steps, weights[:, None] * inside])
    target = np.concatenate([[1 / 2], np.zeros(cells - 1), weights * (moment - seabed)])
    bounds = SLOWEST**2, (FASTEST / sea.velocity) ** 2
    squared = lsq_linear(system, target, bounds, method="bvls").x
    fitted = np.where(below > 0, (seabed + inside @ squared) / np.maximum(moment, edges[1]), 1)
    return sea.velocity * np.sqrt(squared), np.sqrt(fitted) - 1


def fit_to_picks(
    picks: Sequence[VelocityFunction],
    sea: Sea,
    last_s: float,
    monitor: Monitor,
    comm: Comm = MPI.COMM_SELF,
) -> RockVelocities:
    """The smooth velocity under a sea that fits all the picks, down to the time `last_s`."""
    edges = cell_edges(last_s)
    picks = sorted(picks, key=lambda function: function.x)
    deep = [function for function in picks if function.time[-1] > sea.under(function.x)]
    if len(deep) < len(picks):
        text = (
            f"{len(picks) - len(deep)} of {len(picks)} velocity functions end above the seabed, at "
            f"about {np.median(sea.seabed):.2f} s, and so give no velocity below it."
        )
        monitor.report(doubt("picks-above-seabed", text, "Check their times."))
    picks = deep or picks
    own = (interval_velocities(f, sea, edges) for f in picks[block(len(picks), comm)])
    intervals, misfits = zip(*allgather(own, comm), strict=True)
    function, misfit = max(zip(picks, misfits, strict=True), key=lambda fit: np.abs(fit[1]).max())
    if np.abs(misfit).max() > POOR_FIT:
        worst = np.abs(misfit).argmax()
        text = (
            f"No smooth velocity under this seabed fits the pick of {function.velocity[worst]:.0f} "
            f"m/s at {function.time[worst]:g} s and x = {function.x:.0f} m. The misfit there is "
            f"{abs(misfit[worst]):.0%}."
        )
        advice = "Check that the picks are RMS velocities of this line."
        monitor.report(doubt("picks-misfit", text, advice))
    return RockVelocities(sea, np.array([f.x for f in picks]), edges, np.array(intervals))
