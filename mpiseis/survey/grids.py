"""Regular axes in space and time, the media on them, and the water under a line."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Finding, WithFindings, brief

WATER_VELOCITY = 1500.0  # m/s, for methods that are given no velocity model
FOOT = 0.3048  # m
SEA_WATER = (1400.0, 1600.0)  # m/s, from fresh and freezing to warm and deep
EDGE_ROUNDING = 1e-3  # of a cell: a position this far outside a grid counts as on its edge
LOWEST_Q = 5.0  # that of gas-charged mud: anything less is a 1/Q, or a mistake
FEWEST_SAMPLES = 8  # of a trace: fewer hold no wavelet
WATER_DENSITY = 1000.0  # kg/m³


@dataclass(frozen=True)
class Grid:
    """A regular grid in depth and along the line, with nodes at z0 + i·dz and x0 + j·dx.

    Attributes
    ----------
    nz, nx
        The number of nodes down and along.
    dz, dx
        Their spacings, in metres.
    x0, z0
        The first node's position, in metres. z is down, and zero at the sea surface.
    """

    nz: int
    nx: int
    dz: float
    dx: float
    x0: float = 0.0
    z0: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.nz, self.nx

    @property
    def z(self) -> Array:
        return self.z0 + self.dz * np.arange(self.nz)

    @property
    def x(self) -> Array:
        return self.x0 + self.dx * np.arange(self.nx)

    def within(self, columns: slice) -> "Grid":
        """The grid of a range of its columns."""
        first = float(self.x0 + self.dx * columns.start)
        return replace(self, nx=columns.stop - columns.start, x0=first)

    def around(self, x: Array, margin: float = 0.0) -> slice:
        """The columns that span some positions and a `margin`, or else the nearest one."""
        if not len(x):
            return slice(0, 0)
        first = np.floor((np.min(x) - margin - self.x0) / self.dx)
        last = np.ceil((np.max(x) + margin - self.x0) / self.dx)
        first, last = np.clip([first, last], 0, self.nx - 1)
        return slice(int(first), int(last) + 1)


@dataclass(frozen=True, eq=False)
class Medium(WithFindings):
    """An acoustic earth. `medium_of` makes one, with checks.

    Attributes
    ----------
    grid
        Where the values lie.
    velocity
        (nz, nx), in m/s.
    density
        (nz, nx), in kg/m³; None where it is constant.
    q
        The rock's quality factor: a number or (nz, nx); None where nothing is absorbed. The water
        never absorbs, and the velocity is then that at the data's dominant frequency.
    findings, warnings
        The findings that led to this result, and the texts of the warnings among them.
    """

    grid: Grid
    velocity: Array
    density: Array | None = None
    q: Array | float | None = None
    findings: tuple[Finding, ...] = ()

    __repr__ = brief

    @property
    def water_velocity(self) -> float:
        """The mean along the sea surface, in m/s."""
        return float(self.velocity[0].mean())

    @property
    def slowness2(self) -> Array:
        """The squared slowness m, in s²/m²."""
        return 1 / np.square(self.velocity, dtype=float)

    def within(self, columns: slice) -> "Medium":
        """The medium in a range of its columns, which shares its memory."""
        density = None if self.density is None else self.density[:, columns]
        q = self.q[:, columns] if isinstance(self.q, np.ndarray) and self.q.ndim else self.q
        return Medium(self.grid.within(columns), self.velocity[:, columns], density, q)


@dataclass(frozen=True)
class TimeAxis:
    """The times of a trace's samples.

    Attributes
    ----------
    samples
        Their number.
    interval
        The time between two, in seconds.
    start
        The time of the first, in seconds on the data's clock.
    """

    samples: int
    interval: float
    start: float = 0.0

    @property
    def times(self) -> Array:
        return self.start + self.interval * np.arange(self.samples)

    @property
    def duration(self) -> float:
        return self.samples * self.interval

    @property
    def nyquist(self) -> float:
        return 0.5 / self.interval


@dataclass(frozen=True, eq=False)
class Sea:
    """The water's `velocity`, and the `seabed`'s vertical two-way time under the positions `x`.

    `rock` is the velocity just below it, if the near-trace fit found it.
    """

    velocity: float
    x: Array
    seabed: Array
    rock: float = 0.0

    __repr__ = brief

    @classmethod
    def level(cls, velocity: float, x: Array, depth_m: float) -> "Sea":
        return cls(velocity, x, np.full(len(x), 2 * depth_m / velocity))

    @property
    def depths(self) -> Array:
        return self.seabed * self.velocity / 2

    def under(self, x: float) -> float:
        return float(np.interp(x, self.x, self.seabed))

    def beside(self, x: Array) -> "Sea":
        """Keep only the seabed times that are needed to interpolate to the positions x."""
        after = self.x.searchsorted(x if len(x) else self.x[:1])
        kept = np.unique(np.clip([after - 1, after], 0, len(self.x) - 1))
        return replace(self, x=self.x[kept], seabed=self.seabed[kept])

    def at(self, x: Array) -> "Sea":
        """Interpolate the seabed to other positions. Beyond its ends it is level."""
        return Sea(self.velocity, x, np.interp(x, self.x, self.seabed), self.rock)
