from dataclasses import replace

import numpy as np
import pytest

from mpiseis.survey import Geometry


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
    assert np.array_equal(banded.spread().transposed(banded.band()), banded.spread().band(mask.T))
    assert np.array_equal(replace(banded, recorded=mask.T).recorded, mask.T)
