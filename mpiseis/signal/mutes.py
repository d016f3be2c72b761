"""Front mutes, which are known by the zeros that they leave. A taper is taken to last a period."""

import numpy as np

from mpiseis.common import Array
from mpiseis.signal.sinc import ramp
from mpiseis.survey import WATER_VELOCITY, TimeAxis


def mute_ends(traces: Array, offsets: Array, time: TimeAxis, period: float) -> Array:
    """When each (trace, time) has its full amplitude; or −∞ if the direct wave's start is there."""
    onsets = time.times[(traces != 0).argmax(axis=1)]
    cut = (onsets > time.start) & (onsets > np.abs(offsets) / WATER_VELOCITY)
    return onsets + period if 2 * cut.sum() > len(cut) else np.full(len(traces), -np.inf)


def after_mute(traces: Array) -> Array:
    """Which samples follow the zeros that traces begin with. A filter must leave those as zeros."""
    return np.logical_or.accumulate(traces != 0, axis=-1)


def muted_like(model: Array, traces: Array, offsets: Array, time: TimeAxis, period: float) -> Array:
    """A model of some traces, with any mute that they have."""
    ends = mute_ends(traces, offsets, time, period)
    if not np.isfinite(ends).any():
        return model
    return model * ramp(1 + (time.times - ends[:, None]) / period).astype("f4")
