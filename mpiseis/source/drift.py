"""A signature that changes slowly along the line, as the guns' pressure or depth does.

One shot is then like the next, so only the near-trace fit can tell the change from the earth's.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.polynomial import legendre

from mpiseis.common import Array, brief
from mpiseis.signal.mutes import after_mute
from mpiseis.survey import Shots, Wavelet

TERMS = 3  # of the trend along the line: a parabola
LEAST_DRIFT = 0.05  # of the signature: a smaller one leaves an error of 26 dB under the multiples
OVER_SCATTER = 4.0  # the variance that a term of the trend must explain, over that which is left
WATER_LEVEL = 0.05  # of the spectrum's peak, below which no change is seen


@dataclass(frozen=True, eq=False)
class Drift:
    """The filter from the line's signature to that at any place, as 1 plus a trend along the line.

    `terms` are its (degree, frequency) Legendre coefficients, at the frequencies `hz`, between the
    two `ends`. Each frequency has one of the `shares` of the signature's energy.
    """

    ends: tuple[float, float]
    hz: Array
    terms: Array
    shares: Array

    __repr__ = brief

    @classmethod
    def of(
        cls, ends: tuple[float, float], x: Array, own: list[Wavelet], common: Wavelet
    ) -> "Drift | None":
        """From the `own` wavelets of places `x`. None unless their trend outweighs the scatter."""
        if len(x) < 2 * TERMS:
            return None
        hz = scipy.fft.rfftfreq(4 * len(own[0].time), own[0].interval)
        usual = common.spectrum(hz)
        peak = np.abs(usual).max()
        changes = (np.array([each.spectrum(hz) for each in own]) - usual) / peak
        basis = legendre.legvander(np.interp(x, ends, (-1, 1)), TERMS - 1)
        terms = np.linalg.lstsq(basis, changes, rcond=None)[0]
        trend = basis @ terms
        explained = np.linalg.norm(trend - trend.mean(axis=0))
        left = np.linalg.norm(changes - trend)
        size = float(explained * peak / np.linalg.norm(usual) / len(x) ** 0.5)
        ratio = explained**2 / (TERMS - 1) / (left**2 / (len(x) - TERMS) or np.inf)
        if size < LEAST_DRIFT or ratio < OVER_SCATTER:
            return None
        terms[0] -= trend.mean(axis=0)
        inverse = usual.conj() * peak / (np.abs(usual) ** 2 + (WATER_LEVEL * peak) ** 2)
        return cls(ends, hz, terms * inverse, np.abs(usual) ** 2 / np.linalg.norm(usual) ** 2)

    def sizes(self, x: Array) -> Array:
        """How far the signature at each place lies from the line's, as a share of it."""
        return np.asarray(np.sqrt(self.shares @ np.abs(self._change(x)) ** 2))

    def filtered(self, traces: Array, interval: float, x: float, undo: bool = False) -> Array:
        """(trace, time) with the signature at `x` in place of the line's, or the reverse."""
        samples = traces.shape[1]
        length = scipy.fft.next_fast_len(2 * samples, real=True)
        change = np.interp(scipy.fft.rfftfreq(length, interval), self.hz, self._change(x), right=0)
        gains = (1 + change / np.maximum(1.5 * np.abs(change), 1)).astype("c8")  # never near zero
        spectra = scipy.fft.rfft(traces, length) * (1 / gains if undo else gains)
        return scipy.fft.irfft(spectra, length)[:, :samples] * after_mute(traces)

    def of_shots(self, shots: Shots, undo: bool = False) -> Shots:
        """Likewise, both components of each shot."""

        def filtered(traces: Array, x: float) -> Array:
            return self.filtered(traces, shots.time.interval, x, undo)

        return shots.processed(filtered, (shot.source_x for shot in shots.own))

    def _change(self, x: Array | float) -> Array:
        """The filter less 1, as (frequency, ...)."""
        return np.asarray(legendre.legval(np.interp(x, self.ends, (-1, 1)), self.terms))
