"""All that the methods of estimating primaries start from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpiseis.demultiple.series import Series
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import Timing
from mpiseis.demultiple.wavefields import Wavefields
from mpiseis.parallel import Comm
from mpiseis.signal.seabed import delay_from_multiples
from mpiseis.survey import Array, Line, Wavelet

WHITENING_POWER = 0.7  # the power of the spectrum that is divided out to speed convergence
WHITENING_FLOOR = 0.1  # of the peak: the spectrum is not lifted from below this
DELAY_REACH = 0.25  # of the seabed time: how far the moveout's delay may be out


@dataclass(frozen=True, eq=False)
class Setup:
    """The data, and the maps between G, q and them. Arrays are as the `fields` have them.

    `upgoing` is P′ by frequency. `observed` is what the inversion fits: the same in time, with the
    `whitening` on each own frequency. A filter on P and Q alike leaves P = G·(Q − P) true, so that
    costs nothing. `noise` is its share of the latter. The wavelet's samples are at the `window`'s
    times, and G is zero before the `onsets`. `gaps` says how missing traces are treated.
    """

    fields: Wavefields
    timing: Timing
    gaps: str
    series: Series
    upgoing: Array
    observed: Array
    whitening: Array
    noise: float
    window: Array
    onsets: Array

    @classmethod
    def of(cls, line: Line, timing: Timing, settings: EpsiSettings, comm: Comm) -> "Setup":
        spectrum, (gaps, terms) = timing.spectrum, settings.treatment(line.geometry)
        fields = Wavefields(line, timing.band, spectrum, comm)
        series, hz = Series(line.spread, line.geometry.gap(line.spread), terms), fields.fourier.hz
        upgoing = fields.fourier.to_frequency(fields.padded)
        gains = spectrum.whitening(hz, WHITENING_POWER, WHITENING_FLOOR)
        whitening = gains[fields.fourier.own].astype("f4")
        observed = fields.record(fields.filtered(whitening, upgoing))
        noise, whole = (
            np.linalg.norm(gains * np.interp(hz, spectrum.hz, amplitude))
            for amplitude in (spectrum.noise, spectrum.amplitude)
        )
        if (
            timing.first_breaks
        ):  # the lag between the data and their own multiples refines the delay
            own = [np.vdot(series.product(p, p), p) for p in line.store.rows(upgoing)]
            lags, rough = (
                fields.fourier.allgather(np.array(own, complex)),
                timing.delay - fields.shift,
            )
            reach = DELAY_REACH * float(np.median(timing.sea.seabed))
            delay = fields.shift + delay_from_multiples(hz, lags * gains**2, rough, reach)
            timing = timing.refined(delay, line.geometry)
        onsets, window = timing.onsets(settings.mute_s, line), timing.window(settings, fields.time)
        return cls(
            fields, timing, gaps, series, upgoing, observed, whitening, float(noise / whole),
            window, onsets.astype("f4")[..., None],
        )  # fmt: skip

    def summary(self) -> str:
        (low, high), seabed = self.timing.band, np.median(self.timing.sea.seabed)
        return (
            f"Band {low:.1f} to {high:.1f} Hz; seabed at {seabed:.3f} s; "
            f"wavelet from {self.window[0]:.3f} to {self.window[-1]:.3f} s; noise {self.noise:.1%}."
        )

    def sigma(self, settings: EpsiSettings) -> float:
        return self.noise if settings.sigma is None else settings.sigma

    def filled(self, gap: Array | None) -> Array:
        """P′ + P″."""
        return self.upgoing if gap is None else self.fields.space.combined(self.upgoing, 1, gap)

    @property
    def half_derivative(self) -> Array:
        """A line source's reflections are spikes only once this is taken out.

        A spike between two samples is shared by both, which dulls it. The sinc makes up for that.
        """
        hz, interval = self.fields.hz, self.fields.time.interval
        return (np.sqrt(1j * hz * self.timing.period) / np.sinc(hz * interval)).astype("c8")

    def green(self, spikes: Array | Callable[[slice], Array]) -> Array:
        """G by frequency, from its spike series g in time."""
        matrices = self.fields.fourier.to_frequency(spikes)
        return self.fields.filtered(self.half_derivative, matrices, out=matrices)

    @property
    def source_times(self) -> Array:
        """The window's, on the clock of the fields."""
        return self.window - self.fields.shift

    def source(self, samples: Array) -> Array:
        """The diagonal of Q at each own frequency, from its samples in time."""
        spectrum = Wavelet(self.source_times, samples).spectrum(self.fields.hz)
        return (spectrum / self.fields.time.interval).astype("c8")

    def wavelet(self, samples: Array) -> Wavelet:
        """q(t) in the data's units: Q is (q/Δx)·I."""
        return Wavelet(self.window, samples * self.fields.scale * self.fields.line.geometry.spacing)

    def samples(self, wavelet: Wavelet) -> Array:
        """The inverse of `wavelet`, for one that is sampled alike."""
        unit = self.fields.scale * self.fields.line.geometry.spacing
        return np.interp(self.window, wavelet.time, wavelet.samples, 0, 0) / unit

    def modelled(self, source: Array, upgoing: Array, green: Array, terms: int) -> Array:
        """The whitened data that G and a wavelet's samples predict (gaps paper, eq. 10)."""
        series, spectrum = self.series, self.source(source)

        def predicted(f: int) -> Array:
            incident = series.downgoing(spectrum[f], upgoing[f], self.whitening[f])
            return series.scattered(series.product(incident, green[f]), green[f], terms)

        return self.fields.each(predicted)
