"""The source as the fit has it: the acquisition, and a signature that is free or given."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mpiseis.signal.sinc import resampler
from mpiseis.source.acquisition import Acquisition
from mpiseis.source.gathers import PASSED
from mpiseis.survey import Array, TimeAxis, Wavelet

LEADING_PERIODS = 3.0  # before the peak: a Ricker wavelet needs 1.5, and the band's filter as much
RIDGE = 1e-4  # on a sample, of its weight in the fit. It grows along the tail, as bubbles fade
WATER_LEVEL = 0.05  # of a ghost's peak: it is not divided out below this


@dataclass(frozen=True, eq=False)
class Source:
    """The `signature` s(t), without its ghost, whose pulse has this `peak_s` and `period`.

    Its samples are free, unless it is `given`. Then only its strength and its delay are.
    """

    acquisition: Acquisition
    signature: Wavelet
    peak_s: float
    period: float
    given: Wavelet | None = None

    def sampled(self, interval: float, periods: float) -> "Source":
        """For gathers of this interval, with a signature that lasts so long after its peak."""
        first, last = (
            round((self.peak_s + count * self.period) / interval)
            for count in (-LEADING_PERIODS, periods)
        )
        times = interval * np.arange(first, last + 1)
        share = PASSED if interval > 1.01 * self.signature.interval else 1.0
        return replace(self, signature=Wavelet(times, _resampled(self.signature, times, share)))

    def centred(self) -> "Source":
        """With the peak that the pulse has come to have, which is not far from the last."""
        times = self.peak_s + self.period * np.linspace(-1, 1, 65)
        return replace(self, peak_s=float(times[_ghosted(self.signature).envelope(times).argmax()]))

    def basis(self) -> Array:
        """(time, coefficient) of the signatures that are allowed."""
        times = self.signature.time
        if self.given is None:
            return np.eye(len(times))
        shape = _resampled(self.given, times + _ghosted(self.given).peak_s - self.peak_s, PASSED)
        spectrum = scipy.fft.rfft(shape := shape / np.abs(shape).max())
        slope = scipy.fft.irfft(1j * np.linspace(0, 1, len(spectrum)) * spectrum, len(shape))
        return np.column_stack([shape, slope])

    def prior(self, normal: Array) -> Array:
        """What to add to the coefficients' normal matrix."""
        late = np.maximum(self.signature.time - self.peak_s, 0) / (LEADING_PERIODS * self.period)
        weights = normal.diagonal()
        pulse = weights[0 if self.given else np.argmax(late > 0)]
        growth = 1 + late**2 if self.given is None else np.ones(len(normal))
        return np.diag(RIDGE * growth * np.maximum(weights, pulse or 1))


def without_ghost(signature: Wavelet, depth: float, velocity: float) -> Wavelet:
    """A far-field signature as it would be if the sea surface did not reflect."""
    length = scipy.fft.next_fast_len(2 * len(signature.time), real=True)
    ghost = 2j * np.sin(
        2 * np.pi * scipy.fft.rfftfreq(length, signature.interval) * depth / velocity
    )
    inverse = ghost.conj() / (np.abs(ghost) ** 2 + (2 * WATER_LEVEL) ** 2)
    samples = scipy.fft.irfft(scipy.fft.rfft(signature.samples, length) * inverse, length)
    early = len(signature.time) // 2
    times = signature.time[0] + signature.interval * (np.arange(length) - early)
    return Wavelet(times, np.roll(samples, early))


def _ghosted(signature: Wavelet) -> Wavelet:
    """In shape, for a shallow source."""
    return replace(signature, samples=np.gradient(signature.samples))


def _resampled(wavelet: Wavelet, times: Array, share: float) -> Array:
    old = TimeAxis(len(wavelet.time), wavelet.interval, wavelet.time[0])
    return (
        resampler(old, TimeAxis(len(times), times[1] - times[0], times[0]), share) @ wavelet.samples
    )
