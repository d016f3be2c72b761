"""Where shots and receivers stand, and the traces between them."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.arrays import Array
from mpiseis.survey.grids import TimeAxis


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
