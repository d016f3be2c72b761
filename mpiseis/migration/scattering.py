"""The potentials through which contrasts in velocity and density scatter waves."""

import numpy as np
import scipy.fft

from mpiseis.survey import Array, Grid, Medium
from mpiseis.transforms.sinc import resample_medium


def _derivative(count: int, spacing: float) -> Array:
    """The matrix of d/dx that is exact up to Nyquist, for a signal mirrored at both ends."""
    k = np.pi * np.arange(count) / count
    cosines = scipy.fft.dct(np.eye(count), norm="ortho", axis=0)
    sines = np.sqrt(2 / count) * np.sin(np.outer(np.arange(count) + 0.5, k))
    return (-(sines * k / spacing) @ cosines).astype("f4")


class Scattering:
    """Contrasts scatter as the potential ω²·A + B, with A = δm/ρ₀ and B = ½∇·(∇a/ρ₀), a = δρ/ρ.

    That follows from writing p = √ρ·u, which turns density into a potential. Contrast 0 is the
    image I = δm − 2·m₀·a, which alone reflects at normal incidence. Contrast 1 is 2·m₀·a, which
    adds a reflection that grows as sin²θ. Both are in s²/m², as float32 (nz, nx) planes.
    """

    def __init__(self, medium: Medium, grid: Grid) -> None:
        slowness2, density = resample_medium(medium, grid)
        self.slowness2, self._buoyancy = slowness2.astype("f4"), (1 / density).astype("f4")
        self._dz, self._dx = _derivative(grid.nz, grid.dz), _derivative(grid.nx, grid.dx)

    def forward(self, contrasts: Array, which: range, planes: int) -> Array:
        """The share of A, and with two `planes` of B, that the contrasts numbered `which` make."""
        potentials = np.zeros((planes, *self.slowness2.shape), "f4")
        for number, contrast in zip(which, contrasts, strict=True):
            potentials[0] += self._buoyancy * contrast
            if number:
                potentials[1] = self._laplacian(contrast / self.slowness2) / 4
        return potentials

    def adjoint(self, potentials: Array, which: range) -> Array:
        contrasts = np.empty((len(which), *self.slowness2.shape), "f4")
        for number, contrast in zip(which, contrasts, strict=True):
            contrast[:] = self._buoyancy * potentials[0]
            if number:
                contrast += self._laplacian(potentials[1]) / (4 * self.slowness2)
        return contrasts

    def _laplacian(self, a: Array) -> Array:
        """∇·(∇a/ρ₀), a symmetric operator."""
        b = self._buoyancy
        return -(self._dz.T @ (b * (self._dz @ a)) + (b * (a @ self._dx.T)) @ self._dx)
