import numpy as np
import pytest

from mpiseis.signal.sinc import MEDIUM, MOVEOUT, POINT, RESAMPLING, TRANSFER, Warp
from mpiseis.survey import TimeAxis

TIME = TimeAxis(300, 0.004, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_traces_are_read_between_their_samples_and_are_zero_outside_the_record(seed):
    rng = np.random.default_rng(seed)
    hz, times = rng.uniform(5, 80, (2, 7, 1)), rng.uniform(-0.5, 2, (7, 500))
    found = Warp(times, TIME)(np.cos(2 * np.pi * hz * TIME.times))
    inside, outside = (times > 0.13) & (times < 1.26), (times < 0.07) | (times > 1.33)
    assert np.abs(found - np.cos(2 * np.pi * hz * times))[:, inside].max() < 0.01
    assert np.abs(found[:, outside]).max() < 1e-6


@pytest.mark.parametrize(
    ("sinc", "nyquist_share", "tolerance"),
    [
        (POINT, 0.5, 0.001),
        (RESAMPLING, 0.88, 0.0015),
        (TRANSFER, 0.9, 0.01),
        (MOVEOUT, 0.73, 0.013),
    ],
)
def test_each_sinc_is_flat_over_the_band_that_its_use_needs(sinc, nyquist_share, tolerance):
    at, k = np.linspace(40, 41, 17), np.pi * np.linspace(0, nyquist_share, 50)
    found = sinc.matrix(at, 80, 1.0) @ np.exp(1j * np.outer(np.arange(80), k))
    assert np.abs(found - np.exp(1j * np.outer(at, k))).max() < tolerance


def test_a_constant_goes_on_beyond_the_ends_only_if_it_is_extended():
    at, ones = np.array([-30.0, 0.3, 19.0, 50.0]), np.ones(20)
    assert MEDIUM.matrix(at, 20, 2.5, extend=True) @ ones == pytest.approx(1)
    assert not (MEDIUM.matrix(at, 20, 2.5) @ ones)[[0, -1]].any()
