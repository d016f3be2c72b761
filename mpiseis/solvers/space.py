"""What the sparse solvers work on: vectors that are split over ranks, and a problem in them."""

from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from mpiseis import kernels
from mpiseis.common import Array, Store
from mpiseis.common.findings import NumericalError
from mpiseis.parallel import Comm, allreduce_max, allreduce_sum

# A row of a solver's history, one per iteration.
HISTORY = np.dtype([("subproblem", "i8"), ("residual", "f8"), ("norm1", "f8")])

ASKED = "the callback asked to stop"


def _floats(x: Array) -> Array:
    return np.ascontiguousarray(x, np.result_type(x.dtype, np.float32)).view(np.float32)


def _magnitudes(x: Array) -> Array:
    """Real numbers of the same magnitudes. They may be negative, which saves a copy."""
    return np.abs(x) if np.iscomplexobj(x) else np.ascontiguousarray(x)


def shrink(x: Array, threshold: float) -> Array:
    """The soft threshold: each magnitude less the threshold, or zero."""
    level = np.float32(threshold)
    if not np.iscomplexobj(x):
        clipped = np.clip(x, -level, level)
        return np.subtract(x, clipped, out=clipped)
    return x * (1 - level / np.maximum(np.abs(x), max(level, np.finfo("f4").tiny)))


@dataclass(frozen=True)
class Space:
    """Each rank holds any part of a float32 or complex64 vector; sums are collective.

    Vectors are processed a chunk at a time, and new ones come from the `store`.
    """

    comm: Comm
    store: Store = field(default_factory=Store)

    def dot(self, a: Array, b: Array) -> float:
        """The real inner product."""
        return self._sum("dot", a, b)

    def norm(self, x: Array) -> float:
        return self.dot(x, x) ** 0.5

    def distance(self, a: Array, b: Array) -> float:
        return self._sum("squared_distance", a, b) ** 0.5

    def norm1(self, x: Array) -> float:
        return self._sum_above(x, 0.0)[0]

    def norm_inf(self, x: Array) -> float:
        sizes = (_magnitudes(x[part]) for part in self.store.along(x))
        peaks = [max(s.max(initial=0), -s.min(initial=0)) for s in sizes]
        return allreduce_max(float(np.max(peaks, initial=0)), self.comm)

    def combined(self, a: Array, factor: float, b: Array, out: Array | None = None) -> Array:
        """a + factor·b, as a new vector or in `out`, which may be either of them."""
        _check_alike(a, b)
        out = self.store.empty(a.shape, a.dtype) if out is None else out
        for part in self.store.along(a):
            left, right, result = _floats(a[part]), _floats(b[part]), out[part].view("f4")
            kernels.call("combine", left.size, left, np.array([factor], "f4"), right, result)
        return out

    def scaled(self, factor: float, x: Array, out: Array | None = None) -> Array:
        return self.store.mapped(partial(np.multiply, np.float32(factor)), x, out=out)

    def project(self, x: Array, tau: float, out: Array | None = None) -> Array:
        """The nearest point with ‖x‖₁ ≤ τ.

        That is a soft threshold, found by Newton's method on the piecewise linear norm that it
        leaves (Michelot, 1986). It needs two sums a step, so no sorting and no gathering.
        """
        sizes, threshold = x, 0.0
        if np.iscomplexobj(x):
            sizes = self.store.mapped(np.abs, x, out=self.store.empty(x.shape))
        while True:
            kept, count = self._sum_above(sizes, threshold)
            better = float(np.float32((kept - tau) / count)) if count else threshold
            if not better > threshold * (1 + 1e-5):
                shrunk = partial(shrink, threshold=max(better, threshold))
                return self.store.mapped(shrunk, x, out=out)
            threshold = better

    def _sum(self, kernel: str, a: Array, b: Array) -> float:
        _check_alike(a, b)
        result, own = np.zeros(1), 0.0
        for part in self.store.along(a):
            left = _floats(a[part])
            kernels.call(kernel, left.size, left, _floats(b[part]), result)
            own += float(result[0])
        return allreduce_sum(own, self.comm)

    def _sum_above(self, x: Array, threshold: float) -> tuple[float, float]:
        """The sum and the count of the magnitudes that exceed a threshold."""
        result, own = np.zeros(2), np.zeros(2)
        for part in self.store.along(x):
            sizes = _magnitudes(x[part])
            kernels.call("above", sizes.size, sizes, np.array([threshold], "f4"), result)
            own += result
        kept, count = allreduce_sum(own, self.comm)
        return float(kept), float(count)


def _check_alike(a: Array, b: Array) -> None:
    if a.dtype != b.dtype or a.dtype not in (np.float32, np.complex64) or a.shape != b.shape:
        raise TypeError(f"matching single-precision arrays expected, not {a.dtype} and {b.dtype}")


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
