import numpy as np
import pytest

from mpiseis.preprocess.shot_interpolation import Neighbour, ShotInterpolation
from tests.preprocess.fields import TIME, decibels, upgoing

STEPS, CUBIC = np.arange(6, 46), {-3: -1 / 16, -1: 9 / 16, 1: 9 / 16, 3: -1 / 16}


@pytest.mark.parametrize(("dip", "least"), [(0, 60), (0.6, 22)])
def test_a_shot_is_interpolated_where_its_neighbours_at_one_offset_alias(dip, least):
    def gather(station):
        return upgoing(15.0 * station, 15.0 * (station + STEPS), seabed=350, dip=dip)

    interpolation = ShotInterpolation(range(6, 46), 15, TIME, 1500, 0.1, 1 / 16)
    neighbours = [Neighbour(k, weight, STEPS, gather(k)) for k, weight in CUBIC.items()]
    assert decibels(interpolation.gather(STEPS, neighbours), gather(0)) > least
    assert not dip or decibels(sum(n.weight * n.traces for n in neighbours), gather(0)) < 10
