"""The source as the fit has it: a signature that is free or given, the arrays, and the water."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.special import hankel2

from mpiseis.common import Array
from mpiseis.signal.sinc import resampler
from mpiseis.source.gathers import PASSED
from mpiseis.survey import WATER_VELOCITY, TimeAxis, Wavelet

NEAREST = 0.5  # m; the least distance and depth, since the field is singular or zero at 0
FAR = 5.0  # radians, from which three terms give a Hankel function to 1e-3
WEAKEST_RESPONSE = 0.25  # of the arrays, that is made up for: near its zero, a sinc is a poor guess
BEFORE_NOTCH = 2.5  # radians of k·zs. At π the ghost cancels what goes straight down
LEADING_PERIODS = 3.0  # before the peak: a Ricker wavelet needs 1.5, and the band's filter as much
RIDGE = 1e-4  # on a sample, of its weight in the fit. It grows along the tail, as bubbles fade
WATER_LEVEL = 0.05  # of a ghost's peak: it is not divided out below this


@dataclass(frozen=True)
class Acquisition:
    """`array_m` is the root of the summed squares of the gun array's length and a group's.

    Traces show little but that sum. It is put down to the group as far as the interval `group_m`
    between channels has room, and the rest to the guns. Unequal guns act from `lead_m` further off
    than the headers say. Traces that are not `ghosted` are the upgoing field already.
    """

    velocity: float = WATER_VELOCITY
    point_source: bool = True
    group_m: float = 1.0
    array_m: float = 0.0
    lead_m: float = 0.0
    has_direct: bool = True
    ghosted: bool = True

    @property
    def lengths(self) -> tuple[float, float]:
        """Of a group, and of the gun array."""
        group = min(self.array_m, self.group_m)
        return group, (self.array_m**2 - group**2) ** 0.5

    def arrays(self, kx: Array) -> Array:
        """The response of both arrays to waves of this wavenumber along the line."""
        group, guns = self.lengths
        return np.sinc(kx * group / (2 * np.pi)) * np.sinc(kx * guns / (2 * np.pi))

    def directivity(self, k: float, sines: Array, source_depth: float) -> Array:
        """What the arrays and the source's ghost make of waves at an angle, over vertical ones.

        The papers' source is a dipole at a point, for which it is 1.
        """
        main_lobe = k * sines * max(self.lengths) < 2 * np.pi
        cycles = min(k * source_depth, BEFORE_NOTCH) / np.pi
        ghost = np.sinc(cycles * np.sqrt(1 - sines**2)) / np.sinc(cycles)
        return np.maximum(self.arrays(k * sines) * main_lobe, WEAKEST_RESPONSE) * ghost

    def direct(self, omega: Array, offsets: Array, source_depth: float, depths: Array) -> Array:
        """The direct wave and its ghost from a unit signature, as (frequency, receiver).

        To the arrays, a wave that decays as r⁻ⁿ is one of the complex wavenumber k − i·n/r.
        """
        if not self.has_direct:
            return np.zeros((len(omega), len(offsets)), complex)
        k, source = omega[:, None] / self.velocity, max(source_depth, NEAREST)
        direct = np.maximum(np.hypot(offsets, depths - source), NEAREST)
        ghost = np.maximum(np.hypot(offsets, depths + source), NEAREST)
        decay = (2.0 if self.point_source else 1.5) / np.hypot(ghost, self.array_m / 2)
        sines = 2 * np.abs(offsets) / (direct + ghost)
        sideways = self.arrays((k - 1j * decay) * sines) * np.exp(-1j * k * sines * self.lead_m)
        return (self._green(k, direct) - self._green(k, ghost)) * sideways

    def _green(self, k: Array, r: Array) -> Array:
        z = k * r
        if self.point_source:
            return np.exp(-1j * z) / (4 * np.pi * r)
        hankel = np.sqrt(2j / (np.pi * z)) * np.exp(-1j * z) * (1 + 0.125j / z - 9 / (128 * z**2))
        near = np.abs(z) < FAR
        hankel[near] = hankel2(0, z[near])
        return -0.25j * hankel


@dataclass(frozen=True, eq=False)
class Source:
    """The `signature` s(t), without its ghost, whose pulse has this `peak_s` and `period`.

    Its samples are free, unless it is `given`. Then only its strength and its delay are. The
    traces have a gain by t to the `gain_power`.
    """

    acquisition: Acquisition
    signature: Wavelet
    peak_s: float
    period: float
    given: Wavelet | None = None
    gain_power: float = 0.0

    def sampled(self, interval: float, periods: float) -> "Source":
        """For gathers of this interval, with a signature that lasts so long after its peak."""
        first = round((self.peak_s - LEADING_PERIODS * self.period) / interval)
        last = round((self.peak_s + periods * self.period) / interval)
        times = interval * np.arange(first, last + 1)
        share = PASSED if interval > 1.01 * self.signature.interval else 1.0
        return replace(self, signature=Wavelet(times, _resampled(self.signature, times, share)))

    def centred(self) -> "Source":
        """With `peak_s` picked anew on the signature, within a period of its last value."""
        times = self.peak_s + self.period * np.linspace(-1, 1, 65)
        return replace(self, peak_s=float(times[_ghosted(self.signature).envelope(times).argmax()]))

    def basis(self) -> Array:
        """(time, coefficient): each sample, or else the given signature and its time derivative."""
        times = self.signature.time
        if self.given is None:
            return np.eye(len(times))
        shape = _resampled(self.given, times + _ghosted(self.given).peak_s - self.peak_s, PASSED)
        shape /= np.abs(shape).max()
        spectrum = scipy.fft.rfft(shape)
        slope = scipy.fft.irfft(1j * np.linspace(0, 1, len(spectrum)) * spectrum, len(shape))
        return np.column_stack([shape, slope])

    def prior(self, normal: Array) -> Array:
        """The damping to add to the coefficients' normal matrix."""
        late = np.maximum(self.signature.time - self.peak_s, 0) / (LEADING_PERIODS * self.period)
        weights = normal.diagonal()
        pulse = weights[0 if self.given else np.argmax(late > 0)]
        growth = 1 + late**2 if self.given is None else np.ones(len(normal))
        return np.diag(RIDGE * growth * np.maximum(weights, pulse or 1))


def without_ghost(signature: Wavelet, depth: float, velocity: float) -> Wavelet:
    """A far-field signature as it would be if the sea surface did not reflect."""
    length = scipy.fft.next_fast_len(2 * len(signature.time), real=True)
    omega = 2 * np.pi * scipy.fft.rfftfreq(length, signature.interval)
    ghost = 2j * np.sin(omega * depth / velocity)
    inverse = ghost.conj() / (np.abs(ghost) ** 2 + (2 * WATER_LEVEL) ** 2)
    samples = scipy.fft.irfft(scipy.fft.rfft(signature.samples, length) * inverse, length)
    early = len(signature.time) // 2
    times = signature.time[0] + signature.interval * (np.arange(length) - early)
    return Wavelet(times, np.roll(samples, early))


def _ghosted(signature: Wavelet) -> Wavelet:
    """Up to a factor, the ghost of a shallow source takes the time derivative."""
    return replace(signature, samples=np.gradient(signature.samples))


def _resampled(wavelet: Wavelet, times: Array, share: float) -> Array:
    old = TimeAxis(len(wavelet.time), wavelet.interval, wavelet.time[0])
    new = TimeAxis(len(times), times[1] - times[0], times[0])
    return resampler(old, new, share) @ wavelet.samples
