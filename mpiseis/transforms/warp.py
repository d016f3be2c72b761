"""Traces read at other times, such as those of a moveout, by a windowed sinc."""

import numpy as np
import scipy.sparse

from mpiseis.survey import Array, TimeAxis

LOBES = 6  # under a Hann window: within 1% up to three quarters of Nyquist


class Warp:
    """Reads each trace of a gather on the axis `time` at its own row of (trace, time) `times`.

    out[i, j] = Σₖ in[i, k]·sinc((times[i, j] − tₖ)/Δt), under a Hann window.
    """

    def __init__(self, times: Array, time: TimeAxis) -> None:
        places = ((times - time.start) / time.interval)[..., None]
        samples = np.floor(places).astype(int) + np.arange(1 - LOBES, LOBES + 1)
        lags = (samples - places).astype("f4")
        weights = np.sinc(lags) * np.cos(np.float32(np.pi / 2 / LOBES) * lags) ** 2
        weights *= (samples >= 0) & (samples < time.samples)
        starts = time.samples * np.arange(len(times))[:, None, None]
        columns = (np.clip(samples, 0, time.samples - 1) + starts).ravel()
        rows = 2 * LOBES * np.arange(times.size + 1)
        self._shape, size = times.shape, (times.size, len(times) * time.samples)
        self._matrix = scipy.sparse.csr_matrix((weights.ravel(), columns, rows), size)

    def __call__(self, gather: Array) -> Array:
        """Of one gather, or of each of a (gather, trace, time) array."""
        columns = gather.reshape(-1, self._matrix.shape[1]).T
        return (self._matrix @ columns).T.reshape(*gather.shape[:-2], *self._shape)


def delayed(traces: Array, lags: Array, interval: float, samples: int) -> Array:
    """Each trace later by its lag in seconds, with this many samples."""
    if not lags.any() and traces.shape[1] >= samples:
        return traces[:, :samples]
    times = interval * np.arange(samples) - lags[:, None]
    return Warp(times, TimeAxis(traces.shape[1], interval))(traces)
