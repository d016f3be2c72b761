import numpy as np
import pytest

from mpiseis.epsi.series import Linearized, downgoing, scattered
from tests.lines import assert_adjoint, error, gaussian

SHAPE = (3, 12, 12)
GREEN, SOURCE = 0.05 * gaussian(0, SHAPE, "c8"), gaussian(1, 3, "c8")
MISSING = (np.random.default_rng(2).random(SHAPE[1:]) < 0.3).astype("f4")
UPGOING = (np.linalg.solve(np.eye(12) + GREEN, GREEN) * SOURCE[:, None, None]).astype("c8")
INCIDENT = downgoing(SOURCE, UPGOING * (1 - MISSING))


def series(green, terms):
    return scattered(INCIDENT @ green, green, MISSING, terms)


def test_the_series_converges_to_the_complete_data():
    errors = [error(series(GREEN, terms), UPGOING) for terms in range(7)]
    assert all(np.diff(np.log(errors)) < -1) and errors[-1] < 1e-5


def test_relinearized_at_g_it_is_the_series_at_g():
    assert error(Linearized((INCIDENT,), GREEN, MISSING, 2).forward(GREEN), series(GREEN, 2)) < 1e-6


@pytest.mark.parametrize("terms", [0, 1, 3])
@pytest.mark.parametrize("jacobian", [False, True])
def test_each_linearization_passes_the_dot_test(terms, jacobian):
    around = 4 * GREEN, MISSING, terms
    operator = (
        Linearized.jacobian(INCIDENT, *around) if jacobian else Linearized((INCIDENT,), *around)
    )
    x, y = gaussian(3, SHAPE, "c8"), gaussian(4, SHAPE, "c8")
    assert_adjoint(x, operator.forward(x), y, operator.adjoint(y))


@pytest.mark.parametrize("terms", [1, 2, 3])
def test_the_jacobian_leaves_a_second_order_remainder(terms):
    green, change = 4 * GREEN, gaussian(5, SHAPE, "c8")
    linear = Linearized.jacobian(INCIDENT, green, MISSING, terms).forward(change)

    def remainder(step):
        return np.linalg.norm(
            series(green + step * change, terms) - series(green, terms) - step * linear
        )

    assert remainder(0.004) / remainder(0.002) == pytest.approx(4, abs=0.1)
