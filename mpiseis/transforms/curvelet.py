"""The curvelet frame, for planes of any shape."""

import numpy as np
from curvelets.numpy import UDCT

from mpiseis.survey import Array

COARSEST_CELLS = 12  # along the shorter side of the coarsest scale, at least
MOST_SCALES = 5


class Curvelets:
    """A tight frame: `synthesise` (the papers' C*) is both adjoint and inverse of `analyse` (C).

    The uniform discrete curvelet transform (Nguyen and Chauris, 2010) is tight only on multiples
    of its largest decimation, so planes are padded with zeros to one.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        scales = int(np.clip(np.log2(min(shape) / COARSEST_CELLS) + 1, 3, MOST_SCALES))
        multiple = 2 ** (scales + 1)
        self._padded = (-(-shape[0] // multiple) * multiple, -(-shape[1] // multiple) * multiple)
        self._udct = UDCT(shape=self._padded, num_scales=scales, wedges_per_direction=3)
        self.size = self._udct.vect(self._udct.forward(np.zeros(self._padded))).size

    def analyse(self, planes: Array) -> Array:
        """From real (count, *shape) to complex64 (count, size)."""
        result = np.empty((len(planes), self.size), np.complex64)
        padded: Array = np.zeros(self._padded)
        for plane, coefficients in zip(planes, result, strict=True):
            padded[: self.shape[0], : self.shape[1]] = plane
            coefficients[:] = self._udct.vect(self._udct.forward(padded))
        return result

    def synthesise(self, coefficients: Array) -> Array:
        result = np.empty((len(coefficients), *self.shape), np.float32)
        for row, plane in zip(coefficients, result, strict=True):
            padded = np.asarray(self._udct.backward(self._udct.struct(row.astype(complex))))
            plane[:] = padded[: self.shape[0], : self.shape[1]]
        return result
