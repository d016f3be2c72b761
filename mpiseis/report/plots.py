"""Curves as SVG, which keeps its lettering at any width and prints sharply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.qc.verdict import Segment
from mpiseis.report.axes import round_ticks
from mpiseis.report.page import render
from mpiseis.survey import CdpNumbers

MOST_DOTS = 100  # on a curve: more would run together
HEADROOM = 0.06  # of the range of the values


class Range(NamedTuple):
    """The values at the `start` and the `end` of a plot's side."""

    start: float
    end: float

    @classmethod
    def around(cls, values: Array, margin: float) -> "Range":
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        spare = margin * (high - low) if high > low else abs(high) / 10 or 1.0
        return cls(low - spare, high + spare)

    def per_cent(self, values: Array) -> Array:
        return np.asarray(100 * (values - self.start) / (self.end - self.start))

    def ticks(self) -> dict[str, float]:
        """Each one's text and place."""
        ticks = round_ticks(min(self), max(self))
        form = "{:.4g}" if np.abs(ticks).max() >= 1e6 else "{:g}"
        return dict(zip(map(form.format, ticks), self.per_cent(ticks), strict=True))


@dataclass(frozen=True, eq=False)
class Plot:
    """Named (x, y) `curves`, which have gaps where y is NaN.

    The y axis takes in the values that it `includes`, and may grow `downwards`. The x axis takes
    in `x_includes`. Along the line, it is also numbered by `cdps`, and the `shaded` segments have
    the colours of their grades.
    """

    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Array, Array]]
    includes: Sequence[float] = ()
    downwards: bool = False
    cdps: CdpNumbers | None = None
    shaded: Sequence[Segment] = ()
    x_includes: Sequence[float] = ()

    @property
    def across(self) -> Range:
        given = [*self.x_includes, *(x for segment in self.shaded for x in segment.x)]
        return Range.around(np.concatenate([given, *(x for x, _ in self.curves.values())]), 0.01)

    @property
    def down(self) -> Range:
        values = np.concatenate([self.includes, *(y for _, y in self.curves.values())])
        low, high = Range.around(values, HEADROOM)
        return Range(low, high) if self.downwards else Range(high, low)

    def cdp_ticks(self) -> dict[str, float]:
        return Range(*self.cdps.exactly_at(np.array(self.across))).ticks() if self.cdps else {}

    def paths(self, name: str) -> tuple[str, str]:
        """SVG's `d` for a curve's line and for its dots, in per cent of the frame."""
        x, y = self.curves[name]
        known = np.isfinite(y)
        places = zip(self.across.per_cent(x[known]), self.down.per_cent(y[known]), strict=True)
        points = [f"{across:.2f},{down:.1f}" for across, down in places]
        moves = np.where(np.append(False, known[:-1])[known], "L", "M")
        line = "".join(move + point for move, point in zip(moves, points, strict=True))
        return line, "".join(f"M{point}h0" for point in points if len(points) <= MOST_DOTS)


class Plots(NamedTuple):
    """Side by side where there is room, unless they are `stacked` over one x axis."""

    title: str
    caption: str
    plots: Sequence[Plot]
    stacked: bool = False

    def html(self) -> str:
        return render("plots", section=self)
