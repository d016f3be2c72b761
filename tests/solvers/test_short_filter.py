import numpy as np

from mpiseis.solvers.short_filter import fit_short
from mpiseis.survey import Wavelet
from tests.lines import error


def test_a_few_damped_frequencies_fix_a_short_wavelet_between_them():
    true, hz = Wavelet.ricker(15, 0.1, 0.008), np.arange(1, 50, 3.5) - 0.2j
    weights = np.linspace(1, 5, len(hz))
    found = fit_short(hz, weights * true.spectrum(hz), weights, true.time)
    assert error(found.samples, true.samples) < 0.01
