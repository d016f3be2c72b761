"""Least-squares wavelet estimation, and the scale that the multiples give to the wavelet.

Data d are fitted by w·a + γ·m: a wavelet w on unit primaries a, and a gain γ on their multiples m.
Primaries fix only the product of wavelet and earth. Multiples do not depend on the wavelet, so γ
says how far the earth's scale is off, and with it the wavelet's.
"""

from typing import NamedTuple

import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.survey import TimeAxis, Wavelet

GAIN_RANGE = (0.25, 4.0)  # how far one fit may say that the earth is off
UNIT_GAIN_PRIOR = 0.01  # of ‖m‖²: where m lies along a, it says nothing, and γ stays 1
COLOUR_WIDTH = 0.1  # of the band
RIDGE = 1e-3  # of the mean weight: makes the spectrum fade where no frequency constrains it
FADE_WIDTH = 0.4  # of the highest frequency: room for the spectrum to fade by itself


class Products(NamedTuple):
    """All that a fit needs of a, m and d: five complex inner products, at each frequency."""

    primaries_data: Array  # ⟨a, d⟩
    primaries_power: Array  # ⟨a, a⟩
    primaries_multiples: Array  # ⟨a, m⟩
    multiples_data: Array  # ⟨m, d⟩
    multiples_power: Array  # ⟨m, m⟩

    @classmethod
    def of(cls, primaries: Array, multiples: Array, data: Array) -> "Products":
        """Along the last axis."""
        a, m, d = primaries, multiples, data
        pairs = (a, d), (a, a), (a, m), (m, d), (m, m)
        return cls(*((left.conj() * right).sum(axis=-1).astype(complex) for left, right in pairs))

    @classmethod
    def zeros(cls, count: int) -> "Products":
        return cls(*np.zeros((len(cls._fields), count), complex))

    def plus(self, other: "Products") -> "Products":
        return Products(*np.add(self, other))

    def over_ranks(self, comm: Comm) -> "Products":
        return Products(*allreduce_sum(np.array(self), comm))


def evidence(products: Products, gain: Array | float = 1.0) -> Array:
    """The numerator and denominator of Tu et al.'s eq. 14, for predictions times `gain`."""
    power = np.abs(gain) ** 2
    match = np.conj(gain) * products.primaries_data - power * products.primaries_multiples
    return np.array([match, power * products.primaries_power])


def _multiples_match(products: Products, mimic: Array | None = None) -> tuple[Array, Array]:
    """⟨m, d⟩ and ‖m‖², less the part of m that some wavelet on the primaries could mimic."""
    if mimic is None:
        seen = products.primaries_power.real > 0
        mimic = products.primaries_multiples / np.where(seen, products.primaries_power, 1)
    prior = UNIT_GAIN_PRIOR * products.multiples_power.real
    match = products.multiples_data - mimic.conj() * products.primaries_data
    power = products.multiples_power - mimic.conj() * products.primaries_multiples
    return match + prior, power.real + prior


def scale_from_multiples(products: Products, short: tuple[Array, Array] | None = None) -> float:
    """The factor on the earth with which its multiples best match the data (Tu et al., section 3).

    `short` is the frequencies and the times of a wavelet held to a window, which can mimic less.
    Multiples that match with the wrong sign are not yet the data's, and so are no evidence.
    """
    mimic = None
    if short is not None:
        hz, times = short
        overlap, power = products.primaries_multiples, products.primaries_power.real
        mimic = fit_short(hz, overlap, power, times).spectrum(hz)
    match, power = (part.sum() for part in _multiples_match(products, mimic))
    if power > 0 and match.real > 0:
        return float(np.clip(match.real / power, *GAIN_RANGE))
    return 1.0


def colour_from_multiples(products: Products) -> Array:
    """The same factor as a smooth, complex function of frequency.

    An image that has not converged is too weak at some wavenumbers, and eq. 14 would make up for
    that with a wavelet too strong at the matching frequencies. The multiples are too weak by the
    same factor, and do not depend on the wavelet, so they measure it.
    """
    match, power = _multiples_match(products)
    position = np.linspace(0, 1, len(power))
    smoothing = np.exp(-0.5 * ((position[:, None] - position) / COLOUR_WIDTH) ** 2)
    prior = 1e-6 * power.max() or 1.0
    colour = (smoothing @ match + prior) / (smoothing @ power + prior)
    return np.clip(np.abs(colour), *GAIN_RANGE) * np.exp(1j * np.angle(colour))


def window_times(window: tuple[float, float], time: TimeAxis, key: str) -> Array:
    """The multiples of the data's interval that cover a window, two at least."""
    interval = time.interval
    if window[1] - window[0] > time.duration:
        raise InputError(
            f"{key} is longer than the {time.duration:g} s record. Give it in seconds."
        )
    first = int(np.floor(window[0] / interval + 1e-6))
    last = max(int(np.ceil(window[1] / interval - 1e-6)), first + 1)
    return interval * np.arange(first, last + 1)


def fit_short(
    hz: Array, numerator: Array, denominator: Array, times: Array, last: Array | float = 0.0
) -> Wavelet:
    """The q(t) on `times` that minimises Σ ‖d − q(f)·a‖² over real or damped frequencies f.

    `numerator` is ⟨a, d⟩ and `denominator` is ‖a‖² at each. Without the window the answer would
    be their ratio; with it, frequencies support each other. Above the band q is asked to fade to
    zero, or it would grow there without bound to gain a little inside. Damping pulls toward the
    `last` samples, so that repeated fits do not shrink the wavelet.
    """
    if not denominator.any():
        return Wavelet(times, np.zeros(len(times)))
    interval = times[1] - times[0]
    above = np.arange(hz.real.max(), 0.5 / interval, 0.5 / (len(times) * interval))
    penalty = np.minimum((above / hz.real.max() - 1) / FADE_WIDTH, 1) ** 2
    weights = np.append(denominator, penalty * denominator.mean())
    basis = np.exp(-2j * np.pi * np.outer(np.append(hz, above), times)) * interval
    normal = (basis.conj().T @ (weights[:, None] * basis)).real
    ridge = RIDGE * np.trace(normal) / len(times)
    match = (basis[: len(hz)].conj().T @ numerator).real + ridge * last
    return Wavelet(times, np.linalg.solve(normal + ridge * np.eye(len(times)), match))
