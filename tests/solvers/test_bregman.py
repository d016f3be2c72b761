import numpy as np

from mpiseis.solvers.bregman import Dual, bregman_step
from mpiseis.solvers.space import Space
from tests.lines import ALONE, error
from tests.solvers.problems import Matrix, sparse_problem


def step(dual, problem, sigma, threshold):
    prediction = problem.predict(dual.x)
    fit = problem.descent(prediction), problem.misfit(prediction), problem.data_norm
    return bregman_step(dual, *fit, Space(ALONE), sigma, threshold)


def test_random_blocks_of_rows_recover_a_sparse_vector():
    (problem, true), rng = sparse_problem("f4"), np.random.default_rng(0)
    dual = Dual(np.zeros(200, "f4"))
    for _ in range(1500):
        rows = rng.permutation(80)[:20]
        dual = step(dual, Matrix(problem.a[rows], problem.b[rows]), 0, 8)
    assert error(dual.x, true) < 1e-3


def test_the_residual_settles_at_sigma():
    problem, dual = sparse_problem("f4", noise=0.1)[0], Dual(np.zeros(200, "f4"))
    for _ in range(300):
        dual = step(dual, problem, 0.2, 0.5)
    assert abs(dual.history["residual"][-1] - 0.2) < 0.005


def test_the_threshold_is_a_share_of_the_first_update():
    dual = step(Dual(np.zeros(200, "f4")), sparse_problem("f4")[0], 0, 0.1)
    assert np.isclose(dual.threshold, 0.1 * np.abs(dual.z).max())
