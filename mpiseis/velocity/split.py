"""A medium of which each rank holds a stretch, and fetches the columns that its work needs."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array
from mpiseis.parallel import Comm, Stretch, allgather_columns, allreduce_min, block
from mpiseis.signal.sinc import bilinear
from mpiseis.survey import Grid, Medium


@dataclass(frozen=True, eq=False)
class SplitMedium:
    """A medium on a `grid`. Each rank of `comm` has `held` a block of its columns.

    Those ranks call the methods together, each for the columns that it wants. All of them know the
    first row, as the `surface`, and the `slowest` velocity.
    """

    grid: Grid
    held: Medium
    comm: Comm
    surface: Medium
    slowest: float

    @classmethod
    def of_blocks(cls, grid: Grid, own: Medium, comm: Comm) -> "SplitMedium":
        """From each rank's block of the grid's columns."""
        velocity = allgather_columns(own.velocity[:1], comm)
        slowest = allreduce_min(float(own.velocity.min(initial=np.inf)), comm)
        return cls(grid, own, comm, Medium(replace(grid, nz=1), velocity), slowest)

    @classmethod
    def of_whole(cls, medium: Medium) -> "SplitMedium":
        """From a medium that every rank has been given whole, and so need not fetch."""
        return cls.of_blocks(medium.grid, medium, MPI.COMM_SELF)

    @property
    def water_velocity(self) -> float:
        return self.surface.water_velocity

    def with_q(self, q: Array | float | None) -> "SplitMedium":
        """With this quality factor: a number, or one for each node of the whole grid."""
        if isinstance(q, np.ndarray) and q.ndim:
            q = q[:, block(self.grid.nx, self.comm)]
        return replace(self, held=replace(self.held, q=q))

    def own(self, comm: Comm) -> Medium:
        """This rank's block among the ranks of a job. It needs no message."""
        return self.held if self.comm.size > 1 else self.held.within(block(self.grid.nx, comm))

    def within(self, columns: slice) -> Medium:
        """Any run of columns."""
        held, stretch = self.held, Stretch(self.grid.nx, self.comm)
        if self.comm.size == 1:
            return held.within(columns)
        velocity = stretch.fetched(held.velocity, columns, axis=1)
        density = None if held.density is None else stretch.fetched(held.density, columns, axis=1)
        q = held.q
        if isinstance(q, np.ndarray) and q.ndim:
            q = stretch.fetched(q, columns, axis=1)
        return Medium(self.grid.within(columns), velocity, density, q)

    def around(self, x: Array, margin: float = 0.0) -> Medium:
        """The columns that span some positions, and a `margin` in metres to either side."""
        return self.within(self.grid.around(x, margin))

    def whole(self) -> Medium:
        return self.within(slice(0, self.grid.nx))

    def velocity_at(self, z: Array, x: Array) -> Array:
        """(z, x), by linear interpolation."""
        part = self.around(x)
        return bilinear(part.velocity, part.grid, z, x)
