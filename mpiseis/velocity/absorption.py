"""One quality factor for the rock, from how the primaries' spectra redden with time.

In windows at the time t below the seabed, the power is a(f)·b(t)·exp(−2π·f·t/Q) + n(f). The source
and the ghosts go into a, spreading into b, and steady noise into n. Thin beds redden a wave too,
and count as absorption.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.optimize import least_squares

from mpiseis.measure.spectrum import Spectrum
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.transforms.warp import Warp

WINDOW_PERIODS = 6  # dominant ones: the band then holds some six independent frequencies
NEAREST = 8  # traces of each shot, whose moveout is slight
LEFT_OVER = 0.3  # of the multiples' amplitude: what may remain of them, with less absorbed
FEWEST_WINDOWS = 4


class Quality(NamedTuple):
    """1/Q, and its standard error."""

    loss: float
    error: float

    @property
    def q(self) -> float | None:
        """None unless the loss is twice its error."""
        return 1 / self.loss if self.loss > 2 * self.error else None

    def __str__(self) -> str:
        if self.q is None:
            return "The primaries' spectra do not tell the rock's Q."
        low, high = (1 / (self.loss + sign * self.error) for sign in (1, -1))
        return f"The primaries' spectra give a Q of {self.q:.0f} ({low:.0f} to {high:.0f})."


UNKNOWN = Quality(0.0, np.inf)


def estimated_quality(
    primaries: Shots, multiples: Shots, sea: Sea, delay: float, spectrum: Spectrum, comm: Comm
) -> Quality:
    """`delay` is the wavelet's, and the `spectrum` gives the band and the share of noise."""
    time = primaries.time
    length = 2 * round(WINDOW_PERIODS / spectrum.dominant_hz / time.interval / 2)
    step = length // 2 * time.interval
    middles = step * np.arange(1, (time.times[-1] - delay - sea.seabed.max()) / step - 1)
    if len(middles) < FEWEST_WINDOWS:
        return UNKNOWN
    lags = (middles[:, None] + time.interval * np.arange(-length // 2, length // 2)).ravel()
    powers = np.zeros((2, len(middles), length // 2 + 1))
    for shot, bounced in zip(primaries, multiples.own, strict=True):
        rows = np.argsort(np.abs(shot.offsets))[:NEAREST]
        seabed = sea.at(shot.midpoints[rows]).seabed
        arrivals = delay + np.hypot(seabed, shot.offsets[rows] / sea.velocity)
        both = Warp(arrivals[:, None] + lags, time)(
            np.array([shot.traces[rows], bounced.traces[rows]])
        )
        windows = both.reshape(2, len(rows), len(middles), length) * np.hanning(length + 1)[:-1]
        powers += np.square(np.abs(scipy.fft.rfft(windows))).sum(axis=1)
    hz, (low, high) = scipy.fft.rfftfreq(length, time.interval), spectrum.band()
    inside = (hz > max(low, 1.5 * hz[1])) & (hz < high)
    power, removed = total(powers, comm)
    if inside.sum() < FEWEST_WINDOWS or not power.all():
        return UNKNOWN
    # A Hann window's spectrum has a variance of a third of a bin, so each bin leans to the peak.
    heard = hz + hz[1] * np.gradient(np.log(power).mean(axis=0)) / 3
    weights, slopes = (
        power / (power + LEFT_OVER**2 * removed),
        -2 * np.pi * np.outer(middles, heard),
    )
    return _fitted(*(each[:, inside] for each in (np.log(power), weights, slopes)))


def _fitted(logs: Array, weights: Array, slopes: Array) -> Quality:
    """All as (window, frequency). Neighbours in both overlap, so a quarter are independent."""
    windows, count = logs.shape
    by_hz, weights = np.tile(np.eye(count), (windows, 1)), weights.ravel()
    system = np.c_[slopes.ravel(), np.repeat(np.eye(windows), count, 0)[:, 1:], by_hz]
    least = by_hz @ logs.min(axis=0)

    def powers(unknowns: Array) -> tuple[Array, Array]:
        """The logarithms of the signal's, and of the sum's. The noise's is a share of the least."""
        signal = system @ unknowns[:-count]
        return signal, np.logaddexp(signal, least + by_hz @ unknowns[-count:])

    def jacobian(unknowns: Array) -> Array:
        share = np.exp(np.subtract(*powers(unknowns)))[:, None]
        return np.c_[share * system, (1 - share) * by_hz] * weights[:, None]

    start = np.append(np.linalg.lstsq(system, logs.ravel(), rcond=None)[0], -np.ones(count))
    fit = least_squares(
        lambda u: weights * (powers(u)[1] - logs.ravel()), start, jacobian, method="lm", max_nfev=30
    )
    slope, others = fit.jac[:, 0], fit.jac[:, 1:]
    own = slope - others @ np.linalg.lstsq(others, slope, rcond=None)[0]
    variance = 2 * fit.cost / ((windows - 2) * (count - 1) / 4)
    return Quality(float(fit.x[0]), float(np.sqrt(variance / (own @ own + np.finfo(float).tiny))))
