import numpy as np
import pytest

from mpiseis.demultiple.direct import BandInversion
from mpiseis.survey import Geometry
from tests.lines import error, gaussian


@pytest.mark.parametrize(("count", "reach"), [(9, 8), (30, 4), (47, 9), (64, 1)])
def test_the_banded_series_is_the_dense_inverse_cut_to_the_band(count, reach):
    x = 10.0 * np.arange(count)
    geometry = Geometry(x, x, np.abs(x - x[:, None]) <= 10 * reach)
    spread = geometry.spread()
    dense = gaussian(count, (count, count), "c8") * geometry.recorded / np.float32(6 * reach**0.5)
    true = np.linalg.inv(np.eye(count) - dense) - np.eye(count)
    found = BandInversion(spread, geometry.reach).series(spread.band(dense))
    within = spread.band(geometry.recorded)
    assert error(found[within], spread.band(true)[within]) < 1e-5
