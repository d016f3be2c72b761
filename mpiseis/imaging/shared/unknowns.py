"""From curvelet coefficients to an image, and on to the potentials that scatter waves.

The unknowns' scaling follows the Hessian's diagonal for level beds. A diagonal that was probed with
random images did no better.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from mpiseis.common import Array
from mpiseis.parallel import Comm, Share, block, on_root
from mpiseis.parallel.stretches import GAUSSIAN_REACH, inside, spanning, width
from mpiseis.signal import ramp
from mpiseis.signal.sinc import Transfer, resample_medium, resampling_margin, transferred
from mpiseis.signal.sparsifying import Curvelets
from mpiseis.survey import Grid, Medium
from mpiseis.velocity.split import SplitMedium

MUTE_ABOVE = 0.75  # wavelengths above the seabed where the image starts: its side lobe's reach
VELOCITY_POWER = 1.25  # 1 from the diagonal, and a little for the angles that refraction opens
# Columns of a long line's tiles, and the least that neighbours share. The first is a multiple of
# the curvelets' largest decimation, and the second seven of the band's shortest wavelengths.
TILE_COLUMNS, TILE_OVERLAP = 128, 32
# A line up to so wide is one piece. Overlaps cost a third more in every transform, which the many
# iterations from zero feel. A correction has so few that the sharing among ranks counts for more.
WIDEST_WHOLE, WIDEST_WHOLE_CORRECTION = 10 * TILE_COLUMNS, 4 * TILE_COLUMNS


def _second_derivative(values: Array, weights: Array, spacing: float) -> Array:
    """d/dx·(weights·d/dx) along the last axis: exact up to Nyquist, and a symmetric operator.

    The values are taken as mirrored at both ends, so the derivative of their cosines is in sines.
    """
    k = (np.pi * np.arange(values.shape[-1]) / (values.shape[-1] * spacing)).astype("f4")
    slope = scipy.fft.idst(np.roll(k * scipy.fft.dct(values, norm="ortho"), -1, -1), norm="ortho")
    flux = scipy.fft.dst(weights * slope, norm="ortho")
    return -scipy.fft.idct(k * np.roll(flux, 1, -1), norm="ortho")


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
        return _second_derivative(a, b, grid.dx) + _second_derivative(a.T, b.T, grid.dz).T


def image_grid(model: Grid, spacing: float) -> Grid:
    nz, nx = (int(extent / spacing + 1e-6) + 1 for extent in (model.z[-1], model.x[-1] - model.x0))
    return Grid(nz, nx, spacing, spacing, model.x0)


def taper(grid: Grid, seabed: Array, wavelength: float, whole: Grid) -> Array:
    """1 in the rock, falling smoothly to 0 in the water and at the edges of the `whole` grid."""
    z, x = grid.z[:, None], grid.x
    top = np.maximum(seabed - MUTE_ABOVE * wavelength, seabed / 4)
    water = ramp((z - top) / np.maximum(2 / 3 * (seabed - top), grid.dz))
    bottom = ramp(2 * (z[-1] - z + grid.dz) / wavelength)
    return water * bottom * ramp((np.minimum(x - whole.x0, whole.x[-1] - x) + grid.dx) / wavelength)


def preconditioner(
    surface: Medium, on: Scattering, whole: Grid, seabed: Array, wavelength: float
) -> Array:
    """A factor on contrasts, in s²/m², that mutes the water and evens out the Hessian.

    For level beds its diagonal goes as v². This is about the inverse root of that. It lies `on`
    a part of the `whole` grid. The `seabed` is under the columns of the medium's `surface`.
    """
    grid, water = on.grid, np.mean(1 / np.square(surface.velocity[0], dtype=float))
    widths = wavelength / grid.dz / 2, wavelength / grid.dx / 2
    slowness2 = gaussian_filter(on.slowness2, widths, mode="nearest")
    muting = taper(grid, np.interp(grid.x, surface.grid.x, seabed), wavelength, whole)
    factor = water * muting * (slowness2 / water) ** (VELOCITY_POWER / 2)
    return np.asarray(factor, "f4")


def tile_columns(nx: int, correcting: bool = False) -> list[slice]:
    """Runs of columns of one width that cover a grid, evenly spread. A short grid is one."""
    width = TILE_COLUMNS if nx > (WIDEST_WHOLE_CORRECTION if correcting else WIDEST_WHOLE) else nx
    count = 1 - (width - nx) // (TILE_COLUMNS - TILE_OVERLAP)
    firsts = np.linspace(0, nx - width, count).round().astype(int).tolist()
    return [slice(first, first + width) for first in firsts]


def blend(tile: slice, tiles: list[slice]) -> Array:
    """Weights on one tile's columns that fade at inner sides. All tiles' squares add up to 1."""

    def faded(other: slice) -> Array:
        x = np.arange(tile.start, tile.stop) + 0.5
        left = ramp((x - other.start) / TILE_OVERLAP) if other.start else 1
        right = ramp((other.stop - x) / TILE_OVERLAP) if other != tiles[-1] else 1
        return np.ones(len(x)) * left * right

    beside = [
        faded(other) for other in tiles if other.start < tile.stop and tile.start < other.stop
    ]
    return (faded(tile) / np.linalg.norm(beside, axis=0)).astype("f4")


class _Piece(NamedTuple):
    """One `plane` of one tile, whose `columns` count from the first that this rank has."""

    plane: range
    columns: slice
    blend: Array
    scaling: Array
    scattering: Scattering


class ImageSpace:
    """The unknowns x, as (own pieces, curvelets), and the linear maps that start from them.

    The planes are the contrasts of `Scattering`: the image, and one more if density is inverted.
    They lie on a grid just fine enough for the band. A piece is one plane of one of the `tiles`,
    and each rank holds and transforms a block of pieces. Tiles overlap and are blended so that
    together their curvelets are still a tight frame.

    A contrast is C*·x times the `preconditioner` and a `gain`. Potentials are a `Share` on the
    columns of a rank's own tiles, of which the ranks that model waves fetch what they need.
    """

    def __init__(
        self,
        medium: SplitMedium,
        grid: Grid,
        tiles: list[slice],
        seabed: Array,
        wavelength: float,
        planes: int,
        comm: Comm,
        gain: Callable[[Medium, Grid], Array | float] = lambda *_: 1.0,
    ) -> None:
        self.grid, self.planes, self.comm, self._model = grid, planes, comm, medium.grid
        own = list(product(tiles, range(planes)))[block(len(tiles) * planes, comm)]
        self._columns, self._pieces = spanning([tile for tile, _ in own]), []
        self._shape = grid.within(tiles[0]).shape
        reach = GAUSSIAN_REACH * wavelength / 2
        margin = reach + grid.dx + resampling_margin(medium.grid, grid)
        part = medium.around(grid.x[self._columns], margin)
        for tile, pieces in groupby(own, lambda piece: piece[0]):
            halo = grid.around(grid.x[tile], reach)
            wide, weights = Scattering.of(part, grid.within(halo)), blend(tile, tiles)
            scaling = preconditioner(medium.surface, wide, grid, seabed, wavelength)
            scaling = scaling * gain(part, wide.grid)
            scaling = (scaling[:, inside(tile, halo)] * weights).astype("f4")
            given = inside(tile, self._columns), weights, scaling, wide.within(inside(tile, halo))
            self._pieces += [_Piece(range(k, k + 1), *given) for _, k in pieces]
        self._size = on_root(lambda: self._curvelets.size, comm)

    @cached_property
    def _curvelets(self) -> Curvelets:
        return Curvelets(self._shape)

    def zeros(self) -> Array:
        return np.zeros((len(self._pieces), self._size), np.complex64)

    def potentials(self, x: Array) -> Share:
        """A, and B if density is inverted, as (planes, nz, columns)."""
        return self._scattered(self._contrasts(x))

    def potentials_of(self, contrasts: Array) -> Share:
        """The same of contrasts on the medium's grid, given by each rank for its own columns."""
        own = Share(contrasts[: self.planes], block(self._model.nx, self.comm))
        ours = transferred(own, self._model, self.grid.within(self._columns), self.comm)
        return self._scattered(
            (piece, ours[piece.plane, :, piece.columns] * piece.blend**2) for piece in self._pieces
        )

    def potentials_adjoint(self, gradient: Share) -> Array:
        potentials, x = gradient.on(self._columns, self.comm), self.zeros()
        for piece, row in zip(self._pieces, x, strict=True):
            contrast = piece.scattering.adjoint(potentials[..., piece.columns], piece.plane)
            row[:] = self._curvelets.analyse(piece.scaling * contrast)[0]
        return x

    def contrasts(self, x: Array) -> Array:
        """All planes in s²/m², on this rank's block of the medium's own columns."""
        planes = self._blank()
        for piece, contrast in self._contrasts(x):
            planes[piece.plane.start, :, piece.columns] += contrast[0]
        own = self._model.within(block(self._model.nx, self.comm))
        return transferred(Share(planes, self._columns), self.grid, own, self.comm)

    def _blank(self) -> Array:
        return np.zeros((self.planes, self.grid.nz, width(self._columns)), "f4")

    def _scattered(self, contrasts: Iterable[tuple[_Piece, Array]]) -> Share:
        potentials = self._blank()
        for piece, contrast in contrasts:
            share = piece.scattering.forward(contrast, piece.plane, self.planes)
            potentials[..., piece.columns] += share
        return Share(potentials, self._columns)

    def _contrasts(self, x: Array) -> Iterator[tuple[_Piece, Array]]:
        for piece, row in zip(self._pieces, x, strict=True):
            yield piece, piece.scaling * self._curvelets.synthesise(row[None])


