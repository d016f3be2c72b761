"""The sparse solvers, for any linear operator."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mpiseis.api.calls import stop_on_any_rank
from mpiseis.common import Array, InputError
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.parallel import Comm
from mpiseis.solvers.bregman import THRESHOLD, Dual, bregman_step
from mpiseis.solvers.space import ASKED, Space
from mpiseis.solvers.spgl1 import Iterate, Rule, advance

State = TypeVar("State", Iterate, Dual)
WHOLE = Space(MPI.COMM_SELF)  # every rank holds all the unknowns, so their sums need no others


def spgl1(
    problem: LinearOperator | Array | DrawProblem,
    data: Array | None = None,
    *,
    start: Iterate | None = None,
    iterations: int = 100,
    sigma: float = 0.0,
    subproblems: int | None = None,
    boldness: float = 1.0,
    callback: Callable[[Iterate], bool | None] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Iterate:
    """Find the least ‖x‖₁ with ‖b − A·x‖ ≤ σ, by SPGL1 (van den Berg and Friedlander, 2008).

    It solves a series of Lasso problems of 3 to 10 iterations. Each has the ‖x‖₁ that Newton's
    method finds on the Pareto curve. `epsi` and `image` take the same steps.

    Parameters
    ----------
    problem
        A real matrix or linear operator A, or a problem from `variable_projection`.
    data
        b, for a matrix or an operator. It is flattened.
    start
        An earlier result to go on from, perhaps of another problem with the same unknowns.
    iterations
        The most to add.
    sigma
        σ over ‖b‖.
    subproblems
        The most Lasso problems to add. With 1, a caller can draw a new problem for each.
    boldness
        A factor on Newton's step in ‖x‖₁, which is too short if few iterations follow each step.
    callback
        Is called on every rank with each iterate. If it returns True on any, the solver stops.
    comm
        The ranks that call this together. Each holds all the unknowns.

    Returns
    -------
    Iterate
        With the unknowns `x` as a flat vector, the `history`, and why it `stopped`.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> A = np.random.default_rng(0).normal(size=(20, 40))
    >>> found = api.spgl1(A, A[:, 7], sigma=1e-3)
    >>> np.flatnonzero(abs(found.x) > 0.01).tolist(), found.stopped
    ([7], 'residual reached sigma')
    """
    posed = _checked_problem(problem, data, iterations, sigma)
    if not 0 < boldness < np.inf:
        raise InputError("Give a boldness above 0; 1 is Newton's own step.")
    now, stop = _first_state(start, Iterate(posed.zeros())), stop_on_any_rank(callback, comm)
    rule = Rule(len(now.history) + iterations, sigma, boldness=boldness)
    last, prediction = now.subproblems + (subproblems or iterations), posed.predict(now.x)
    while not now.reason(rule.iterations) and now.subproblems < last:
        now, prediction = advance(posed, WHOLE, now, prediction, rule, stop)
    return replace(now, stopped=now.reason(rule.iterations) or "subproblem limit")


def bregman(
    problem: LinearOperator | Array | DrawProblem,
    data: Array | None = None,
    *,
    start: Dual | None = None,
    iterations: int = 100,
    sigma: float = 0.0,
    threshold: float = THRESHOLD,
    callback: Callable[[Dual], bool | None] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Dual:
    """Find the least λ‖x‖₁ + ½‖x‖² with ‖b − A·x‖ ≤ σ, by linearized Bregman.

    This is the solver of Yang and Herrmann, and `lsrtm` takes the same steps. Each step may use
    other rows of A: call this with one iteration for each block of rows, and pass `start` on.

    Parameters
    ----------
    problem
        A real matrix or linear operator A, or a problem from `variable_projection`.
    data
        b, for a matrix or an operator. It is flattened.
    start
        An earlier result to go on from, perhaps of another problem with the same unknowns.
    iterations
        The most to add.
    sigma
        σ over ‖b‖.
    threshold
        λ, as a share of the first step's largest coefficient.
    callback
        Is called on every rank with each iterate. If it returns True on any, the solver stops.
    comm
        The ranks that call this together. Each holds all the unknowns.

    Returns
    -------
    Dual
        With the unknowns `x` as a flat vector, the `history`, and why it `stopped`.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> A = np.random.default_rng(0).normal(size=(20, 40))
    >>> found = api.bregman(A, A[:, 7], threshold=5, callback=lambda now: now.x.any())
    >>> np.flatnonzero(found.x).tolist(), found.stopped
    ([7], 'the callback asked to stop')
    """
    posed = _checked_problem(problem, data, iterations, sigma)
    now, stop = _first_state(start, Dual(posed.zeros())), stop_on_any_rank(callback, comm)
    for _ in range(iterations):
        misfit = posed.misfit(prediction := posed.predict(now.x))
        if misfit <= sigma * posed.data_norm:
            return replace(now, stopped="residual reached sigma")
        descent = posed.descent(prediction)
        now = bregman_step(now, descent, misfit, posed.data_norm, WHOLE, sigma, threshold)
        if stop(now):
            return replace(now, stopped=ASKED)
    return replace(now, stopped="iteration limit")


class _LeastSquares:
    """min ‖b − A·x‖ as the solvers' `Problem`."""

    def __init__(self, operator: LinearOperator, data: Array) -> None:
        if operator.dtype.kind == "c" or np.iscomplexobj(data):
            raise InputError(
                "The solvers take real values. Give complex values as pairs of real ones."
            )
        self._operator, self._data = operator, np.array(data, "f4").ravel()
        if len(self._data) != operator.shape[0] or not np.isfinite(self._data).all():
            raise InputError(
                f"The operator makes {operator.shape[0]} values, and {len(self._data)} were given "
                "as data. Give that many finite values."
            )
        self.data_norm = WHOLE.norm(self._data)

    def zeros(self) -> Array:
        return np.zeros(self._operator.shape[1], "f4")

    def predict(self, x: Array) -> Array:
        return np.array(self._operator.matvec(x), "f4")

    def misfit(self, prediction: Array) -> float:
        return WHOLE.distance(self._data, prediction)

    def descent(self, prediction: Array) -> Array:
        return np.array(self._operator.rmatvec(self._data - prediction), "f4")


def _checked_problem(
    problem: LinearOperator | Array | DrawProblem, data: Array | None, iterations: int, sigma: float
) -> _LeastSquares | DrawProblem:
    if iterations < 1 or not 0 <= sigma < 1:
        raise InputError("Give one or more iterations, and sigma as a share of ‖b‖ below 1.")
    if isinstance(problem, DrawProblem) and data is None:
        return problem
    if isinstance(problem, DrawProblem) or data is None:
        raise InputError("Give an operator with its data, or a `variable_projection` without data.")
    return _LeastSquares(aslinearoperator(problem), data)


def _first_state(start: State | None, zero: State) -> State:
    if start is None:
        return zero
    if type(start) is not type(zero) or start.x.shape != zero.x.shape:
        raise InputError(f"start must come from this solver, with {len(zero.x)} unknowns.")
    return replace(start, stopped="")
