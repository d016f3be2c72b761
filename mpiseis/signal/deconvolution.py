"""Filters that take the source's signature and the ghosts out of reflections."""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.signal.traces import pass_band
from mpiseis.survey import TimeAxis, Wavelet

SHORTEST_BUBBLE_S = 0.06  # the period of the smallest guns' bubble
# Bubbles cut narrow notches, which move with the angle. Filling one makes a strong, early event
# ring through the weak ones below, so none is filled from below this share of its surroundings.
NOTCH_LEVEL, NOTCH_HZ = 0.08, 3.0
# The water levels below and above the spectral peak, as shares of it. Swell noise is strong at the
# low end, where the wavelet is least known.
WATER_LEVELS = 0.05, 0.01
GHOST_LEVEL = 0.3  # of a ghost's factor, which peaks at 2: it is not divided out below this


def inverse_spectrum(spectrum: Array, hz: Array) -> Array:
    """The stabilised inverse of a wavelet's spectrum. What a notch loses is made up beside it."""

    def smoothed(values: Array) -> Array:
        return np.asarray(gaussian_filter1d(values, NOTCH_HZ / hz[1]))

    power = np.abs(spectrum) ** 2 + np.finfo(float).tiny
    damped = power + NOTCH_LEVEL**2 * smoothed(power)
    passed = np.maximum(smoothed(power / damped), 0.5)
    level = np.where(hz < hz[power.argmax()], *WATER_LEVELS)
    return np.asarray(spectrum.conj() / (damped * passed + level**2 * power.max()))


class Designature:
    """Turns each reflection into a pulse of zero phase, which a hard seabed makes positive.

    A line source's reflection is the wavelet's half derivative, and a point source's its whole one.
    With a `band`, the pulse has unit gain within that. Without one it has the wavelet's own
    smoothed spectrum, so that the data keep their band and their unit.
    """

    def __init__(
        self,
        wavelet: Wavelet,
        time: TimeAxis,
        point_source: bool,
        band: tuple[float, float] | None = None,
    ) -> None:
        self._length = scipy.fft.next_fast_len(2 * time.samples, real=True)
        self._hz = hz = scipy.fft.rfftfreq(self._length, time.interval)
        spectrum = wavelet.spectrum(hz)
        derivative = (2j * np.pi * hz) ** (1.0 if point_source else 0.5)
        if band:
            pulse = pass_band(hz, band)
        else:  # bubbles ripple the spectrum once in 1/period, which this Gaussian brings to 1%
            pulse = gaussian_filter1d(np.abs(spectrum), 0.5 / SHORTEST_BUBBLE_S / hz[1])
            pulse *= np.average(np.abs(derivative), weights=np.abs(spectrum) ** 2)
        self._filter = (pulse * inverse_spectrum(spectrum * derivative, hz)).astype("c8")
        self._with_ghost = lru_cache(1)(self._deghosting)

    def __call__(self, traces: Array, ghost_s: Array | None = None) -> Array:
        """Filter the traces. Given each receiver's vertical ghost delay, deghost them too."""
        whole = self._filter if ghost_s is None else self._with_ghost(tuple(ghost_s))
        spectra = scipy.fft.rfft(traces, self._length) * whole
        return scipy.fft.irfft(spectra, self._length)[..., : traces.shape[-1]]

    def _deghosting(self, ghost_s: tuple[float, ...]) -> Array:
        ghost = 2j * np.sin(np.pi * np.outer(ghost_s, self._hz))
        inverse = ghost.conj() / np.maximum(np.abs(ghost), GHOST_LEVEL) ** 2
        return (self._filter * inverse).astype("c8")
