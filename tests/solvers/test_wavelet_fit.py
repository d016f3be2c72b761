"""Wavelets and scales, from data that are made of known ones."""

import numpy as np
import pytest

from mpiseis.solvers.wavelet_fit import (
    GAIN_RANGE,
    Products,
    colour_from_multiples,
    evidence,
    fit_short,
    scale_from_multiples,
)
from mpiseis.survey import Wavelet
from tests.lines import error, gaussian

HZ = np.arange(4.0, 44)
WAVELET = Wavelet.ricker(18, 0.08, 0.008).spectrum(HZ) * 50 * np.exp(0.7j)
PRIMARIES = gaussian(0, (len(HZ), 300), "c16")
MULTIPLES = 0.4 * gaussian(1, PRIMARIES.shape, "c16") + 0.2j * PRIMARIES
DATA = WAVELET[:, None] * PRIMARIES + MULTIPLES


def predicted_by_earth_times(factor):
    factor = np.reshape(factor, (-1, 1))
    return Products.of(factor * PRIMARIES, factor * MULTIPLES, DATA)


def test_the_true_earth_gives_the_true_wavelet():
    assert error(np.divide(*evidence(predicted_by_earth_times(1))), WAVELET) < 1e-9


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_multiples_give_the_earths_scale_and_with_it_the_wavelets(factor):
    products = predicted_by_earth_times(factor)
    scale = scale_from_multiples(products)
    assert scale * factor == pytest.approx(1, abs=0.02)
    assert error(np.divide(*evidence(products, scale)), WAVELET) < 0.03
    assert error(np.divide(*evidence(products)), WAVELET) > 0.5


def test_multiples_give_the_earths_colour():
    colour = (0.5 + HZ / 60) * np.exp(0.3j)
    products = predicted_by_earth_times(colour)
    found = colour_from_multiples(products)
    assert error(found * colour, np.ones(len(HZ))) < 0.06
    assert error(np.divide(*evidence(products, found)), WAVELET) < 0.06


def test_multiples_of_the_wrong_sign_are_no_evidence():
    assert scale_from_multiples(predicted_by_earth_times(-0.5)) == 1


def test_multiples_that_a_wavelet_could_mimic_are_no_evidence():
    products = Products.of(PRIMARIES, 0.3j * PRIMARIES, DATA)
    assert scale_from_multiples(products) == pytest.approx(1)


def test_a_short_wavelet_cannot_mimic_a_late_copy_of_the_primaries():
    late = 0.3 * np.exp(-2j * np.pi * HZ * 0.5)[:, None] * PRIMARIES
    products = Products.of(PRIMARIES / 2, late / 2, WAVELET[:, None] * PRIMARIES + late)
    short = HZ, 0.008 * np.arange(-5, 26)
    assert scale_from_multiples(products, short) == pytest.approx(2, abs=0.1)


def test_one_fit_moves_the_scale_only_so_far():
    assert scale_from_multiples(predicted_by_earth_times(0.01)) == GAIN_RANGE[1]
    assert scale_from_multiples(predicted_by_earth_times(100)) == GAIN_RANGE[0]


def test_a_few_damped_frequencies_fix_a_short_wavelet_between_them():
    true, hz = Wavelet.ricker(15, 0.1, 0.008), np.arange(1, 50, 3.5) - 0.2j
    weights = np.linspace(1, 5, len(hz))
    found = fit_short(hz, weights * true.spectrum(hz), weights, true.time)
    assert error(found.samples, true.samples) < 0.01
