from dataclasses import replace

import numpy as np

from mpiseis.velocity.background import usual_rock
from mpiseis.velocity.stack import bins, stack
from tests.lines import ALONE
from tests.velocity import layers


def test_a_shot_without_traces_adds_nothing_to_the_stack():
    shots, field = layers.shots(layers.primaries()), usual_rock(layers.SEA, 1.8).under
    cdps, (first, *others) = bins(None, shots, 25.0, ALONE), shots.own
    empty = replace(shots, own=[first.only(np.zeros(0, int)), *others])
    without = replace(shots, own=others)
    found, true = (stack(s, s, field, layers.DELAY, cdps, ALONE) for s in (empty, without))
    assert np.array_equal(found.primaries, true.primaries) and np.array_equal(found.fold, true.fold)
