"""One gather under the fit: which samples count and how much, and the earth that explains them."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from mpiseis.source.earth import Earth
from mpiseis.source.gathers import QUIETEST, Gather
from mpiseis.source.model import Model, Waves
from mpiseis.source.source import LEADING_PERIODS, Source
from mpiseis.survey import Array, TimeAxis, Wavelet

LAYERS_IN_PERIOD = 3.5  # two in the shortest period that the fit's band has much of
DEEPEST = 1.3  # times the window below the seabed, to which layers reach where multiples come late
SEDIMENT, ROCK = 1.2, 2.0  # times the water's velocity: reflections' moveout, and head waves'
ALIKE = 4.0  # samples that count as one, since what the model misses is coherent
BEST = 0.03  # of the mean square residual: no part of a gather is trusted more than that


def layer_count(seabed_s: float, period: float, periods: float) -> int:
    """To explain the primaries down to so many `periods` after the first multiple."""
    return int(LAYERS_IN_PERIOD * min(seabed_s / period + periods, DEEPEST * periods))


def window(gather: Gather, seabed_s: float, source: Source, periods: float) -> Array:
    """The (time, trace) samples to fit: to so many `periods` after the first multiple.

    In deep water that leaves out the primaries between the last layer and that multiple.
    """
    period, lags = source.period, gather.cable.offsets / source.acquisition.velocity
    times = gather.time.times[:, None]
    since, bounced = times - source.peak_s, np.hypot(2 * seabed_s, lags)
    bottom = seabed_s + layer_count(seabed_s, period, periods) * period / LAYERS_IN_PERIOD
    live = (since < np.hypot(bottom, lags / SEDIMENT) - 2 * period) | (since > bounced - 2 * period)
    live &= (since > lags / ROCK - LEADING_PERIODS * period) & (times >= gather.first_s)
    return live & (since < bounced.min() + periods * period)


class Place:
    """Its `response` is the `model`'s for the `earth`, to a unit signature."""

    def __init__(self, gather: Gather, live: Array, earth: Earth, source: Source) -> None:
        samples = np.flatnonzero(live.any(axis=1)).max(initial=1) + 1
        time, velocity = TimeAxis(samples, gather.time.interval), source.acquisition.velocity
        waves = Waves(time, gather.cable.offsets.max(), earth.seabed_s * velocity / 2, velocity)
        self.earth, self.model = earth, Model(waves, gather.cable, source.acquisition)
        self.response = self.model.response(earth)
        self.traces, self.live = gather.traces[:samples], live[:samples]
        self._widths = 2 * source.period / time.interval, 2
        self._inside = gaussian_filter(self.live.astype(float), self._widths, mode="nearest")
        # Halfway to an even strength: weak multiples then count, and noise between events does not.
        level = np.sqrt(self._around(self.traces**2))
        self._balance = self.live / np.sqrt(level + (QUIETEST * level.max() or 1))
        self._balance /= np.linalg.norm(self._balance * self.traces) or 1
        self.weights = self._balance * np.sqrt(self.live.sum() / ALIKE)

    def _around(self, power: Array) -> Array:
        smoothed = gaussian_filter(power * self.live, self._widths, mode="nearest")
        return smoothed / (self._inside + 1e-3)

    def spectrum(self, signature: Wavelet) -> Array:
        waves = self.model.waves
        return signature.spectrum(waves.frequencies / (2 * np.pi)) / waves.time.interval

    def residual(self, signature: Wavelet, response: Array | None = None) -> Array:
        response = self.response if response is None else response
        return self.traces - self.model.waves.traces(response * self.spectrum(signature)[:, None])

    def misfit(self, signature: Wavelet) -> float:
        """The share of the balanced amplitude that the model leaves."""
        return (
            float(np.linalg.norm(self._balance * self.residual(signature)))
            if self.live.any()
            else 1.0
        )

    def reweigh(self, signature: Wavelet, evenly: bool) -> None:
        """By the residual's variance: over the whole gather, or else around each sample."""
        power = (self._balance * self.residual(signature)) ** 2
        mean = power.sum() / max(self.live.sum(), 1) + 1e-30
        variance = mean if evenly else self._around(power) + BEST * mean
        self.weights = self._balance / np.sqrt(ALIKE * variance)

    def rows(self, spectra: Array, signature: Wavelet) -> Array:
        """(frequency, trace, column) responses to a signature, as weighted (sample, column)."""
        spectrum = self.spectrum(signature)
        size = np.abs(spectrum).max() or 1.0  # so that the data's units never meet single precision
        traces = self.model.waves.traces(spectra * (spectrum / size).astype("c8")[:, None, None])
        return traces[self.live] * (size * self.weights[self.live]).astype("f4")[:, None]

    def convolution(self, source: Source, response: Array) -> Array:
        """The weighted (sample, coefficient) matrix from the signature to the traces."""
        waves, times, (rows, columns) = self.model.waves, source.signature.time, self.live.nonzero()
        damped = scipy.fft.irfft(response.T, waves.length).astype(float)
        lags = np.round(times / waves.time.interval).astype(int)
        wrapped = damped[
            :, np.arange(waves.time.samples - 1 - lags[0], -lags[-1] - 1, -1) % waves.length
        ]
        shifts = np.lib.stride_tricks.sliding_window_view(wrapped, len(lags), axis=1)
        matrix = shifts[columns, waves.time.samples - 1 - rows]
        matrix *= (waves.undamping[rows] * self.weights[self.live])[:, None]
        matrix *= np.exp(waves.frequencies[0].imag * times)
        return matrix if source.given is None else matrix @ source.basis()
