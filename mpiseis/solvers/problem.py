"""What the sparse solvers ask of a least-squares problem, and the record that they keep."""

from typing import Protocol

import numpy as np

from mpiseis.common.errors import NumericalError
from mpiseis.survey import Array

# A row of a solver's history, one per iteration.
HISTORY = np.dtype([("subproblem", "i8"), ("residual", "f8"), ("norm1", "f8")])

ASKED = "the callback asked to stop"


class Problem(Protocol):
    """min ‖b − A·x‖, where the misfit may first fit nuisance parameters to a prediction.

    A prediction is whatever array the problem likes, so long as it is linear in x. The solver can
    then move along a line without predicting again.
    """

    data_norm: float

    def predict(self, x: Array) -> Array:
        """A·x."""

    def misfit(self, prediction: Array) -> float:
        """‖b − A·x‖."""

    def descent(self, prediction: Array) -> Array:
        """Aᴴ(b − A·x)."""


def recorded(history: Array, subproblem: int, residual: float, norm1: float) -> Array:
    """The history with one more iteration, which must have left finite values."""
    if not np.isfinite(residual + norm1):
        raise NumericalError(
            f"Iteration {len(history) + 1} produced values that are not finite. Check the data "
            "for spikes and the model for extreme values; the last checkpoint is untouched."
        )
    return np.append(history, np.array((subproblem, residual, norm1), HISTORY))
