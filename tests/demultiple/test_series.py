import numpy as np
import pytest

from mpiseis.demultiple.series import Linearized, Series
from mpiseis.survey import Geometry
from tests.lines import assert_adjoint, error, gaussian

SHAPE = (12, 12)
SPREAD = Geometry.fixed_spread(np.arange(12.0)).spread()
GREEN, SOURCE = 0.05 * gaussian(0, SHAPE, "c8"), 0.8 - 1.3j
MISSING = np.random.default_rng(2).random(SHAPE) < 0.3
UPGOING = (np.linalg.solve(np.eye(12) + GREEN, GREEN) * SOURCE).astype("c8")
INCIDENT = Series(SPREAD, MISSING, 0).downgoing(SOURCE, UPGOING * ~MISSING)


def series(green, terms):
    return Series(SPREAD, MISSING, terms).scattered(INCIDENT @ green, green)


def test_the_series_converges_to_the_complete_data():
    errors = [error(series(GREEN, terms), UPGOING) for terms in range(7)]
    assert all(np.diff(np.log(errors)) < -1) and errors[-1] < 1e-5


def test_relinearized_at_g_it_is_the_series_at_g():
    operator = Linearized(Series(SPREAD, MISSING, 2), (INCIDENT,), GREEN)
    assert error(operator.forward(GREEN), series(GREEN, 2)) < 1e-6


@pytest.mark.parametrize("terms", [0, 1, 3])
@pytest.mark.parametrize("jacobian", [False, True])
def test_each_linearization_passes_the_dot_test(terms, jacobian):
    operator = Linearized(Series(SPREAD, MISSING, terms), (INCIDENT,), 4 * GREEN)
    if jacobian:
        operator = Linearized.jacobian(operator.series, INCIDENT, 4 * GREEN)
    x, y = gaussian(3, SHAPE, "c8"), gaussian(4, SHAPE, "c8")
    assert_adjoint(x, operator.forward(x), y, operator.adjoint(y))


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_the_jacobian_leaves_a_second_order_remainder(terms):
    green, change = 4 * GREEN, gaussian(5, SHAPE, "c8")
    linear = Linearized.jacobian(Series(SPREAD, MISSING, terms), INCIDENT, green).forward(change)

    def remainder(step):
        return np.linalg.norm(
            series(green + step * change, terms) - series(green, terms) - step * linear
        )

    assert remainder(0.004) / remainder(0.002) == pytest.approx(4, abs=0.1)
