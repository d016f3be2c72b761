"""SPGL1 (van den Berg and Friedlander, 2008): min ‖x‖₁ subject to ‖b − A·x‖ ≤ σ.

The method is a series of Lasso problems, min ‖b − A·x‖ subject to ‖x‖₁ ≤ τ, with τ from Newton's
method on the Pareto curve. `advance` solves one of them, so that its caller is free to redraw A
or to re-fit a wavelet before the next. All tolerances are relative.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpiseis.common import Array, Block, brief
from mpiseis.solvers.space import ASKED, HISTORY, Problem, Space, recorded

MEMORY = 3  # the line search may rise above the last misfits, but not above the worst of these
SUFFICIENT_DECREASE = 1e-4  # Armijo's usual share of the decrease that the slope promises
BACKTRACKS = 12
SIGMA_TOLERANCE = 1e-4  # how near σ counts as having reached it


@dataclass(frozen=True)
class Rule:
    """When to end a Lasso problem, and the whole."""

    iterations: int
    sigma: float = 0.0  # the residual to stop at, over ‖b‖
    fewest: int = 3  # iterations in a Lasso problem
    most: int = 10
    stall: float = 0.05  # a Lasso problem ends once its residual changes by less than this share
    boldness: float = 1.0  # times Newton's step in τ
    asymptote: float = 0.0  # stop where the Pareto curve's slope is this share of its first
    settle: bool = False  # the last iteration stops at the least misfit along its line


@dataclass(frozen=True, eq=False)
class Iterate:
    """The whole state of SPGL1, from which it can go on.

    Attributes
    ----------
    x
        The unknowns.
    step, first_slope
        The spectral step length, and the Pareto curve's slope at its start; 0 until they are known.
    history
        A row for each iteration, with the fields `subproblem`, `residual` and `norm1`.
    stopped
        Why the solver stopped, or an empty string if it has not.
    """

    x: Block
    step: float = 0.0
    first_slope: float = 0.0
    history: Array = field(default_factory=lambda: np.empty(0, HISTORY))
    stopped: str = ""

    __repr__ = brief

    @property
    def subproblems(self) -> int:
        return int(self.history["subproblem"][-1]) + 1 if len(self.history) else 0

    def reason(self, iterations: int) -> str:
        """Why to stop, or an empty string to go on."""
        return self.stopped or ("iteration limit" if len(self.history) >= iterations else "")

    def scaled(self, factor: float) -> "Iterate":
        """With x times a factor, and so a wavelet, and a Hessian's root, smaller by it."""
        return replace(self, x=np.float32(factor) * self.x, step=factor**2 * self.step)


Report = Callable[[Iterate], object]  # sees each iterate, and ends the solver by a true answer


def advance(
    problem: Problem, space: Space, start: Iterate, prediction: Array, rule: Rule, report: Report
) -> tuple[Iterate, Array]:
    """Raise τ by Newton's step and solve that Lasso problem, from `start` and its prediction.

    Returns the new iterate with its prediction.
    """
    sigma = rule.sigma * problem.data_norm
    misfit = problem.misfit(prediction)
    if misfit <= sigma * (1 + SIGMA_TOLERANCE):
        return replace(start, stopped="residual reached sigma"), prediction
    descent = problem.descent(prediction)
    slope = space.norm_inf(descent) / misfit
    if slope <= rule.asymptote * start.first_slope:
        return replace(start, stopped="the Pareto curve levelled off"), prediction
    tau = space.norm1(start.x) + rule.boldness * (misfit - sigma) / slope

    x, history, misfits = start.x, start.history, [misfit]
    step = start.step or (misfit / space.norm(descent)) ** 2  # at least the steepest-descent step
    for count in range(1, min(rule.most, rule.iterations - len(history)) + 1):
        if count > 1:
            descent = problem.descent(prediction)
        direction = space.combined(x, step, descent)
        space.project(direction, tau, out=direction)
        space.combined(direction, -1, x, out=direction)
        gain = space.dot(descent, direction)
        del descent  # a vector can take gigabytes, and the prediction needs the room
        last = rule.settle and len(history) + 1 == rule.iterations
        length, prediction, misfit, curvature = _line_search(
            problem, space, prediction, problem.predict(direction), gain, misfits, last
        )
        if curvature > 0:
            step = space.dot(direction, direction) / curvature  # Barzilai and Borwein, 1988
        x = space.combined(x, length, direction, out=direction)
        history = recorded(history, start.subproblems, misfit / problem.data_norm, space.norm1(x))
        now = Iterate(x, step, start.first_slope or slope, history)
        if report(now):
            return replace(now, stopped=ASKED), prediction
        del now  # it would keep this x alive beside the next
        stalled = abs(misfits[-1] - misfit) < rule.stall * misfit
        misfits.append(misfit)
        if misfit <= sigma or not length or (count >= rule.fewest and stalled):
            break
    return Iterate(x, step, start.first_slope or slope, history), prediction


def _line_search(
    problem: Problem,
    space: Space,
    prediction: Array,
    change: Array,
    gain: float,
    misfits: list[float],
    last: bool,
) -> tuple[float, Array, float, float]:
    """A non-monotone line search on predictions alone, by fitting parabolas to ½‖r‖².

    Returns the length, the prediction and misfit there, and the parabola's curvature ‖A·d‖².
    `change` is overwritten. `gain` is the rate at which ½‖r‖² falls along it. Spectral steps
    overshoot, and rely on the next ones to correct that. So the `last` stops at the minimum.
    """
    if not gain > 0:
        return 0.0, prediction, misfits[-1], 0.0
    now, worst = misfits[-1] ** 2 / 2, max(misfits[-MEMORY:]) ** 2 / 2
    length, trial = 1.0, space.combined(prediction, 1, change, out=change)
    for _ in range(BACKTRACKS):
        misfit = problem.misfit(trial)
        curvature = 2 * (misfit**2 / 2 - now + length * gain) / length**2
        too_high = misfit**2 / 2 > worst - SUFFICIENT_DECREASE * length * gain  # NaN is not
        if not (too_high or (last and length == 1 and curvature > gain)):
            return length, trial, misfit, curvature
        shorter = max(gain / curvature, length / 100)
        space.combined(trial, -1, prediction, out=trial)
        length, trial = shorter, space.combined(prediction, shorter / length, trial, out=trial)
    return 0.0, prediction, misfits[-1], 0.0
