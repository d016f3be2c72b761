import numpy as np
import pytest

from mpiseis.signal.sinc import Warp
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
