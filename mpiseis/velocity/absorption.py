"""One quality factor for the rock, from the primaries' loss of high frequencies with time.

In windows at the time t below the seabed, the power is

    a(f)·b(t)·exp(−2π·f·t/Q) + n(f) + c(f)·M(t, f).

The source and the ghosts go into a, spreading into b, and steady noise into n. The last term is
what remains of the multiples, whose removed power is M. They travel mostly in water, so they keep
their high frequencies and would hide the loss. Scattering by thin beds counts as absorption.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.special import logsumexp, softmax

from mpiseis.common import Array
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.signal import Spectrum
from mpiseis.signal.sinc import Warp
from mpiseis.survey import Sea, Shots
from mpiseis.survey.grids import LOWEST_Q

WINDOW_PERIODS = 6  # dominant ones: the band then holds some six independent frequencies
NEAREST = 8  # traces of each shot, whose moveout is slight
LEAKAGE = 0.3  # of the multiples' amplitude: a window with no more than this shows no rock
SIGNAL_DAMPING, REST_DAMPING = 0.03, 0.3  # towards the first guess, where no window constrains them
FEWEST_WINDOWS = 4
TYPICAL_Q = 120.0  # of marine sediments over the first kilometres, which lie between 60 and 200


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
            return "Q could not be measured on the primaries' spectra."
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
    for shot, multiple in zip(primaries, multiples.own, strict=True):
        rows = np.argsort(np.abs(shot.offsets))[:NEAREST]
        seabed = sea.at(shot.midpoints[rows]).seabed
        arrivals = delay + np.hypot(seabed, shot.offsets[rows] / sea.velocity)
        traces = np.array([shot.traces[rows], multiple.traces[rows]])
        both = Warp(arrivals[:, None] + lags, time)(traces)
        windows = both.reshape(2, len(rows), len(middles), length) * np.hanning(length + 1)[:-1]
        powers += np.square(np.abs(scipy.fft.rfft(windows))).sum(axis=1)
    hz, (low, high) = scipy.fft.rfftfreq(length, time.interval), spectrum.band()
    inside = (hz > max(low, 1.5 * hz[1])) & (hz < high)
    power, removed = allreduce_sum(powers, comm)
    if inside.sum() < FEWEST_WINDOWS or not power.all():
        return UNKNOWN
    # A Hann window's spectrum has a variance of a third of a bin, so each bin leans to the peak.
    effective_hz = hz + hz[1] * np.gradient(np.log(power).mean(axis=0)) / 3
    slopes = -2 * np.pi * np.outer(middles, effective_hz)
    return _fitted(*(each[:, inside] for each in (power, LEAKAGE**2 * removed, slopes)))


def _fitted(power: Array, leakage: Array, slopes: Array) -> Quality:
    """Fit the log of the (window, frequency) `power`, for 1/Q and the logs of b, a, n and c."""
    windows, count = power.shape
    clear = power.sum(axis=1) > leakage.sum(axis=1)
    if clear.sum() < FEWEST_WINDOWS:
        return UNKNOWN
    logs, rock = np.log(power).ravel(), np.repeat(clear, count)
    by_hz, by_window = np.tile(np.eye(count), (windows, 1)), np.repeat(np.eye(windows), count, 0)
    signal = np.c_[slopes.ravel(), by_window[:, clear][:, 1:], by_hz]
    system = block_diag(signal, by_hz, by_hz).reshape(3, len(logs), -1)
    with np.errstate(divide="ignore"):
        guesses = np.log([1.0 * rock, by_hz @ power.min(axis=0) / np.e, leakage.ravel()])
    start = np.append(np.linalg.lstsq(signal[rock], logs[rock], rcond=None)[0], np.zeros(2 * count))
    sizes = 1, signal.shape[1] - 1, 2 * count
    damping = np.diag(np.repeat([0, SIGNAL_DAMPING, REST_DAMPING], sizes))

    def misfit(unknowns: Array) -> Array:
        modelled = logsumexp(guesses + system @ unknowns, axis=0)
        return np.append(modelled - logs, damping @ (unknowns - start))

    def jacobian(unknowns: Array) -> Array:
        shares = softmax(guesses + system @ unknowns, axis=0)
        return np.vstack([np.einsum("tc,tcu->cu", shares, system), damping])

    fit = least_squares(misfit, start, jacobian, method="lm", max_nfev=30)
    # Neighbouring frequencies overlap under the window, so half of them are independent.
    variance = 2 * np.sum(fit.fun[: len(logs)][rock] ** 2) / ((clear.sum() - 2) * (count - 1))
    covariance = np.linalg.pinv(fit.jac.T @ fit.jac, hermitian=True)[0, 0]
    return Quality(float(fit.x[0]), float(np.sqrt(variance * covariance)))


class Loss(NamedTuple):
    """The rock's `q` for the image, and `words` for it.

    Unless it `reddens` the data, no frequency is restored by more than the dominant one.
    """

    q: Array | float | None = None
    words: str = "no absorption"
    reddens: bool = True


def chosen_loss(measured: Quality, point_source: bool) -> Loss:
    """For a job that gives no Q. Only a model has a line source, and may well lose nothing.

    Where field data keep more high frequencies than a typical Q leaves, those are noise and
    multiples, which have travelled in water.
    """
    precise = measured.error < 0.5 / TYPICAL_Q or measured.loss > 3 * measured.error
    if measured.q and precise:
        return Loss(max(measured.q, LOWEST_Q), f"a measured Q of {measured.q:.0f}")
    if not point_source:
        return Loss()
    words = f"a typical Q of {TYPICAL_Q:.0f}"
    if measured.loss + 2 * measured.error < 1 / TYPICAL_Q:
        return Loss(TYPICAL_Q, f"{words}, up to the dominant frequency", reddens=False)
    return Loss(TYPICAL_Q, words)
