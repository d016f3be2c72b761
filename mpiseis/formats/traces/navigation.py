"""A line's place on the map and its CDP numbering: from its headers, or as `prepare` noted them."""

import re

import numpy as np

from mpiseis.formats.traces.layout import Layout
from mpiseis.survey import Array
from mpiseis.survey.navigation import CdpNumbers, Navigation

CARDS = (
    "x = 0 lies at easting {}, northing {} m",
    "x grows by {} east and {} north",
    "CDP n lies at x = {} + n times {} m",
    "Shotpoint n lies at x = {} + n times {} m",
)
# CDPs that were binned from nominal positions stray from true midpoints by this much, as an RMS.
STRAY_CDPS, STRAY_M = 3.0, 50.0


class CdpFit:
    """The straight line through CDP or shotpoint numbers against their x, fitted in pieces."""

    def __init__(self) -> None:
        self._sums, self._first = np.zeros((3, 3)), np.zeros(3)

    def add(self, midpoints: Array, numbers: Array) -> None:
        rows = np.column_stack([np.ones(len(numbers)), midpoints, numbers])
        if len(rows) and not self._sums.any():  # sums about one trace lose no digits
            self._first = rows[0] * [0, 1, 1]
        self._sums += (rows - self._first).T @ (rows - self._first)

    def numbers(self, shift: float) -> CdpNumbers | None:
        """For an x moved by `shift`. None if the numbers are absent, or count something else."""
        means = self._sums[0, 1:] / max(self._sums[0, 0], 1)
        (xx, xn), (_, nn) = self._sums[1:, 1:] / max(self._sums[0, 0], 1) - np.outer(means, means)
        if xn**2 <= 0.9 * xx * nn or not xn:
            return None
        step, stray = xx / xn, np.sqrt(max(nn - xn**2 / xx, 0))
        if stray > STRAY_CDPS and stray * abs(step) > STRAY_M:
            return None
        x, number = means + self._first[1:]
        return CdpNumbers(round(float(x + shift - step * number), 6), round(float(step), 9))


def cards_of(navigation: Navigation) -> str:
    """Lines for a text header, which `stated_navigation` reads."""
    pairs = navigation.origin, navigation.direction, navigation.cdps, navigation.shotpoints
    cards = zip(CARDS, pairs, strict=True)
    return "\n".join(card.format(*(f"{v:.12g}" for v in pair)) for card, pair in cards if pair)


def stated_navigation(layout: Layout) -> Navigation | None:
    """That of the line from which `prepare` made a file. Its own headers hold x alone."""
    text = layout.text

    def read(card: str) -> tuple[float, float] | None:
        found = re.search(re.escape(card).replace(r"\{\}", r"(-?\d+\.?\d*(?:e[+-]\d+)?)"), text)
        return (float(found[1]), float(found[2])) if found else None

    origin, direction, *others = map(read, CARDS)
    if not (origin and direction):
        return None
    cdps, shotpoints = (CdpNumbers(*each) if each and each[1] else None for each in others)
    return Navigation(origin, direction, cdps, shotpoints)
