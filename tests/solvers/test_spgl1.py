from dataclasses import replace

import numpy as np
import pytest
import spgl1 as oracle

from mpiseis.common.findings import NumericalError
from mpiseis.solvers.space import Space
from mpiseis.solvers.spgl1 import Iterate, Rule, advance
from tests.lines import ALONE, error, gaussian
from tests.solvers.problems import Matrix, sparse_problem


def solve(problem, rule, iterate=None):
    iterate = iterate or Iterate(np.zeros(problem.a.shape[1], problem.a.dtype))
    while not iterate.reason(rule.iterations):
        iterate, _ = advance(
            problem, Space(ALONE), iterate, problem.predict(iterate.x), rule, lambda *_: None
        )
    return iterate


@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_the_solution_is_that_of_the_spgl1_package(dtype):
    problem, _ = sparse_problem(dtype, noise=0.05)
    found = solve(problem, Rule(3000, sigma=0.08, fewest=30, most=30))
    a, b = (array.astype(np.result_type(dtype, float)) for array in (problem.a, problem.b))
    expected = oracle.spgl1(
        a, b, sigma=0.08 * np.linalg.norm(b), opt_tol=1e-7, iscomplex=dtype == "c8"
    )[0]
    assert found.stopped == "residual reached sigma"
    assert error(found.x, expected) < 2e-3


def test_basis_pursuit_recovers_a_sparse_vector():
    problem, true = sparse_problem("f4")
    assert error(solve(problem, Rule(2000, sigma=1e-4, fewest=40, most=40)).x, true) < 1e-3


def test_tolerances_are_relative():
    problem, _ = sparse_problem("f4")
    rule = Rule(25)
    scaled = solve(Matrix(problem.a * np.float32(2**-10), problem.b * np.float32(2**20)), rule)
    assert error(scaled.x / 2**30, solve(problem, rule).x) < 1e-5


def test_an_unreachable_sigma_ends_at_the_curves_asymptote():
    a, b = gaussian(0, (60, 10)), gaussian(1, 60)
    found = solve(Matrix(a, b), Rule(500, asymptote=1e-3))
    assert found.stopped == "the Pareto curve levelled off"
    assert error(found.x, np.linalg.lstsq(a, b, rcond=None)[0]) < 0.01


def test_an_earlier_iterate_continues_exactly():
    problem, _ = sparse_problem("c8")
    half, whole = solve(problem, Rule(10, fewest=5, most=5)), Rule(20, fewest=5, most=5)
    continued = solve(problem, whole, half)
    assert np.array_equal(continued.x, solve(problem, whole).x)


def test_a_settled_solution_never_ends_on_an_overshoot():
    a = gaussian(0, (60, 30)) * np.geomspace(1, 30, 30, dtype="f4")
    problem = Matrix(a, a @ gaussian(1, 30))
    rules = [Rule(count, fewest=20, most=20, boldness=10) for count in range(2, 40)]
    free, settled = (
        np.array([solve(problem, replace(r, settle=on)).history["residual"][-2:] for r in rules])
        for on in (False, True)
    )
    assert (free[:, 1] > 1.01 * free[:, 0]).any()
    assert (settled[:, 1] <= np.minimum(settled[:, 0], free[:, 1]) * (1 + 1e-5)).all()


def test_values_that_are_not_finite_stop_the_solver():
    problem, _ = sparse_problem("f4")
    problem.predict = lambda x: problem.a @ x * np.float32(np.nan if x.any() else 1)
    with pytest.raises(NumericalError, match="Iteration 1"):
        solve(problem, Rule(10))
