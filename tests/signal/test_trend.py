import numpy as np
import pytest

from mpiseis.signal.trend import departures

PLACE = np.linspace(0, 1, 150)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("trend", "left"), [(0 * PLACE, 0.15), (20 * PLACE**2, 0.25), (8 * np.sin(15 * PLACE), 0.5)]
)
def test_the_scatter_is_found_the_better_the_stiffer_its_trend_is(trend, left, seed):
    scatter = np.random.default_rng(seed).standard_normal(len(PLACE))
    assert np.std(departures(trend + scatter) - scatter) < left


def test_an_outlier_does_not_pull_the_trend():
    outlier = 50.0 * (np.arange(len(PLACE)) == 70)
    assert departures(PLACE + outlier) == pytest.approx(outlier, abs=0.01)
