"""The peer that processors use in shallow water: gapped deconvolution, trace by trace.

It is given every advantage. The direct wave is already out, the gap follows the water's period, and
the caller keeps whichever of the designs scores best.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import fftconvolve

GAPS = 0.5, 0.85  # of the seabed's time
ENDS = 1.15, 2.15  # likewise: past the first bounce, or past the second
WHITE_NOISE = 0.001, 0.05


def predictions(gathers: np.ndarray, seabed_s: float, interval: float) -> Iterator[np.ndarray]:
    """The multiples of (..., time) traces, for each design. Filters see them after a gain by t."""
    samples = gathers.shape[-1]
    traces = gathers.reshape(-1, samples).astype(float)
    spectra = np.fft.rfft(traces * np.arange(samples), 2 * samples)
    correlations = np.fft.irfft(np.abs(spectra) ** 2)[:, :samples]
    for gap, end, white in product(GAPS, ENDS, WHITE_NOISE):
        first, last = (min(round(share * seabed_s / interval), samples) for share in (gap, end))
        filters = np.zeros((len(traces), last))
        for taps, lags in zip(filters, correlations, strict=True):
            column = np.append(lags[0] * (1 + white) or 1, lags[1 : last - first])
            taps[first:] = solve_toeplitz(column, lags[first:last])
        yield fftconvolve(traces, filters, axes=1)[:, :samples].reshape(gathers.shape)
