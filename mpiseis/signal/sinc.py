"""Kaiser-windowed sincs: points between nodes (Hicks, 2002), and transfers between grids."""

import numpy as np
import scipy.sparse
from scipy.special import i0

from mpiseis.survey import Array, Grid, Medium, TimeAxis

POINT_RADIUS = 5
POINT_KAISER = 7.0  # flat to 0.1% up to half the Nyquist wavenumber, 4 points a wavelength
TRANSFER_RADIUS = 16
TRANSFER_KAISER = 5.0  # flat up to 0.9 of Nyquist: what 4.5 points a wavelength scatter from
TRANSITION = 1.6  # with that window, a radius of n nodes is flat up to 1 − 1.6/n of Nyquist
BLOCK = 96  # new nodes to a matrix: wide enough for BLAS, and not mostly zeros
MEDIUM_RADIUS = 4  # short, so that a sharp seabed does not ring through the water
OVERSHOOT = 1.25  # allowed to a band-limited medium, whose ringing must not turn it negative
SINC_LOBES, KAISER_BETA = 16, 6.0  # an error of 0.1% up to 0.88 of Nyquist (Kaiser, 1974)


def windowed_sinc(distance: Array, radius: float, kaiser: float) -> Array:
    values = np.zeros(distance.shape)
    near = np.abs(distance) < radius
    window = i0(kaiser * np.sqrt(1 - (distance[near] / radius) ** 2)) / i0(kaiser)
    values[near] = np.sinc(distance[near]) * window
    return values


def point_weights(positions: Array, count: int, derivative: bool = False) -> Array:
    """(count, len(positions)) weights of band-limited points, at positions given in nodes.

    With `derivative`, the weights' rate of change as the point moves: a dipole.
    """
    if derivative:
        step = 1e-4  # central differences, good to 1e-8
        ahead, behind = (point_weights(positions + shift, count) for shift in (step, -step))
        return (ahead - behind) / (2 * step)
    return windowed_sinc(np.arange(count)[:, None] - positions, POINT_RADIUS, POINT_KAISER)


class _Resampler:
    """Resampling between two regular axes without aliasing, as dense blocks along the band.

    Beyond the old axis values are zero, or with `extend` those at its ends.
    """

    def __init__(self, old: Array, new: Array, radius: float, extend: bool = False) -> None:
        self._sizes, self._blocks = (len(old), len(new)), []
        step = old[1] - old[0]
        width = max(step, new[1] - new[0])
        nodes, reach = (new - old[0]) / step, int(np.ceil(radius * width / step))
        nodes = np.clip(nodes, 0, len(old) - 1) if extend else nodes
        for first in range(0, len(new), BLOCK):
            rows = nodes[first : first + BLOCK]
            near = np.arange(int(rows[0]) - reach, int(rows[-1]) + reach + 2)
            weights = windowed_sinc((rows[:, None] - near) * step / width, radius, TRANSFER_KAISER)
            inside = np.clip(near, 0, len(old) - 1)
            weights *= (
                1 / weights.sum(axis=1, keepdims=True)
                if extend
                else (near == inside) * step / width
            )
            matrix = np.zeros((inside[-1] - inside[0] + 1, len(rows)))
            np.add.at(matrix, inside - inside[0], weights.T)
            places = slice(inside[0], inside[-1] + 1), slice(first, first + BLOCK)
            self._blocks.append((*places, matrix.astype(float if extend else "f4")))

    def forward(self, values: Array) -> Array:
        """Along the last axis."""
        return np.concatenate(
            [values[..., old] @ matrix for old, _, matrix in self._blocks], axis=-1
        )

    def adjoint(self, values: Array) -> Array:
        result = np.zeros((*values.shape[:-1], self._sizes[0]), values.dtype)
        for old, new, matrix in self._blocks:
            result[..., old] += values[..., new] @ matrix.T
        return result


def _turned(images: Array) -> Array:
    return images.swapaxes(-1, -2)


class Transfer:
    """Band-limited resampling of (..., nz, nx) images between grids, and its exact adjoint.

    Along each axis, new(x) = Σⱼ old(xⱼ)·sinc((x − xⱼ)/w)·h/w under a Kaiser window. h is the old
    spacing, and w the wider of the two, so that a coarser grid is not aliased.
    """

    def __init__(self, old: Grid, new: Grid, vertical_radius: float = TRANSFER_RADIUS) -> None:
        self._z = _Resampler(old.z, new.z, vertical_radius)
        self._x = _Resampler(old.x, new.x, TRANSFER_RADIUS)

    def forward(self, images: Array) -> Array:
        return self._x.forward(_turned(self._z.forward(_turned(images))))

    def adjoint(self, images: Array) -> Array:
        return self._x.adjoint(_turned(self._z.adjoint(_turned(images))))


def resample_property(values: Array, old: Grid, new: Grid) -> Array:
    """A positive property of the medium on another grid, continued beyond its edges."""
    z, x = (_Resampler(*axes, MEDIUM_RADIUS, True) for axes in ((old.z, new.z), (old.x, new.x)))
    resampled = x.forward(z.forward(values.T).T)
    return np.clip(resampled, values.min() / OVERSHOOT, values.max() * OVERSHOOT)


def resample_medium(medium: Medium, grid: Grid) -> tuple[Array, Array]:
    """Squared slowness, and density over that at the surface, on another grid.

    Thin layers act on long waves through their mean density and compressibility m/ρ, so those are
    what is filtered.
    """
    if medium.density is None:
        return resample_property(medium.slowness2, medium.grid, grid), np.ones(grid.shape)
    relative = medium.density / np.mean(medium.density[0], dtype=float)
    density = resample_property(relative, medium.grid, grid)
    return resample_property(medium.slowness2 / relative, medium.grid, grid) * density, density


def linear(old: Array, new: Array) -> scipy.sparse.csr_matrix:
    """The (new, old) matrix of linear interpolation on an increasing axis, held beyond its ends."""
    places = np.interp(new, old, np.arange(len(old)))
    before, rows = places.astype(int), np.tile(np.arange(len(new)), 2)
    columns = np.append(before, np.minimum(before + 1, len(old) - 1))
    weights = np.append(1 - (places - before), places - before)
    return scipy.sparse.csr_matrix((weights, (rows, columns)), (len(new), len(old)))


def bilinear(values: Array, grid: Grid, z: Array, x: Array) -> Array:
    """A smooth (nz, nx) plane at other depths and places."""
    return np.asarray(linear(grid.z, z) @ (linear(grid.x, x) @ values.T).T)


def resampler(old: TimeAxis, new: TimeAxis, share: float = 1.0) -> scipy.sparse.csr_matrix:
    """The (new, old) matrix of a windowed sinc that cuts off at a `share` of the lower Nyquist."""
    width = max(new.interval / old.interval, 1) / share
    reach = int(np.ceil(SINC_LOBES * width))
    places = (new.times - old.start)[:, None] / old.interval
    columns = np.round(places).astype(int) + np.arange(-reach, reach + 1)
    lobes = (columns - places) / width
    weights = (windowed_sinc(lobes, SINC_LOBES, KAISER_BETA) / width).astype(np.float32)
    inside = (columns >= 0) & (columns < old.samples) & (np.abs(lobes) <= SINC_LOBES)
    entries = weights[inside], (np.nonzero(inside)[0], columns[inside])
    return scipy.sparse.csr_matrix(entries, (new.samples, old.samples))


def ramp(x: Array) -> Array:
    """A taper that rises smoothly from 0 at x = 0 to 1 at x = 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
