"""Products of one frequency's (shot, slot) matrices, at a cost that follows the band."""

from typing import Literal

import numpy as np

from mpiseis import kernels
from mpiseis.survey import Array, Spread

PANEL = 8  # the columns of a panel in kernels/banded.c, which has fewer rows


class Banded:
    """Square complex64 matrices on the spread of a line with a shot at every station.

    A product is cut back to the band: what lies beyond the cable is neither kept nor computed.
    """

    def __init__(self, spread: Spread) -> None:
        first, stations = spread.first, np.arange(len(spread.first))
        self.shape = spread.shape
        self._diagonal = stations, stations - first
        top = np.searchsorted(first + spread.width, stations, "right")
        bottom = np.searchsorted(first, stations, "right")
        self._edges = np.array([first, top, bottom], np.int64)
        self._length = int(
            max(
                (bottom[np.minimum(stations + PANEL, stations[-1])] - top).max(),
                spread.width + PANEL,
            )
        )
        self._work = (
            kernels.aligned_zeros((self._length, PANEL)),
            np.empty(self._length, np.int32),
            kernels.aligned_zeros((-(-len(first) // PANEL), self._length, PANEL)),
        )

    def product(
        self,
        left: Array,
        right: Array,
        adjoint: Literal["left", "right"] | None = None,
        weights: Array | None = None,
        onto: Array | None = None,
    ) -> Array:
        """weights ∘ (left @ right), with one factor's `adjoint` if asked, and added `onto` another.

        Zeros in the left factor, and in the float32 `weights`, save their share of the work.
        """
        result = np.empty(self.shape, np.complex64) if onto is None else onto
        if any(a.shape != self.shape or a.dtype != np.complex64 for a in (left, right, result)):
            raise TypeError(f"complex64 matrices of shape {self.shape} expected")
        flags = adjoint == "left", adjoint == "right", onto is not None
        sizes = np.array([*self.shape, self._length, *flags], np.int64)
        kernels.call(
            "banded_product", sizes, self._edges, left, right, weights, result, *self._work
        )
        return result

    def add_to_diagonal(self, matrix: Array, value: complex) -> None:
        matrix[self._diagonal] += value
