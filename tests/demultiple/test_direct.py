import numpy as np
import pytest

from mpiseis.demultiple.direct import BandInversion
from mpiseis.survey import Geometry
from tests.lines import error, gaussian, on_band


@pytest.mark.parametrize(("count", "reach"), [(9, 8), (30, 4), (47, 9), (64, 1)])
def test_the_banded_series_is_the_dense_inverse_cut_to_the_band(count, reach):
    x = 10.0 * np.arange(count)
    geometry = Geometry(x, x, np.abs(x - x[:, None]) <= 10 * reach)
    spread = geometry.spread()
    dense = gaussian(count, (count, count), "c8") * geometry.recorded / np.float32(6 * reach**0.5)
    true = np.linalg.inv(np.eye(count) - dense) - np.eye(count)
    found = BandInversion(spread, geometry.reach).series(on_band(spread, dense))
    within = on_band(spread, geometry.recorded)
    assert error(found[within], on_band(spread, true)[within]) < 1e-5


def under_a_level_seabed(loudness):
    """The inversion, P/q at one frequency and the true G. Shots 40 to 59 are louder than q says."""
    x = 10.0 * np.arange(100)
    geometry = Geometry(x, x, np.abs(x - x[:, None]) <= 200)
    spread, green = geometry.spread(), np.exp(-(((x - x[:, None]) / 30) ** 2))
    green *= 0.5 / np.linalg.norm(green, 2)
    bounced = green @ np.linalg.inv(np.eye(len(x)) + green)
    bounced[40:60] *= loudness
    return BandInversion(spread, 20), on_band(spread, bounced).astype("c8"), on_band(spread, green)


def test_with_the_true_wavelet_no_bounce_is_weakened():
    inversion, bounced, true = under_a_level_seabed(1)
    found = inversion.stable_series(bounced)
    assert np.array_equal(found, inversion.series(bounced)) and error(found, true) < 0.01


def test_under_a_wavelet_of_any_weakness_the_stable_series_does_not_blow_up():
    def growth(series, loudness):
        inversion, bounced, _ = under_a_level_seabed(loudness)
        return np.linalg.norm(series(inversion, bounced)) / np.linalg.norm(bounced)

    stable, plain = (
        max(growth(series, loudness) for loudness in np.linspace(2, 10, 33))
        for series in (BandInversion.stable_series, BandInversion.series)
    )
    assert stable < 4 and plain > 100
