"""Front mutes, which are recognised by their zeros. A taper is taken to last one period."""

import numpy as np

from mpiseis.common import Array
from mpiseis.signal.sinc import ramp
from mpiseis.survey import WATER_VELOCITY, TimeAxis


def mute_ends(traces: Array, offsets: Array, time: TimeAxis, period: float) -> Array:
    """The time at which each trace's mute taper ends, or −∞ if the direct wave is not muted."""
    onsets = time.times[(traces != 0).argmax(axis=1)]
    cut = (onsets > time.start) & (onsets > np.abs(offsets) / WATER_VELOCITY)
    return onsets + period if 2 * cut.sum() > len(cut) else np.full(len(traces), -np.inf)


def after_mute(traces: Array) -> Array:
    """Which samples follow the zeros that traces begin with. A filter must leave those as zeros."""
    return np.logical_or.accumulate(traces != 0, axis=-1)


def muted_like(model: Array, traces: Array, offsets: Array, time: TimeAxis, period: float) -> Array:
    """Apply to modelled traces any mute that the recorded ones have."""
    ends = mute_ends(traces, offsets, time, period)
    if not np.isfinite(ends).any():
        return model
    return model * ramp(1 + (time.times - ends[:, None]) / period).astype("f4")
