from dataclasses import replace

import numpy as np
import pytest

from mpiseis.survey import Geometry
from tests.lines import on_band


@pytest.mark.parametrize("seed", range(20))
def test_a_band_holds_all_that_the_mask_of_all_pairs_does(seed):
    rng = np.random.default_rng(seed)
    x = 10.0 * np.arange(count := rng.integers(3, 40))
    mask = (np.abs(x - x[:, None]) <= 10 * rng.integers(1, count)) & (
        rng.random((count, count)) < 0.7
    )
    dense = Geometry(x, x, mask)
    banded, shots = dense.recording(dense.band()), rng.integers(count, size=4)
    assert np.array_equal(banded.recorded, mask) and banded.count == mask.sum()
    assert (banded.reach, banded.coverage) == (dense.reach, dense.coverage)
    assert np.array_equal(banded.of_shots(shots, slice(1, count)), mask[shots, 1:])
    reciprocal = banded.spread().transposed(banded.band())
    assert np.array_equal(reciprocal, on_band(banded.spread(), mask.T))
    assert np.array_equal(banded.of_shot(shots[0], slice(1, count)), mask[shots[0], 1:])
    by_offset = [np.pad(row, count)[count + k - 2 : count + k + 3] for k, row in enumerate(mask)]
    assert np.array_equal(banded.by_offset(2), by_offset)
    assert np.array_equal(replace(banded, recorded=mask.T).recorded, mask.T)
