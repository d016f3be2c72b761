"""A line's wavefields in time and by frequency, and the maps between the two."""

from collections.abc import Callable

import numpy as np

from mpiseis.parallel import Comm
from mpiseis.signal.fourier import BandTransform
from mpiseis.signal.spectrum import Spectrum
from mpiseis.solvers.space import Space
from mpiseis.survey import Array, Line, TimeAxis, Wavelet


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
        self, line: Line, band: tuple[float, float], spectrum: Spectrum, comm: Comm
    ) -> None:
        self.line, self.store, self.space = line, line.store, Space(comm, line.store)
        self.time = time = padded_axis(line.time)
        self.fourier = BandTransform(line.spread.shape, time, band, comm, line.store)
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