class WholeImage:
    """Unknowns that every rank holds whole, as a flat vector.

    They are the contrasts on the medium's grid, or what a `synthesis` makes those from.
    """

    def __init__(
        self,
        medium: Medium,
        grid: Grid,
        planes: int,
        comm: Comm,
        synthesis: LinearOperator | None = None,
    ) -> None:
        self.planes, self._comm, self._synthesis = planes, comm, synthesis
        self._shape = planes, *medium.grid.shape
        self._transfer, self._scattering = Transfer(medium.grid, grid), Scattering.of(medium, grid)

    def zeros(self) -> Array:
        return np.zeros(self._synthesis.shape[1] if self._synthesis else np.prod(self._shape), "f4")

    def potentials(self, x: Array) -> Share:
        contrasts = np.asarray(self._synthesis.matvec(x) if self._synthesis else x, "f4")
        contrasts = self._transfer.forward(contrasts.reshape(self._shape))
        potentials = self._scattering.forward(contrasts, range(self.planes), self.planes)
        own = block(potentials.shape[-1], self._comm)
        return Share(potentials[..., own], own)

    def potentials_adjoint(self, gradient: Share) -> Array:
        whole = gradient.on(slice(0, self._scattering.grid.nx), self._comm)
        contrasts = self._scattering.adjoint(whole, range(self.planes))
        x = self._transfer.adjoint(contrasts).ravel()
        return np.asarray(self._synthesis.rmatvec(x) if self._synthesis else x, "f4")
