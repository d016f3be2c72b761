"""Linearized Bregman: min λ‖x‖₁ + ½‖x‖² subject to ‖b − A·x‖ ≤ σ (Yang and Herrmann, eq. 3).

Each step may use another block of rows of A, which is what lets one pass over the shots do.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mpiseis.common import Array, Block, brief
from mpiseis.solvers.space import HISTORY, Space, recorded, shrink

THRESHOLD = 0.05  # λ over the first update's largest coefficient: enough to keep crosstalk out


@dataclass(frozen=True, eq=False)
class Dual:
    """The whole state of linearized Bregman, from which it can go on. The unknowns are `x`.

    Attributes
    ----------
    z, threshold
        The sum of the steps, and λ once that is known. `x` is z, shrunk by λ.
    history
        A row for each iteration, with the fields `subproblem`, `residual` and `norm1`.
    stopped
        Why the solver stopped, or an empty string if it has not.
    """

    z: Block
    threshold: float = 0.0
    history: Array = field(default_factory=lambda: np.empty(0, HISTORY))
    stopped: str = ""

    __repr__ = brief

    @property
    def x(self) -> Array:
        return shrink(self.z, self.threshold)

    @property
    def subproblems(self) -> int:
        return len(self.history)

    def reason(self, iterations: int) -> str:
        """Why to stop, or an empty string to go on."""
        return self.stopped or ("iteration limit" if len(self.history) >= iterations else "")


def bregman_step(
    dual: Dual,
    descent: Array,
    misfit: float,
    data_norm: float,
    space: Space,
    sigma: float,
    threshold: float,
) -> Dual:
    """One step, from Aᴴr and ‖r‖ on this block of rows.

    `sigma` is relative to ‖b‖, and `threshold` gives λ as a share of the first update's largest
    coefficient. The step length ‖r‖²/‖Aᴴr‖² is that of Lorenz, Schöpfer and Wenger (2014).
    """
    power = space.dot(descent, descent)
    # The share of r that lies outside the ball of radius σ.
    outside = max(1 - sigma * data_norm / misfit, 0) if misfit else 0
    length = outside * misfit**2 / power if power else 0
    z = dual.z + np.float32(length) * descent
    moved = replace(dual, z=z, threshold=dual.threshold or threshold * space.norm_inf(z))
    count, residual = len(dual.history), misfit / data_norm
    return replace(moved, history=recorded(dual.history, count, residual, space.norm1(moved.x)))
