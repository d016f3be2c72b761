import numpy as np
import pytest

from mpiseis.demultiple.subtract import subtract
from mpiseis.preprocess.editing import Edited
from mpiseis.survey import Shot, Shots
from tests.lines import ALONE, error
from tests.preprocess.fields import TIME, bounces

OFFSETS = 15.0 * np.arange(3, 33)
DIRECT, PRIMARIES, MULTIPLES = (bounces(orders, OFFSETS) for orders in ([0], [1], [2, 3, 4]))


def shots(*gathers):
    depths = np.full(len(OFFSETS), 10.0)
    return Shots(TIME, [Shot(x, 6.0, x + OFFSETS, depths, each) for x, each in enumerate(gathers)])


@pytest.mark.parametrize("direct", [0, 1000], ids=["alone", "beside a loud direct wave"])
@pytest.mark.parametrize("factor", [-2, 5])
def test_a_shot_that_would_come_out_louder_is_left_as_it_was(direct, factor):
    reflections = PRIMARIES + MULTIPLES
    recorded = reflections + direct * DIRECT
    sound = [np.ones(len(OFFSETS), bool)] * 2
    edited = Edited(shots(recorded, recorded), sound, np.ones(2), np.ones(TIME.samples))
    predicted = shots(MULTIPLES, factor * MULTIPLES)
    found = subtract(edited, shots(reflections, reflections), predicted, ALONE)
    assert found.rejected.tolist() == [False, True]
    assert error(found.primaries.own[0].traces, PRIMARIES) < 1e-6
    assert np.array_equal(found.primaries.own[1].traces, recorded)
    assert found.multiples.own[0].traces.any() and not found.multiples.own[1].traces.any()
