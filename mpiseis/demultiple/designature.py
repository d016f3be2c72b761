"""Traces with the source's signature taken out: no bubbles, no delay, and zero phase."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.survey import Array, TimeAxis, Wavelet

SHORTEST_BUBBLE_S = 0.06  # the period of the smallest guns' bubble
WATER_LEVEL = 0.03  # of the wavelet's peak: its spectrum is not divided out below this


class Designature:
    """Turns a wavelet into the zero-phase pulse of its own smoothed spectrum, at time zero.

    The filter is S·q̄/(|q|² + ε²), with q the wavelet's spectrum and S the smoothed |q|. So the
    band and the units stay those of the data.
    """

    def __init__(self, wavelet: Wavelet, time: TimeAxis) -> None:
        self._length = scipy.fft.next_fast_len(2 * time.samples, real=True)
        hz = scipy.fft.rfftfreq(self._length, time.interval)
        spectrum = wavelet.spectrum(hz)
        # Bubbles ripple the spectrum once in 1/period, which such a Gaussian brings down to 1%.
        width = 0.5 / SHORTEST_BUBBLE_S / hz[1]
        floor = WATER_LEVEL * np.abs(spectrum).max()
        target = np.minimum(gaussian_filter1d(np.abs(spectrum), width), 3 * np.abs(spectrum))
        self._filter = (target * spectrum.conj() / (np.abs(spectrum) ** 2 + floor**2)).astype("c8")

    def __call__(self, traces: Array) -> Array:
        spectra = scipy.fft.rfft(traces, self._length) * self._filter
        return scipy.fft.irfft(spectra, self._length)[..., : traces.shape[-1]]
