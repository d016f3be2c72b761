"""Grids, media, geometry, traces and wavelets, in SI units with z down from the sea surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

WATER_VELOCITY = 1500.0  # m/s, for methods that are given no velocity model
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


@dataclass(frozen=True, eq=False)
class Geometry:
    """Increasing source and receiver positions, and which (shot, receiver) pairs were recorded."""

    source_x: Array
    receiver_x: Array
    recorded: Array

    @classmethod
    def fixed_spread(cls, stations: Array) -> "Geometry":
        """A shot at every station, recorded at every station."""
        return cls(stations, stations, np.ones((len(stations), len(stations)), bool))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.source_x), len(self.receiver_x)

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x, as (shot, receiver)."""
        return self.receiver_x - self.source_x[:, None]

    @property
    def spacing(self) -> float:
        """The typical distance Δx between neighbouring receivers."""
        return float(np.median(np.diff(self.receiver_x)))

    @property
    def widths(self) -> Array:
        """The stretch of surface that each receiver stands for, short of spanning real gaps."""
        gaps = np.pad(np.minimum(np.diff(self.receiver_x), 3 * self.spacing), 1, mode="edge")
        return (gaps[1:] + gaps[:-1]) / 2

    @property
    def complete(self) -> bool:
        return bool(self.recorded.all())


@dataclass(frozen=True, eq=False)
class Line:
    """One rank's share of a line.

    Every rank knows the whole geometry, and holds the float32 `traces`, as (shot, receiver, time),
    of its own `shots` alone: `parallel.block(number of shots, comm)`. Unrecorded traces are zero.
    """

    geometry: Geometry
    time: TimeAxis
    shots: slice
    traces: Array


@dataclass(frozen=True, eq=False)
class Wavelet:
    """q(t): the source makes the downgoing pressure q(t)·δ(x − xs) at the sea surface."""

    time: Array
    samples: Array

    @classmethod
    def ricker(cls, peak_hz: float, delay_s: float, interval_s: float) -> "Wavelet":
        half = int(np.ceil(1.5 / peak_hz / interval_s))  # 1e-8 of the peak remains beyond this
        time = interval_s * (round(delay_s / interval_s) + np.arange(-half, half + 1))
        phase = (np.pi * peak_hz * (time - delay_s)) ** 2
        return cls(time, (1 - 2 * phase) * np.exp(-phase))

    @property
    def interval(self) -> float:
        return float(self.time[1] - self.time[0])

    def spectrum(self, hz: Array) -> Array:
        """∫ q(t)·exp(−2πi·f·t) dt at real or complex frequencies; zero past Nyquist."""
        values = np.exp(-2j * np.pi * np.outer(hz, self.time)) @ self.samples * self.interval
        return np.where(np.abs(np.real(hz)) * self.interval <= 0.5, values, 0)
