"""Fitting data d by w·a + γ·m: a wavelet w on unit primaries a, and a gain γ on their multiples m.

Primaries fix only the product of wavelet and earth. Multiples owe nothing to the wavelet, so γ
says how far the earth's scale is off, and with it the wavelet's.
"""

import numpy as np

from mpiseis.optim.short_filter import fit_short
from mpiseis.survey import Array

GAIN_RANGE = (0.25, 4.0)  # how far one fit may say that the earth is off
UNIT_GAIN_PRIOR = 0.01  # of ‖m‖²: where m lies along a, it says nothing, and γ stays 1
COLOUR_WIDTH = 0.1  # of the band


def inner_products(primaries: Array, multiples: Array, data: Array) -> Array:
    """⟨a, d⟩, ⟨a, a⟩, ⟨a, m⟩, ⟨m, d⟩ and ⟨m, m⟩ along the last axis: all that a fit needs."""
    a, m, d = primaries, multiples, data
    pairs = (a, d), (a, a), (a, m), (m, d), (m, m)
    return np.array([(left.conj() * right).sum(axis=-1).astype(complex) for left, right in pairs])


def evidence(products: Array, gain: Array | float = 1.0) -> Array:
    """The numerator and denominator of Tu et al.'s eq. 14, for predictions times `gain`."""
    power = np.abs(gain) ** 2
    return np.array([np.conj(gain) * products[0] - power * products[2], power * products[1]])


def _multiples_match(products: Array, mimic: Array | None = None) -> tuple[Array, Array]:
    """⟨m, d⟩ and ‖m‖², less the part of m that some wavelet on the primaries could mimic."""
    ad, aa, am, md, mm = products
    if mimic is None:
        mimic = am / np.where(aa.real > 0, aa, 1)
    prior = UNIT_GAIN_PRIOR * mm.real
    return md - mimic.conj() * ad + prior, (mm - mimic.conj() * am).real + prior


def scale_from_multiples(products: Array, short: tuple[Array, Array] | None = None) -> float:
    """The factor on the earth with which its multiples best match the data (Tu et al., section 3).

    `short` is the frequencies and the times of a wavelet held to a window, which can mimic less.
    """
    mimic = None
    if short is not None:
        mimic = fit_short(short[0], products[2], products[1].real, short[1]).spectrum(short[0])
    match, power = (part.sum() for part in _multiples_match(products, mimic))
    return float(np.clip(match.real / power, *GAIN_RANGE)) if power > 0 else 1.0


def colour_from_multiples(products: Array) -> Array:
    """The same factor as a smooth, complex function of frequency.

    An image that has not converged is too weak at some wavenumbers, and eq. 14 would make up for
    that with a wavelet too strong at the matching frequencies. The multiples are too weak by the
    same factor, and owe nothing to the wavelet, so they measure it.
    """
    match, power = _multiples_match(products)
    place = np.linspace(0, 1, len(power))
    smoothing = np.exp(-0.5 * ((place[:, None] - place) / COLOUR_WIDTH) ** 2)
    prior = 1e-6 * power.max() or 1.0
    colour = (smoothing @ match + prior) / (smoothing @ power + prior)
    return np.clip(np.abs(colour), *GAIN_RANGE) * np.exp(1j * np.angle(colour))
