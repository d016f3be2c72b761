"""Likely changes of a velocity: broad ones, and thin ones that follow the beds."""

import numpy as np
import scipy.fft

from mpiseis.signal.sinc import linear
from mpiseis.survey import Array
from mpiseis.velocity.gathers.angles import STEEPEST_DIP
from mpiseis.velocity.gathers.layout import Layout

# Each has its RMS share of the slowness, and its widths across and along, in the model's cells.
LEVEL = (0.03, 8.0, 24.0), (0.02, 3.0, 6.0)
BEDDED = 0.04, 1.0, 5.0
DIPS = np.linspace(-STEEPEST_DIP, STEEPEST_DIP, 7)
PADDING = 2  # widths of the broadest change, so that none wraps around


class Changes:
    """S, which turns planes of white noise into a likely change on the layout's model.

    Each plane is smoothed by a Gaussian. There is a thin one for each of the `DIPS`, which counts
    where the beds' own (place, level) `dips` are near it.
    """

    def __init__(self, layout: Layout, dips: Array) -> None:
        model, places = layout.model, layout.places
        self._inside = np.s_[:, : model.nz, : model.nx]
        sizes = zip(model.shape, LEVEL[0][1:], strict=True)
        self._padded = [scipy.fft.next_fast_len(int(n + PADDING * w), real=True) for n, w in sizes]
        kz = 2 * np.pi * scipy.fft.fftfreq(self._padded[0], model.dz)[:, None]
        kx = 2 * np.pi * scipy.fft.rfftfreq(self._padded[1], model.dx)

        def gaussian(size: float, across: float, along: float, dip: float = 0.0) -> Array:
            normal, parallel = (
                kz * np.cos(dip) + kx * np.sin(dip),
                kx * np.cos(dip) - kz * np.sin(dip),
            )
            power = (normal * across * model.dz) ** 2 + (parallel * along * model.dx) ** 2
            return np.asarray(2 * size * np.sqrt(np.pi * across * along) * np.exp(-power / 2))

        gaussians = [*(gaussian(*each) for each in LEVEL), *(gaussian(*BEDDED, d) for d in DIPS)]
        self._filters = np.array(gaussians, "f4")
        there = linear(places.z[layout.levels], model.z) @ (linear(places.x, model.x) @ dips).T
        near = np.maximum(1 - np.abs(there - DIPS[:, None, None]) / np.diff(DIPS)[0], 0)
        self._shares = np.concatenate(
            [np.ones((len(LEVEL), *model.shape)), np.sqrt(near)], dtype="f4"
        )

    def covariance(self, plane: Array) -> Array:
        """S·Sᵀ times an (nz, nx) plane."""
        spectra = (
            scipy.fft.rfft2(self._shares * plane.astype("f4"), self._padded) * self._filters**2
        )
        return np.asarray(
            (self._shares * scipy.fft.irfft2(spectra, self._padded)[self._inside]).sum(axis=0)
        )
