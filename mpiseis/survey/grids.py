"""Regular axes in space and time, and the media on them."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.arrays import Array

WATER_VELOCITY = 1500.0  # m/s, for methods that are given no velocity model
FOOT = 0.3048  # m
SEA_WATER = (1400.0, 1600.0)  # m/s, from fresh and freezing to warm and deep
EDGE_ROUNDING = 1e-3  # of a cell: a position this far outside a grid counts as on its edge
FEWEST_SAMPLES = 8  # of a trace: fewer hold no wavelet
WATER_DENSITY = 1000.0  # kg/m³


@dataclass(frozen=True)
class Grid:
    """Nodes at z = z0 + i·dz and x = x0 + j·dx."""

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


@dataclass(frozen=True, eq=False)
class Medium:
    """Velocity in m/s and density in kg/m³ (None where constant), each of the grid's shape."""

    grid: Grid
    velocity: Array
    density: Array | None = None

    @property
    def slowness2(self) -> Array:
        """The squared slowness m, in s²/m²."""
        return 1 / np.square(self.velocity, dtype=float)


@dataclass(frozen=True)
class TimeAxis:
    """`samples` samples, `interval` seconds apart, the first at `start` on the data's clock."""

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
