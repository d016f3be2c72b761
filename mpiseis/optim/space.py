"""The inner product, norms and ℓ1 projection of single-precision vectors split over ranks."""

from dataclasses import dataclass

import numpy as np

from mpiseis import kernels
from mpiseis.parallel import Comm, largest, total
from mpiseis.survey import Array


def _floats(x: Array) -> Array:
    return np.ascontiguousarray(x, np.result_type(x.dtype, np.float32)).view(np.float32)


def _sizes(x: Array) -> Array:
    """Numbers with the magnitudes of x's."""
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
    """Each rank holds any part of a float32 or complex64 vector; every method is collective."""

    comm: Comm

    def dot(self, a: Array, b: Array) -> float:
        """The real inner product."""
        if a.dtype != b.dtype or a.dtype not in (np.float32, np.complex64) or a.size != b.size:
            raise TypeError(f"single-precision twins expected, not {a.dtype} and {b.dtype}")
        result, left = np.zeros(1), _floats(a)
        kernels.call("dot", left.size, left, _floats(b), result)
        return total(float(result[0]), self.comm)

    def norm(self, x: Array) -> float:
        return self.dot(x, x) ** 0.5

    def norm1(self, x: Array) -> float:
        return self._above(_sizes(x), 0.0)[0]

    def norm_inf(self, x: Array) -> float:
        sizes = _sizes(x)
        return largest(float(max(sizes.max(initial=0), -sizes.min(initial=0))), self.comm)

    def project(self, x: Array, tau: float) -> Array:
        """The nearest point with ‖x‖₁ ≤ τ.

        That is a soft threshold, found by Newton's method on the piecewise linear norm that it
        leaves (Michelot, 1986). It needs two sums a step, so no sorting and no gathering.
        """
        sizes, threshold = _sizes(x), 0.0
        while True:
            kept, count = self._above(sizes, threshold)
            better = float(np.float32((kept - tau) / count)) if count else threshold
            if not better > threshold * (1 + 1e-5):
                return shrink(x, max(better, threshold))
            threshold = better

    def _above(self, sizes: Array, threshold: float) -> tuple[float, float]:
        result = np.zeros(2)
        kernels.call("above", sizes.size, sizes, np.array([threshold], "f4"), result)
        kept, count = total(result, self.comm)
        return float(kept), float(count)
