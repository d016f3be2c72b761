"""Where each live trace's source and receiver lie, and the traces whose positions have slipped."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from mpiseis.formats.traces.headers import TraceFile
from mpiseis.survey import Array

MOST_SLIPS = 0.1  # of the traces: more are the survey's own geometry
FAR_BEYOND = 3.0  # times the next offset, which no gap in a spread comes near
SLACK = 0.1, 50.0  # of a channel's usual offset, and metres more: guns to either side stay within
LONE_SHOT = 20  # usual intervals from all others, and further than any offset
FEWEST_SHOTS = 8  # that show what is usual


class Spread(NamedTuple):
    """Map positions are complex: east + i·north.

    By live trace: its `numbers` in the file, its `shots` as places in the distinct `sources`, its
    `offsets` from the source to the receiver, and its `channels`. By source: a `shot_numbers`.
    """

    numbers: Array
    shots: Array
    offsets: Array
    channels: Array
    sources: Array
    shot_numbers: Array

    @classmethod
    def of(cls, file: TraceFile, sources: Array) -> "Spread":
        """`sources` are the stats's."""
        order = np.argsort(places := sources[:, :2] @ [1, 1j])
        parts = [
            (
                each.number[each.live],
                places[order].searchsorted(each.source[each.live] @ [1, 1j]).astype("i4"),
                ((each.receiver - each.source)[each.live] @ [1, 1j]).astype("c8"),
                each.channel[each.live].astype("i4"),
            )
            for each in file.scan()
        ]
        numbers, shots, offsets, channels = map(np.concatenate, zip(*parts, strict=True))
        return cls(numbers, shots, offsets, channels, places[order], sources[order, 2])

    def slipped(self) -> Array:
        """Which traces lie where the others show that they cannot have been."""
        apart = np.abs(self.offsets)
        found = _few(_far_beyond(apart))
        if len(self.sources) >= FEWEST_SHOTS:
            found |= _few(self._off_the_cable(apart))
            found |= _few(self._lone(apart[~found].max())[self.shots])
        return found

    def _off_the_cable(self, apart: Array) -> Array:
        """A towed channel keeps its distance from the source."""
        numbers, channels = np.unique(self.channels, return_inverse=True)
        usual = np.array(ndimage.median(apart, channels, np.arange(len(numbers))))[channels]
        off = np.abs(apart - usual) > SLACK[0] * usual + SLACK[1]
        towed = np.quantile(np.abs(apart - usual), 1 - MOST_SLIPS) < SLACK[1] / 2
        return off & towed

    def _lone(self, longest: float) -> Array:
        points = np.c_[self.sources.real, self.sources.imag]
        nearest = KDTree(points).query(points, 2)[0][:, 1]
        return np.asarray(nearest > max(LONE_SHOT * np.median(nearest), longest))


def _far_beyond(apart: Array) -> Array:
    longest = np.sort(apart)[int((1 - MOST_SLIPS) * (len(apart) - 1)) :]
    jumps = np.flatnonzero(longest[1:] > FAR_BEYOND * longest[:-1] + SLACK[1])
    return apart > (longest[jumps[0]] if len(jumps) else np.inf)


def _few(found: Array) -> Array:
    return found & (found.mean() <= MOST_SLIPS)
