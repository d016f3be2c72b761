"""A line made ready for multidimensional convolution, with all that is inferred from it."""

from collections.abc import Callable

import numpy as np

from mpiseis.epsi.series import Series
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.timing import Timing
from mpiseis.measure.seabed import delay_from_multiples
from mpiseis.optim.bilinear import Products, colour_from_multiples, evidence, scale_from_multiples
from mpiseis.optim.short_filter import fit_short
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm
from mpiseis.survey import Array, Line, TimeAxis, Wavelet
from mpiseis.transforms.fourier import BandTransform, padded_length

WHITENING_POWER = 0.7  # the power of the spectrum that is divided out to speed convergence
WHITENING_FLOOR = 0.1  # of the peak: the spectrum is not lifted from below this
DELAY_REACH = 0.25  # of the seabed time: how far the moveout's delay may be out


def padded_axis(time: TimeAxis) -> TimeAxis:
    """The record with its delay as leading zeros, since G starts at time zero."""
    return TimeAxis(time.samples + max(round(time.start / time.interval), 0), time.interval)


class Setup:
    """The data in both domains, scaled to unit RMS, and the maps between G, q and the data.

    Arrays in time are (own shots, slot, time), and by frequency (own frequencies, shot, slot).
    `upgoing` is P′ by frequency. `observed` is what the inversion fits: the same in time, partly
    whitened. A filter on P and Q alike leaves P = G·(Q − P) true, so whitening costs nothing. So
    does a shift of both, which takes up any recording delay that the leading zeros do not.
    `former` is as for a `Monitor`.
    """

    def __init__(
        self,
        line: Line,
        timing: Timing,
        settings: EpsiSettings,
        comm: Comm,
        former: bool = False,
    ) -> None:
        self.line, self.store, geometry = line, line.store, line.geometry
        self.space, self.time = Space(comm, line.store), padded_axis(line.time)
        self.lead = self.time.samples - line.time.samples
        self._shift = line.time.start - self.lead * self.time.interval
        spectrum = timing.spectrum
        self.band, self.dominant_hz = timing.band, spectrum.dominant_hz
        self.period_samples = 1 / (self.dominant_hz * self.time.interval)
        length = padded_length(self.time.samples, threes=3) if former else None
        self.fourier = BandTransform(
            line.spread.shape, self.time, self.band, comm, line.store, length
        )
        self.hz = self.fourier.hz[self.fourier.own]

        self.missing = geometry.gap(line.spread)
        self.series = Series(line.spread, self.missing, settings.treatment(geometry)[1])
        self._unrecorded = ~line.recorded
        self.scale = float(
            np.sqrt(np.mean(spectrum.amplitude**2) / (self.time.interval * line.time.duration))
        )
        self.upgoing = self.fourier.to_frequency(self.padded)
        self._whitening = spectrum.whitening(self.fourier.hz, WHITENING_POWER, WHITENING_FLOOR)
        self.whitening = self._whitening[self.fourier.own].astype("f4")
        self.observed = self.record(self.filtered(self.whitening, self.upgoing))
        noise, whole = (
            np.linalg.norm(self._whitening * np.interp(self.fourier.hz, spectrum.hz, amplitude))
            for amplitude in (spectrum.noise, spectrum.amplitude)
        )
        self.noise = float(noise / whole)
        signal, floor = (
            np.interp(self.hz, spectrum.hz, a) for a in (spectrum.signal, spectrum.noise)
        )
        self.signal_share = (signal / np.hypot(signal, floor)) ** 2  # of each own frequency's power
        self.sigma = self.noise if settings.sigma is None else settings.sigma
        floor = np.interp(self.fourier.hz, spectrum.hz, spectrum.noise) / (
            self.scale * self.time.interval
        )
        self._noise_power = geometry.recorded.sum(axis=0).mean() * geometry.coverage * floor**2
        # A line source's reflections are spikes only once a half derivative is taken out. A spike
        # between two samples is shared by both, which dulls it; on average the sinc undoes that.
        shaping = np.sqrt(1j * self.hz / self.dominant_hz) / np.sinc(self.hz * self.time.interval)
        self.half_derivative = shaping.astype("c8")

        if not timing.settled:
            timing = timing.refined(self._delay_from_multiples(timing), geometry)
        self.timing, self.seabed = timing, timing.seabed
        if former and settings.mute_s is None:
            settings = settings.model_copy(update={"mute_s": np.quantile(self.seabed, 0.05) / 2})
        self.onsets = timing.onsets(settings, line).astype("f4")[..., None]
        self.window = timing.window(settings, self.time)
        self.source_times = self.window - self._shift

    def _delay_from_multiples(self, timing: Timing) -> float:
        own = [np.vdot(self.series.product(p, p), p) for p in self.store.rows(self.upgoing)]
        lags = self.fourier.joined(np.array(own, complex))
        reach = DELAY_REACH * float(np.median(timing.seabed))
        return self._shift + delay_from_multiples(
            self.fourier.hz, lags * self._whitening**2, timing.delay - self._shift, reach
        )

    def summary(self) -> str:
        return (
            f"Band {self.band[0]:.1f} to {self.band[1]:.1f} Hz; seabed at "
            f"{np.median(self.seabed):.3f} s; "
            f"wavelet from {self.window[0]:.3f} to {self.window[-1]:.3f} s; noise {self.noise:.1%}."
        )

    def each(self, matrix: Callable[[int], Array], out: Array | None = None) -> Array:
        """The matrices that a function makes for each own frequency, by its number."""
        out = self.store.empty(self.upgoing.shape, "c8") if out is None else out
        for f, place in enumerate(self.store.rows(out)):
            place[...] = matrix(f)
        return out

    def filtered(self, gains: Array, matrices: Array, out: Array | None = None) -> Array:
        """With a gain on each own frequency."""
        return self.store.mapped(np.multiply, matrices, gains[:, None, None], out=out)

    def filled(self, gap: Array | None) -> Array:
        """P′ + P″."""
        return self.upgoing if gap is None else self.space.combined(self.upgoing, 1, gap)

    def padded(self, shots: slice, line: Line | None = None) -> Array:
        """Some own shots of this line, or of one like it, on this setup's scale and time axis."""
        scaled = (line or self.line).traces[shots] / np.float32(self.scale)
        return np.pad(scaled, ((0, 0), (0, 0), (self.lead, 0))) if self.lead else scaled

    def unscaled(self, traces: Array) -> Array:
        """The inverse of `padded`, which overwrites its argument."""
        return self.space.scaled(self.scale, traces, out=traces)[..., self.lead :]

    def traces(self, matrices: Array) -> Array:
        """A wavefield on the input's time axis, in the input's units."""
        return self.unscaled(self.fourier.to_time(matrices))

    def record(self, matrices: Array) -> Array:
        """K·F⁻¹: what the survey would have recorded of a wavefield."""

        def mask(traces: Array, shots: slice) -> None:
            traces[self._unrecorded[self.line.shots][shots]] = 0
            traces[..., : self.lead] = 0

        return self.fourier.to_time(matrices, mask)

    def green(self, spikes: Array | Callable[[slice], Array]) -> Array:
        """G by frequency, from its spike series g in time."""
        matrices = self.fourier.to_frequency(spikes)
        return self.filtered(self.half_derivative, matrices, out=matrices)

    def source(self, samples: Array) -> Array:
        """The diagonal of Q at each own frequency, from its samples in time."""
        spectrum = Wavelet(self.source_times, samples).spectrum(self.hz)
        return (spectrum / self.time.interval).astype("c8")

    def modelled(self, source: Array, upgoing: Array, green: Array, terms: int) -> Array:
        """The whitened data that G and a wavelet's samples predict (gaps paper, eq. 10)."""
        series, spectrum = self.series, self.source(source)

        def predicted(f: int) -> Array:
            incident = series.downgoing(spectrum[f], upgoing[f], self.whitening[f])
            return series.scattered(series.product(incident, green[f]), green[f], terms)

        return self.each(predicted)

    def products(self, fields: Callable[[int], tuple[Array, Array, Array]]) -> Products:
        """Over the whole band, of the primaries, multiples and data at each own frequency."""
        own = [
            Products.of(*map(np.ravel, fields(f)))
            for f, _ in enumerate(self.store.rows(self.upgoing))
        ]
        return Products(*self.fourier.joined(np.reshape(own, (-1, len(Products._fields)))).T)

    def fit_source(
        self, products: Products, gain: Array | float = 1.0, last: Array | float = 0.0
    ) -> Array:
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
        self,
        green: Array,
        upgoing: Array,
        samples: Array,
        terms: int,
        rescale: bool = False,
        recolour: bool = False,
    ) -> tuple[Array, float]:
        """The wavelet that best fits the data for this G (Lin and Herrmann, 2013, eq. 6b).

        With `rescale`, G is first scaled by the factor that its multiples ask for; that factor is
        returned too. With `recolour`, the fit allows for such a factor at each frequency.

        The misfit is formed in time, where the record ends. The fit is made by frequency, where it
        does not, so what the last `samples` predict stands in past the end.
        """
        modelled = self.modelled(samples, upgoing, green, terms)
        traces, spectrum = self.record(modelled), self.source(samples)
        residual = self.fourier.to_frequency(lambda shots: self.observed[shots] - traces[shots])

        def fields(f: int) -> tuple[Array, Array, Array]:
            unit = self.series.scattered(self.whitening[f] * green[f], green[f], terms)
            unit[self._unrecorded] = modelled[f][self._unrecorded] = 0
            return unit, modelled[f] - spectrum[f] * unit, modelled[f] + residual[f]

        products = self.products(fields)
        # The data's noise is in the predicted multiples too, and would make them look too strong.
        inside = max(1 - float(np.median(self.seabed)) / self.time.duration, 0)
        power, noise = products.multiples_power, self._noise_power * products.primaries_power.real
        products = products._replace(
            multiples_power=power - np.minimum(inside * noise, power.real / 2)
        )
        gain = (
            scale_from_multiples(products, (self.fourier.hz, self.source_times)) if rescale else 1.0
        )
        colour = colour_from_multiples(products) if recolour else gain
        return self.fit_source(products, colour, samples / gain), gain

    def wavelet(self, samples: Array) -> Wavelet:
        """q(t) in the data's units: Q is (q/Δx)·I."""
        return Wavelet(self.window, samples * self.scale * self.line.geometry.spacing)
