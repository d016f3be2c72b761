"""Taking the data's noise back out of the predicted multiples.

Noise is in both factors of G·P, so the prediction holds an echo of it, which subtraction would add
to the primaries. In a small window, multiples have few slopes and noise has all. So each window's
plane waves are kept only as far as they stand above the noise that the product must have made.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from mpiseis.common import Array
from mpiseis.demultiple.timing import Timing
from mpiseis.signal.spectrum import NOISE_WINDOWS
from mpiseis.survey import Line, TimeAxis

WAVELENGTHS, PERIODS = 5, 3  # of a window, in which an event is still nearly straight
FEWEST = 4  # traces or samples in half a window


class Denoising:
    """For gathers on the axis `time`, of traces a `lag` in seconds apart at the water's velocity.

    `noise` is the power that a trace's noise has in each of its earliest samples, at the
    frequencies `hz`. The correction for a point source makes it grow as t. So it may be up to that
    much higher later on, where the level between a gather's events says so.
    """

    def __init__(self, time: TimeAxis, lag: float, period: float, hz: Array, noise: Array) -> None:
        sizes = WAVELENGTHS * period / lag, PERIODS * period / time.interval
        self._half = [scipy.fft.next_fast_len(max(round(n / 2), FEWEST), real=True) for n in sizes]
        across, along = (np.sin(np.pi * (np.arange(2 * n) + 0.5) / (2 * n)) for n in self._half)
        self._taper = np.outer(across, along).astype("f4")
        own = scipy.fft.rfftfreq(len(along), time.interval)
        # Only waves that can travel in water are in a prediction, so their wavenumbers hold it all.
        travelling = np.abs(scipy.fft.fftfreq(len(across)))[:, None] <= own * lag
        self._mean = (travelling / travelling.sum(axis=0)).astype("f4")
        first = np.interp(own, hz, noise, 0, 0) * np.square(self._taper).sum()
        centres = self._half[1] * np.arange(time.samples // self._half[1] + 2) / time.samples
        growth = np.maximum(2 * NOISE_WINDOWS * centres, 1)  # over the middle of the first window
        self._most = np.outer(growth, first / travelling.mean(axis=0)).astype("f4")

    @property
    def reach(self) -> int:
        """The traces to either side that count most for one."""
        return self._half[0]

    def __call__(self, gather: Array) -> Array:
        """A Wiener filter in each of four sets of windows, whose squared tapers add up to one.

        A plane wave of power p is multiplied by max(1 − noise/p, 0).
        """
        half, shape = self._half, self._taper.shape
        padded = np.pad(gather, [(h, h + -n % h) for h, n in zip(half, gather.shape, strict=True)])
        result, tiles = np.zeros_like(padded), np.s_[:: shape[0], :: shape[1]]
        for row, column in np.ndindex(2, 2):
            corner = np.s_[row * half[0] :, column * half[1] :]
            spectra = scipy.fft.rfft2(
                sliding_window_view(padded[corner], shape)[tiles] * self._taper
            )
            power = np.square(np.abs(spectra)) + np.finfo("f4").tiny
            # A mean of logarithms passes over the few strong slopes. Of noise, it is low by γ.
            level = np.exp((np.log(power) * self._mean).sum(axis=2) + np.float32(np.euler_gamma))
            noise = np.minimum(level, self._most[column::2][: level.shape[1]])[:, :, None]
            spectra *= 1 - np.minimum(noise, power) / power
            places = sliding_window_view(result[corner], shape, writeable=True)[tiles]
            places += scipy.fft.irfft2(spectra, shape) * self._taper
        return result[half[0] : half[0] + len(gather), half[1] : half[1] + gather.shape[1]]


def denoise(
    multiples: Array, line: Line, used: Array, timing: Timing, hz: Array, gain: Array
) -> None:
    """Around the (shot, slot) traces to be `used`. `gain` is G's power in a row, at some `hz`.

    Noise n in P makes n·G, and as much again through its copy n/q in G.
    """
    spectrum, time = timing.spectrum, line.time
    noise = np.interp(hz, spectrum.hz, spectrum.noise) ** 2 / (time.interval * time.duration)
    size = float(spectrum.amplitude.max() / time.interval)  # keeps powers within single precision
    lag = line.geometry.spacing / timing.sea.velocity
    denoised = Denoising(time, lag, timing.period, hz, 2 * gain * noise / size**2)
    for gather, own in zip(line.store.rows(multiples), used[line.shots], strict=True):
        if len(slots := np.flatnonzero(own)):
            around = gather[max(slots[0] - denoised.reach, 0) : slots[-1] + denoised.reach + 1]
            around[...] = size * denoised(around / np.float32(size))
