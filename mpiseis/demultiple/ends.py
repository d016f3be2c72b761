"""The line continued past its ends and across its gaps, where multiples bounce but no shot fired.

The nearest recorded trace of the same offset stands in for a missing one. The earth changes with
the distance between them, which `last_bounce` then corrects for.
"""

import numpy as np

from mpiseis.common import Array
from mpiseis.demultiple.timing import Timing
from mpiseis.survey import Line, Spread

NO_TRACE = -1  # the index of a zero that is appended to a matrix


class Extension:
    """Between (shot, slot) matrices of some `shots` of a line, and a longer `spread` with no holes.

    That has a Fresnel zone more at each end, since the last shots' multiples bounce there too.
    """

    def __init__(self, line: Line, timing: Timing, shots: slice) -> None:
        geometry = line.geometry
        own = Spread(line.spread.first[shots] - shots.start, line.spread.width)
        fresnel = timing.sea.velocity * np.sqrt(timing.period * line.time.duration) / 2
        margin = min(round(fresnel / geometry.spacing), geometry.reach)
        stations = np.arange(len(own.first) + 2 * margin)
        self.spread = Spread.around(stations, geometry.spread().width, len(stations))
        width = self.spread.width

        fired, slots = np.nonzero(line.recorded[shots])
        by_offset = np.full((2 * width + 1, len(stations)), NO_TRACE)
        steps = own.receivers[fired, slots] - fired
        by_offset[steps + width, fired + margin] = fired * own.width + slots
        for section in by_offset:
            _fill_from_nearest(section)
        self._sources = by_offset[
            self.spread.receivers - stations[:, None] + width, stations[:, None]
        ]

        rows = stations[margin : len(stations) - margin, None]
        slots = own.receivers + margin - self.spread.first[rows]
        self._places = np.where((slots >= 0) & (slots < width), rows * width + slots, NO_TRACE)

    def extended(self, matrix: Array) -> Array:
        return np.append(matrix, np.complex64(0))[self._sources]

    def cut_back(self, matrix: Array) -> Array:
        return np.append(matrix, np.complex64(0))[self._places]


def _fill_from_nearest(section: Array) -> None:
    if len(known := np.flatnonzero(section != NO_TRACE)):
        halfway = (known[1:] + known[:-1]) / 2
        section[:] = section[known[halfway.searchsorted(np.arange(len(section)))]]
