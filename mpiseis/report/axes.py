"""The axes of the report's sections and plots."""

from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.survey import CdpNumbers, TimeAxis

DISTANCE = "distance x, m"
MOST_TICKS = 7  # whose labels fit on a phone


class Axis(NamedTuple):
    """Evenly spaced `values`, shown with so many `digits` after the point.

    Distances along the line are also numbered by their `cdps`. Gathers that stand side by side, at
    the values 1, 2 and so on, have their `gather_cdps`.
    """

    label: str
    values: Array
    digits: int = 0
    cdps: CdpNumbers | None = None
    gather_cdps: list[int] | None = None

    @classmethod
    def along(cls, x: Array, cdps: CdpNumbers | None) -> "Axis":
        return cls(DISTANCE, x, 0, cdps)

    @classmethod
    def of_time(cls, time: TimeAxis, label: str = "time, s") -> "Axis":
        return cls(label, time.times, 2)

    def extent(self) -> dict[str, Any]:
        """For viewer.js: the axis increases, and reaches `half` a sample beyond the values."""
        first, last = float(self.values.min()), float(self.values.max())
        half = (last - first) / max(len(self.values) - 1, 1) / 2 or 0.5
        ends = {"first": first - half, "last": last + half}
        cdps = {"cdps": self.cdps, "gatherCdps": self.gather_cdps}
        return {"label": self.label, "digits": self.digits, "half": half, **ends, **cdps}


def round_ticks(low: float, high: float) -> Array:
    """Multiples of 1, 2 or 5 times a power of ten."""
    rough = (high - low) / MOST_TICKS
    power = 10 ** np.floor(np.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0)


def evenly_spaced(positions: Array, traces: Array, most: int = 1000) -> tuple[Array, Array]:
    """Even positions, and the (position, time) `traces` as (time, position) on at `most` so many.

    Each trace takes the nearest column, so that missing ones leave gaps.
    """
    if not len(positions):
        return np.zeros(1), np.zeros((traces.shape[1], 1), "f4")
    gaps, span = np.abs(np.diff(positions)), np.ptp(positions)
    step = np.median(gaps[gaps > 0]) if span else 1.0
    count = min(round(span / step) + 1, most)
    even = np.linspace(positions.min(), positions.max(), count)
    placed = np.zeros((count, traces.shape[1]), "f4")
    placed[np.rint((positions - even[0]) * (count - 1) / (span or 1)).astype(int)] = traces
    return even, placed.T


def unsigned(offsets: Array) -> Array:
    """A cable's offsets are positive, whichever way the ship sailed. A split spread keeps signs."""
    return np.abs(offsets) if (offsets <= 0).all() else offsets
