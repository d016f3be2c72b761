"""A line made ready for multidimensional convolution, with all that is inferred from it."""

import numpy as np

from mpiseis.epsi.series import scattered
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.timing import Timing
from mpiseis.measure.seabed import delay_from_multiples
from mpiseis.optim.bilinear import evidence, inner_products, scale_from_multiples
from mpiseis.optim.short_filter import fit_short
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm
from mpiseis.survey import Array, Line, TimeAxis, Wavelet
from mpiseis.transforms.fourier import BandTransform

WHITENING_POWER = 0.7  # the power of the spectrum that is divided out to speed convergence
WHITENING_FLOOR = 0.1  # of the peak: the spectrum is not lifted from below this
DELAY_REACH = 0.25  # of the seabed time: how far the moveout's delay may be out


def padded_axis(time: TimeAxis) -> TimeAxis:
    """The record with its delay as leading zeros, since G starts at time zero."""
    return TimeAxis(time.samples + max(round(time.start / time.interval), 0), time.interval)


class Setup:
    """The data in both domains, scaled to unit RMS, and the maps between G, q and the data.

    `upgoing` is P′ by frequency. `observed` is what the inversion fits: the same in time, partly
    whitened. A filter on P and Q alike leaves P = G·(Q − P) true, so whitening costs nothing. So
    does a shift of both, which takes up any recording delay that the leading zeros do not.
    """

    def __init__(self, line: Line, timing: Timing, settings: EpsiSettings, comm: Comm) -> None:
        self.line, self.space, geometry = line, Space(comm), line.geometry
        self.time = padded_axis(line.time)
        self.lead = self.time.samples - line.time.samples
        self._shift = line.time.start - self.lead * self.time.interval
        spectrum = timing.spectrum
        self.band, self.dominant_hz = timing.band, spectrum.dominant_hz
        self.fourier = BandTransform(geometry.shape[0], self.time, self.band, comm)
        self.hz = self.fourier.hz[self.fourier.own]

        self.missing = (~geometry.recorded).astype("f4")
        self._recorded = None if geometry.complete else 1 - self.missing[line.shots, :, None]
        self.scale = float(
            np.sqrt(np.mean(spectrum.amplitude**2) / (self.time.interval * line.time.duration))
        )
        self.upgoing = self.fourier.to_frequency(self.padded())
        self._whitening = spectrum.whitening(self.fourier.hz, WHITENING_POWER, WHITENING_FLOOR)
        self.whitening = self._whitening[self.fourier.own, None, None].astype("f4")
        self.observed = self.record(self.whitening * self.upgoing)
        noise, whole = (
            np.linalg.norm(self._whitening * np.interp(self.fourier.hz, spectrum.hz, amplitude))
            for amplitude in (spectrum.noise, spectrum.amplitude)
        )
        self.noise = float(noise / whole)
        self.sigma = self.noise if settings.sigma is None else settings.sigma
        floor = np.interp(self.fourier.hz, spectrum.hz, spectrum.noise) / (
            self.scale * self.time.interval
        )
        self._noise_power = (
            geometry.recorded.sum(axis=0).mean() * geometry.recorded.mean() * floor**2
        )
        # A line source's reflections are spikes only once a half derivative is taken out. A spike
        # between two samples is shared by both, which dulls it; on average the sinc undoes that.
        shaping = np.sqrt(1j * self.hz / self.dominant_hz) / np.sinc(self.hz * self.time.interval)
        self.half_derivative = shaping.astype("c8")[:, None, None]

        if not settings.seabed_time_s:
            timing = timing.refined(self._delay_from_multiples(timing), geometry)
        self.seabed, self.muted = timing.seabed, timing.muted(settings, self.time)
        self.window = timing.window(settings, self.time)
        self.source_times = self.window - self._shift

    def _delay_from_multiples(self, timing: Timing) -> float:
        lags = self.fourier.joined(np.array([np.vdot(p @ p, p) for p in self.upgoing], complex))
        reach = DELAY_REACH * float(np.median(timing.seabed))
        return self._shift + delay_from_multiples(
            self.fourier.hz, lags * self._whitening**2, timing.delay - self._shift, reach
        )

    def summary(self) -> str:
        return (
            f"Band {self.band[0]:.1f} to {self.band[1]:.1f} Hz; seabed at "
            f"{np.median(self.seabed):.3f} s; G muted before {self.time.times[self.muted]:.3f} s; "
            f"wavelet from {self.window[0]:.3f} to {self.window[-1]:.3f} s; noise {self.noise:.1%}."
        )

    def padded(self) -> Array:
        """The recorded traces on this setup's scale and time axis."""
        return np.pad(self.line.traces / np.float32(self.scale), ((0, 0), (0, 0), (self.lead, 0)))

    def traces(self, matrices: Array) -> Array:
        """A wavefield on the input's time axis, in the input's units."""
        return self.fourier.to_time(matrices)[..., self.lead :] * np.float32(self.scale)

    def record(self, matrices: Array) -> Array:
        """K·F⁻¹: what the survey would have recorded of a wavefield."""
        traces = self.fourier.to_time(matrices)
        if self._recorded is not None:
            traces *= self._recorded
        traces[..., : self.lead] = 0
        return traces

    def green(self, spikes: Array) -> Array:
        """G by frequency, from its spike series g in time."""
        matrices = self.fourier.to_frequency(spikes)
        matrices *= self.half_derivative
        return matrices

    def source(self, samples: Array) -> Array:
        """The diagonal of Q as (own frequencies, 1, 1), from its samples in time."""
        spectrum = Wavelet(self.source_times, samples).spectrum(self.hz)
        return (spectrum / self.time.interval).astype("c8")[:, None, None]

    def products(self, primaries: Array, multiples: Array, data: Array) -> Array:
        """`inner_products` at every frequency of the band."""
        own = [
            inner_products(a.ravel(), m.ravel(), d.ravel())
            for a, m, d in zip(primaries, multiples, data, strict=True)
        ]
        return self.fourier.joined(np.array(own, complex).reshape(-1, 5)).T

    def fit_source(self, products: Array, gain: float = 1.0, last: Array | float = 0.0) -> Array:
        """The samples of Q's diagonal that fit best, were G `gain` times as strong."""
        numerator, denominator = evidence(products, gain)
        fitted = fit_short(
            self.fourier.hz,
            numerator,
            denominator.real,
            self.source_times,
            last / self.time.interval,
        )
        return fitted.samples * self.time.interval

    def match_wavelet(
        self, green: Array, upgoing: Array, samples: Array, terms: int, rescale: bool = False
    ) -> tuple[Array, float]:
        """The wavelet that best fits the data for this G (Lin and Herrmann, 2013, eq. 6b).

        With `rescale`, G is first scaled by the factor that its multiples ask for; that factor is
        returned too. The misfit is formed in time, where the record ends. The fit is made by
        frequency, where it does not, so what the last `samples` predict stands in past the end.
        """
        unit = self.whitening * scattered(green, green, self.missing, terms)
        multiples = scattered(upgoing @ green, green, self.missing, terms)
        multiples *= -self.whitening
        if self._recorded is not None:
            unit *= 1 - self.missing
            multiples *= 1 - self.missing
        data = self.source(samples) * unit
        data += multiples
        data += self.fourier.to_frequency(self.observed - self.record(data))
        products = self.products(unit, multiples, data)
        # The data's noise is in the predicted multiples too, and would make them look too strong.
        inside = max(1 - float(np.median(self.seabed)) / self.time.duration, 0)
        products[4] -= np.minimum(
            inside * self._noise_power * products[1].real, products[4].real / 2
        )
        gain = (
            scale_from_multiples(products, (self.fourier.hz, self.source_times)) if rescale else 1.0
        )
        return self.fit_source(products, gain, samples / gain), gain

    def wavelet(self, samples: Array) -> Wavelet:
        """q(t) in the data's units: Q is (q/Δx)·I."""
        return Wavelet(self.window, samples * self.scale * self.line.geometry.spacing)
