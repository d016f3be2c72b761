"""Traces read at other times, such as those of a moveout, by a windowed sinc."""

import math

import numpy as np

from mpiseis import kernels
from mpiseis.survey import Array, TimeAxis

LOBES = 6  # under a Hann window: within 1% up to three quarters of Nyquist
TAPS, PHASES = 16, 1024  # of the filters of kernels/warp.c. The nearest phase errs by 0.1% at most

_LAGS = np.arange(TAPS) + 1 - TAPS // 2 - np.arange(PHASES + 1)[:, None] / PHASES
_FILTERS = (np.sinc(_LAGS) * np.cos(np.pi / 2 * np.clip(_LAGS / LOBES, -1, 1)) ** 2).astype("f4")


class Warp:
    """Reads each trace of a gather on the axis `time` at its own row of (trace, time) `times`.

    out[i, j] = Σₖ in[i, k]·sinc((times[i, j] − tₖ)/Δt), under a Hann window.
    """

    def __init__(self, times: Array, time: TimeAxis) -> None:
        self._places = np.ascontiguousarray((times - time.start) / time.interval, "f4")
        self._gather = len(times), time.samples

    def __call__(self, gather: Array) -> Array:
        """Of one gather, or of each of a (gather, trace, time) array, in single precision."""
        count = math.prod(gather.shape[:-2])  # which −1 cannot tell of a shot with no traces
        given = np.ascontiguousarray(gather, "f4").reshape(count, *self._gather)
        result = np.empty((*gather.shape[:-2], *self._places.shape), "f4")
        sizes = np.array([*given.shape, self._places.shape[1], PHASES], np.int64)
        padded = np.zeros(given.shape[2] + 2 * TAPS, "f4")
        kernels.call("warp", sizes, _FILTERS, self._places, given, padded, result)
        return result


def delayed(traces: Array, lags: Array, interval: float, samples: int) -> Array:
    """Each trace later by its lag in seconds, with this many samples."""
    if not lags.any() and traces.shape[1] >= samples:
        return traces[:, :samples]
    times = interval * np.arange(samples) - lags[:, None]
    return Warp(times, TimeAxis(traces.shape[1], interval))(traces)
