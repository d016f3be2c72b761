"""The smooth change of slowness that would flatten the gathers (Stork, 1992).

With L the rise of each event's image for a relative change δ of the slowness, and r its shifts,
this finds the least ‖W·P·(L·δ − r)‖² + δᵀ·C⁻¹·δ. P takes out each event's mean over the angles,
since its true depth is unknown. C is the covariance of likely changes.
"""

from collections.abc import Callable

import numpy as np

from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.survey import Array
from mpiseis.velocity.gathers.analysis import Analysed
from mpiseis.velocity.gathers.angles import TINY
from mpiseis.velocity.gathers.layout import ANGLES, Layout
from mpiseis.velocity.gathers.moveout import mean
from mpiseis.velocity.gathers.prior import Changes

OUTLIER = 1.5  # errors: where a shift's weight has halved
STRAY = 2.5  # times the line's mean error: an event that far from flat may well be a multiple
ROUNDS, ITERATIONS = 2, 100


def change(found: Analysed, layout: Layout, comm: Comm) -> Array:
    """δ on the layout's model, on every rank."""
    shape, lifts, likely = layout.model.shape, found.lifts, Changes(layout, found.dips)
    shifts, first, errors, sure = (
        np.reshape([getattr(m, name) for m in found.moveouts], (-1, columns))
        for name, columns in zip(
            ("shifts", "weights", "errors", "sure"), (len(ANGLES), len(ANGLES), 1, 1), strict=True
        )
    )
    sizes, count = allreduce_sum(np.array([np.sum(np.abs(errors) * sure), sure.sum()]), comm) + TINY
    first = first / (1 + (errors * count / sizes / STRAY) ** 2)

    def lifted(slower: Array) -> Array:
        return (lifts @ slower.astype("f4").ravel()).reshape(shifts.shape)

    def back(rises: Array) -> Array:
        weighted = weights * (rises - mean(rises, weights))
        return allreduce_sum((lifts.T @ weighted.astype("f4").ravel()).astype(float), comm).reshape(
            shape
        )

    slower, weights = np.zeros(shape), first**2
    for _ in range(ROUNDS):
        left = shifts - lifted(slower)
        weights = first**2 / (1 + (first * (left - mean(left, weights)) / OUTLIER) ** 2)
        slower = _solved(lambda plane: back(lifted(plane)), likely.covariance, back(shifts))
    return slower


def _solved(
    normal: Callable[[Array], Array], covariance: Callable[[Array], Array], residual: Array
) -> Array:
    """δ with (N + C⁻¹)·δ = `residual`, by conjugate gradients that C preconditions."""
    found, way, unsmoothed = np.zeros((3, *residual.shape))
    last = 1.0
    for _ in range(ITERATIONS):
        if (size := float(np.vdot(residual, smooth := covariance(residual)))) <= 0:
            break
        way, unsmoothed = smooth + size / last * way, residual + size / last * unsmoothed
        step = size / float(np.vdot(way, curved := normal(way) + unsmoothed))
        found, residual, last = found + step * way, residual - step * curved, size
    return found
