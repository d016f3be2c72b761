"""What the direct wave shows by itself: the kind of source, a gain with time, the water's velocity.

It decays as r⁻² from a point and as r^−1.5 from a line. Layered reflections can mimic either, so
only the samples ahead of the seabed's are fitted.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from mpiseis.source.gathers import Gather
from mpiseis.source.inversion import Free, GatherFit, LocalFit, fit_alone
from mpiseis.source.source import Source

DECISIVE = 2.5  # times better. Channels of uneven sensitivity make half of that on real cables
ABSENT = 0.25  # of the direct wave that the reflections call for: less has been muted or removed
CLEAR = 0.15  # the misfit up to which the direct wave gives the water's velocity
GAIN_POWERS = 0.0, 3.5  # of time: processors multiply by 1 to 2.5
AROUND = -2.0, 3.0  # periods around the direct wave's peak


class DirectWaveFit(NamedTuple):
    """Whether the traces have it, and what it shows of source and water; None if nothing."""

    present: bool = True
    point_source: bool | None = None
    velocity: float | None = None


class DirectWindow:
    """The samples of a `gather` that hold the direct wave alone, by a fit that was `found`."""

    def __init__(self, gather: Gather, found: LocalFit) -> None:
        source, times = found.source.centred(), gather.time.times[:, None]
        since, period = times - source.peak_s, source.period
        lags = gather.cable.offsets / source.acquisition.velocity
        live = (since > lags + AROUND[0] * period) & (since < lags + AROUND[1] * period)
        live &= since < np.hypot(found.earth.seabed_s, lags) - 0.75 * period
        self._gather, self._live = gather, live & (times >= gather.first_s)
        self._earth = found.earth.deepened(1)
        self._source = source.sampled(gather.time.interval, AROUND[1] + 1)

    @property
    def empty(self) -> bool:
        return not self._live.any()

    @property
    def silent(self) -> bool:
        start = GatherFit(self._gather, self._live, self._earth, self._source)
        modelled = start.traces - start.residual(self._source.signature)
        recorded, expected = (np.linalg.norm(a[start.live]) for a in (start.traces, modelled))
        return bool(recorded <= ABSENT * expected)

    def fit(self, point_source: bool, gain_power: float = 0.0) -> LocalFit:
        """With a signature of its own, and the usual arrays."""
        source, own = self._source, self._source.acquisition
        usual = replace(own, point_source=point_source, array_m=own.group_m, lead_m=0)
        zero = replace(source.signature, samples=0 * source.signature.samples)
        blank = Source(usual, zero, source.peak_s, source.period, gain_power=gain_power)
        start = GatherFit(self._gather, self._live, self._earth, blank)
        return fit_alone(start, blank, Free(layers=True, signature=True, velocity=True))

    @cached_property
    def best_gain(self) -> tuple[float, float]:
        """The power of time that fits best, and its misfit."""
        found = minimize_scalar(
            lambda power: self.fit(self._source.acquisition.point_source, power).misfit,
            bounds=GAIN_POWERS,
            options={"xatol": 0.02},
        )
        return float(found.x), float(found.fun)


def analyse_direct_wave(gather: Gather, found: LocalFit) -> DirectWaveFit:
    """The source is taken to be a point, unless a line fits far better."""
    window = DirectWindow(gather, found)
    if window.empty or window.silent:
        return DirectWaveFit(present=window.empty)
    point, line = window.fit(True), window.fit(False)
    best = line if DECISIVE * line.misfit < point.misfit else point
    decided = best is line or DECISIVE * point.misfit < line.misfit
    velocity = best.source.acquisition.velocity if best.misfit < CLEAR else None
    return DirectWaveFit(True, best is point if decided else None, velocity)
