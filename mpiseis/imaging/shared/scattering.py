"""The potentials through which contrasts in velocity and density scatter waves."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mpiseis.signal.sinc import resample_medium
from mpiseis.survey import Array, Grid, Medium


def _diffused(values: Array, weights: Array, spacing: float) -> Array:
    """d/dx·(weights·d/dx) along the last axis: exact up to Nyquist, and a symmetric operator.

    The values are taken as mirrored at both ends, so the derivative of their cosines is in sines.
    """
    k = (np.pi * np.arange(values.shape[-1]) / (values.shape[-1] * spacing)).astype("f4")
    slope = scipy.fft.idst(np.roll(k * scipy.fft.dct(values, norm="ortho"), -1, -1), norm="ortho")
    return -scipy.fft.idct(
        k * np.roll(scipy.fft.dst(weights * slope, norm="ortho"), 1, -1), norm="ortho"
    )


@dataclass(frozen=True, eq=False)
class Scattering:
    """Contrasts scatter as the potential ω²·A + B, with A = δm/ρ₀ and B = ½∇·(∇a/ρ₀), a = δρ/ρ.

    That follows from writing p = √ρ·u, which turns density into a potential. Contrast 0 is the
    image I = δm − 2·m₀·a, which alone reflects at normal incidence. Contrast 1 is 2·m₀·a, which
    adds a reflection that grows as sin²θ. Both are in s²/m², as float32 (nz, nx) planes.
    """

    grid: Grid
    slowness2: Array
    buoyancy: Array

    @classmethod
    def of(cls, medium: Medium, grid: Grid) -> "Scattering":
        slowness2, density = resample_medium(medium, grid)
        return cls(grid, slowness2.astype("f4"), (1 / density).astype("f4"))

    def within(self, columns: slice) -> "Scattering":
        """For contrasts that fade out inside these columns."""
        parts = (np.ascontiguousarray(a[:, columns]) for a in (self.slowness2, self.buoyancy))
        return Scattering(self.grid.within(columns), *parts)

    def forward(self, contrasts: Array, which: range, planes: int) -> Array:
        """The share of A, and with two `planes` of B, that the contrasts numbered `which` make."""
        potentials = np.zeros((planes, *self.slowness2.shape), "f4")
        for number, contrast in zip(which, contrasts, strict=True):
            potentials[0] += self.buoyancy * contrast
            if number:
                potentials[1] = self._laplacian(contrast / self.slowness2) / 4
        return potentials

    def adjoint(self, potentials: Array, which: range) -> Array:
        contrasts = np.empty((len(which), *self.slowness2.shape), "f4")
        for number, contrast in zip(which, contrasts, strict=True):
            contrast[:] = self.buoyancy * potentials[0]
            if number:
                contrast += self._laplacian(potentials[1]) / (4 * self.slowness2)
        return contrasts

    def _laplacian(self, a: Array) -> Array:
        """∇·(∇a/ρ₀), a symmetric operator."""
        b, grid = self.buoyancy, self.grid
        return _diffused(a, b, grid.dx) + _diffused(a.T, b.T, grid.dz).T
