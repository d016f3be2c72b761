"""The prior covariance C of a change of the slowness, as a sum of Gaussians.

Each reaches only so far along the line, so a rank applies C to its own columns from a halo.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.migration.layout import Layout
from mpiseis.migration.moveout import STEEPEST_DIP
from mpiseis.parallel.stretches import inside, widened, width
from mpiseis.signal.sinc import BLOCK, linear


class Part(NamedTuple):
    """A Gaussian in C: the RMS of δ, and its widths across and along the beds, in cells."""

    size: float
    across: float
    along: float


# Noise and multiples make false lateral changes, so those must earn their place.
BROAD = Part(0.03, 8, 64), Part(0.03, 1.5, 64)
DETAILED = Part(0.03, 8, 24), Part(0.02, 3, 6)
BEDDED = Part(0.04, 1, 5)  # of the detailed change, along the beds' own dip
DIPS = np.linspace(-STEEPEST_DIP, STEEPEST_DIP, 7)
REACH = 7.5  # widths, at which a correlation has fallen to the rounding of single precision


def _correlation(widths: Array) -> Array:
    return np.where(np.abs(widths) <= REACH, np.exp(-(widths**2) / 4), 0).astype("f4")


class Covariance:
    """Multiplies a (column, row) plane on the `halo` by C, and gives that on some `columns`.

    The `parts` are horizontal. Given the beds' (location, level) dips, there is also a thin one
    along each of the `DIPS`, which counts where the beds' own are near it.
    """

    def __init__(
        self, layout: Layout, columns: slice, parts: tuple[Part, ...], dips: Array | None = None
    ) -> None:
        self._bedded = None if dips is None else _Bedded(layout, columns, dips)
        reach = max(int(REACH * part.along) for part in parts)
        reach = max(reach, self._bedded.reach if self._bedded else 0)
        self.halo = widened(columns, reach, layout.model.nx)
        rows, given = np.arange(layout.model.nz), np.arange(width(self.halo))
        own = given[inside(columns, self.halo)]
        self._shape, self._blocks = (len(own), len(rows)), []
        for size, across, along in parts:
            down = size**2 * _correlation((rows - rows[:, None]) / across)
            for first in range(0, len(own), BLOCK):
                some, lag = slice(first, first + BLOCK), int(REACH * along)
                near = slice(max(own[first] - lag, 0), own[some][-1] + lag + 1)
                sideways = _correlation((own[some, None] - given[near]) / along)
                self._blocks.append((some, near, sideways, down))

    def __call__(self, plane: Array) -> Array:
        plane, result = plane.astype("f4"), np.zeros(self._shape, "f4")
        for some, near, sideways, down in self._blocks:
            result[some] += sideways @ plane[near] @ down
        if self._bedded and len(result):
            result += self._bedded(plane[inside(self._bedded.halo, self.halo)])
        return result


class _Bedded:
    """The part of C that follows the beds, from the columns of a `halo` of this `reach`."""

    def __init__(self, layout: Layout, columns: slice, dips: Array) -> None:
        model, locations = layout.model, layout.locations
        across, along = BEDDED.across * model.dz, BEDDED.along * model.dx
        self.reach = int(REACH * max(across, along) / model.dx)
        self.halo = widened(columns, self.reach, model.nx)
        self._own = inside(columns, self.halo)
        at_levels = linear(locations.x, model.within(self.halo).x) @ dips
        local = (linear(locations.z[layout.levels], model.z) @ at_levels.T).T
        shares = np.maximum(1 - np.abs(local - DIPS[:, None, None]) / np.diff(DIPS)[0], 0)
        felt = shares[:, self._own].any(axis=(1, 2))
        self._roots, tilts = np.sqrt(shares[felt], dtype="f4"), DIPS[felt, None, None]

        drop = np.hypot(along * np.sin(tilts), across * np.cos(tilts)).max(initial=0)
        deepest = min(int(REACH * drop / model.dz), model.nz - 1)
        sizes = width(columns) + 2 * self.reach, model.nz + deepest
        self._padded = [scipy.fft.next_fast_len(size, real=True) for size in sizes]
        x, z = (scipy.fft.fftfreq(size, 1 / size).round() for size in self._padded)
        x, z = model.dx * x[:, None], model.dz * z
        normal = (z * np.cos(tilts) + x * np.sin(tilts)) / across
        parallel = (x * np.cos(tilts) - z * np.sin(tilts)) / along
        self._filters = scipy.fft.rfft2(BEDDED.size**2 * _correlation(np.hypot(normal, parallel)))

    def __call__(self, plane: Array) -> Array:
        spectra = scipy.fft.rfft2(self._roots * plane, self._padded) * self._filters
        smooth = scipy.fft.irfft2(spectra, self._padded)[:, self._own, : plane.shape[1]]
        return np.asarray((self._roots[:, self._own] * smooth).sum(axis=0))
