"""All that the methods start from: a line's wavefields in time and by frequency, and their maps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array
from mpiseis.demultiple.series import Series
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import Timing
from mpiseis.parallel import Comm
from mpiseis.parallel.exchange import Groups
from mpiseis.signal import Spectrum
from mpiseis.signal.fourier import BandTransform
from mpiseis.signal.seabed import delay_from_multiples
from mpiseis.solvers.space import Space
from mpiseis.survey import Line, TimeAxis, Wavelet

WHITENING_POWER = 0.7  # the power of the spectrum that is divided out to speed convergence
WHITENING_FLOOR = 0.1  # of the peak: the spectrum is not lifted from below this
DELAY_REACH = 0.25  # of the seabed time: how far the moveout's delay may be out


def padded_axis(time: TimeAxis) -> TimeAxis:
    """The record with its delay as leading zeros, since G starts at time zero."""
    return TimeAxis(time.samples + max(round(time.start / time.interval), 0), time.interval)


class Wavefields:
    """Fields on the pairs of a `line`, within a band, and divided by the `scale` of its traces.

    Arrays in `time` are (own shots, slot, time), and by frequency (own frequencies, shot, slot). A
    shift of P and Q alike leaves P = G·(Q − P) true, which takes up any recording delay that the
    leading zeros do not.
    """

    def __init__(
        self,
        line: Line,
        band: tuple[float, float],
        spectrum: Spectrum,
        comm: Comm,
        groups: Groups = Groups(),
    ) -> None:
        self.line, self.store, self.space = line, line.store, Space(comm, line.store)
        self.time = time = padded_axis(line.time)
        self.fourier = BandTransform(line.spread.shape, time, band, comm, line.store, groups=groups)
        self.hz = self.fourier.hz[self.fourier.own]
        self.scale = float(
            np.sqrt(np.mean(spectrum.amplitude**2) / (time.interval * line.time.duration))
        )

    @property
    def lead(self) -> int:
        """The leading zeros."""
        return self.time.samples - self.line.time.samples

    @property
    def shift(self) -> float:
        """How much later the line's clock is than that of `time`."""
        return self.line.time.start - self.lead * self.time.interval

    def each(self, matrix: Callable[[int], Array], out: Array | None = None) -> Array:
        """The matrices that a function makes for each own frequency, by its number."""
        shape = len(self.hz), *self.line.spread.shape
        out = self.store.empty(shape, "c8") if out is None else out
        for f, place in enumerate(self.store.rows(out)):
            place[...] = matrix(f)
        return out

    def filtered(self, gains: Array, matrices: Array, out: Array | None = None) -> Array:
        """With a gain on each own frequency."""
        return self.store.mapped(np.multiply, matrices, gains[:, None, None], out=out)

    def padded(self, shots: slice, line: Line | None = None) -> Array:
        """Some own shots of this line, or of one like it, on this scale and time axis."""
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
        unrecorded = ~self.line.recorded[self.line.shots]

        def mask(traces: Array, shots: slice) -> None:
            traces[unrecorded[shots]] = 0
            traces[..., : self.lead] = 0

        return self.fourier.to_time(matrices, mask)

    def diagonal(self, wavelet: Wavelet, hz: Array) -> Array:
        """That of Q = (q/Δx)·I on this scale and clock, at real or damped frequencies."""
        unit = self.scale * self.line.geometry.spacing * self.time.interval
        return Wavelet(wavelet.time - self.shift, wavelet.samples).spectrum(hz) / unit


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
            f"The demultiple uses {low:.1f} to {high:.1f} Hz. The seabed is at {seabed:.3f} s, the "
            f"wavelet's window is {self.window[0]:.3f} to {self.window[-1]:.3f} s, and the noise "
            f"level is {self.noise:.1%}."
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
