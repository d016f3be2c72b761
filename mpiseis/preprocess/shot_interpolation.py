"""A gather between recorded shots, interpolated along whichever way its events run.

At constant offset, level beds are flat, but the flanks of diffractions alias between shots. At
constant midpoint, dip moves nothing, and what is left after a moveout correction is small. Each
sample takes more of the direction in which the shots on its two sides agree better.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from mpiseis.common import Array
from mpiseis.signal.sinc import Warp
from mpiseis.survey import TimeAxis

# The moveout to take out, as a share of the water's. Events have from none of it to all of it.
MOVEOUT_SHARE = 0.5
JUDGED_TRACES, JUDGED_PERIODS = 15, 2.0  # the window in which agreement is measured
KEPT_WARPS = 16  # a regular line needs four


class Neighbour(NamedTuple):
    """A recorded shot: its signed distance in spacings, its `weight`, and (step, time) `traces`."""

    distance: float
    weight: float
    steps: Array
    traces: Array


class ShotInterpolation:
    """For gathers on the axis `time`, at offsets that are some of `steps` times a `spacing`."""

    def __init__(
        self,
        steps: range,
        spacing: float,
        time: TimeAxis,
        velocity: float,
        fired_s: float,
        period: float,
    ) -> None:
        self._steps, self._time, self._fired_s = steps, time, fired_s
        self._slowness2 = MOVEOUT_SHARE * (spacing / velocity) ** 2  # in s² a squared step
        self._window = JUDGED_TRACES, round(JUDGED_PERIODS * period / time.interval) | 1
        self._warp = lru_cache(KEPT_WARPS)(self._warp_by)

    def gather(self, wanted: Array, neighbours: Sequence[Neighbour]) -> Array:
        """The traces at the `wanted` steps, which every neighbour has."""
        level = np.array([each.traces[each.steps.searchsorted(wanted)] for each in neighbours])
        weights = np.array([[each.weight] for each in neighbours], "f4")
        result = (weights[..., None] * level).sum(axis=0)
        if len(neighbours) == 1 or not len(wanted):
            return result
        found = [self._at_midpoints(wanted, each) for each in neighbours]
        dipping, there = (np.array(part) for part in zip(*found, strict=True))
        sides = slice(len(neighbours) // 2 - 1, len(neighbours) // 2 + 1)
        paired = there[sides].all(axis=0)[:, None]
        misfits = [
            uniform_filter(np.square(right - left, dtype=float) * paired, self._window) ** 2
            for left, right in (level[sides], dipping[sides])
        ]
        share = misfits[0] / (misfits[0] + misfits[1] + np.finfo(float).tiny)
        # At the cable's ends a midpoint lacks some of the shots. The nearest then stand in.
        closeness = np.zeros(there.shape, "f4")
        closeness[sides] = there[sides] / np.abs([[each.distance] for each in neighbours[sides]])
        some = closeness.any(axis=0)
        weights = np.where(there.all(axis=0), weights, closeness / (closeness.sum(axis=0) + ~some))
        other = (weights[..., None] * dipping).sum(axis=0)
        return result + share * some[:, None] * (other - result)

    def _at_midpoints(self, wanted: Array, shot: Neighbour) -> tuple[Array, Array]:
        """A shot's traces with the wanted ones' midpoints and moveout, and which of them exist."""
        shift, first = -round(2 * shot.distance), self._steps.start
        there = np.isin(wanted + shift, shot.steps)
        moved = np.zeros((len(self._steps), self._time.samples), "f4")
        moved[wanted[there] - first] = shot.traces[shot.steps.searchsorted(wanted[there] + shift)]
        return self._warp(shift)(moved)[wanted - first], there

    def _warp_by(self, shift: int) -> Warp:
        steps, times = np.array(self._steps)[:, None], self._time.times
        # Ahead of the water's own arrival, the slope is held at what it is there.
        since = np.maximum(
            times - self._fired_s, np.abs(steps) * (self._slowness2 / MOVEOUT_SHARE) ** 0.5
        )
        later = np.sqrt(
            np.maximum(since**2 + self._slowness2 * ((steps + shift) ** 2 - steps**2), 0)
        )
        return Warp(times + later - since, self._time)
