"""Kaiser-windowed sincs: points between nodes (Hicks, 2002), and transfers between grids."""

import numpy as np
from scipy.special import i0

from mpiseis.survey import Array, Grid, Medium

POINT_RADIUS = 5
POINT_KAISER = 7.0  # flat to 0.1% up to half the Nyquist wavenumber, 4 points a wavelength
TRANSFER_RADIUS = 16
TRANSFER_KAISER = 5.0  # flat up to 0.9 of Nyquist: what 4.5 points a wavelength scatter from
TRANSITION = 1.6  # with that window, a radius of n nodes is flat up to 1 − 1.6/n of Nyquist
MEDIUM_RADIUS = 4  # short, so that a sharp seabed does not ring through the water
OVERSHOOT = 1.25  # allowed to a band-limited medium, whose ringing must not turn it negative


def _sinc(distance: Array, radius: float, kaiser: float) -> Array:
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
    return _sinc(np.arange(count)[:, None] - positions, POINT_RADIUS, POINT_KAISER)


def transfer(
    old: Array, new: Array, extend: bool = False, radius: float = TRANSFER_RADIUS
) -> Array:
    """The (len(new), len(old)) matrix that resamples between regular axes without aliasing.

    Beyond the old axis values are zero, or with `extend` those at its ends.
    """
    step = old[1] - old[0]
    width = max(step, new[1] - new[0])
    if not extend:
        return _sinc((new[:, None] - old) / width, radius, TRANSFER_KAISER) * (step / width)
    reach = int(np.ceil(radius * width / step))
    wider = old[0] + step * np.arange(-reach, len(old) + reach)
    inside = np.clip(new, old[0], old[-1])
    matrix = _sinc((inside[:, None] - wider) / width, radius, TRANSFER_KAISER)
    matrix[:, reach] += matrix[:, :reach].sum(axis=1)
    matrix[:, -reach - 1] += matrix[:, -reach:].sum(axis=1)
    matrix = matrix[:, reach:-reach]
    return matrix / matrix.sum(axis=1, keepdims=True)


class Transfer:
    """Band-limited resampling of (..., nz, nx) images between grids, and its exact adjoint."""

    def __init__(self, old: Grid, new: Grid, vertical_radius: float = TRANSFER_RADIUS) -> None:
        self._z = transfer(old.z, new.z, radius=vertical_radius).astype("f4")
        self._x = transfer(old.x, new.x).astype("f4")

    def forward(self, images: Array) -> Array:
        return self._z @ images @ self._x.T

    def adjoint(self, images: Array) -> Array:
        return self._z.T @ (images @ self._x)


def resample_property(values: Array, old: Grid, new: Grid) -> Array:
    """A positive property of the medium on another grid, continued beyond its edges."""
    z, x = transfer(old.z, new.z, True, MEDIUM_RADIUS), transfer(old.x, new.x, True, MEDIUM_RADIUS)
    return np.clip(z @ values @ x.T, values.min() / OVERSHOOT, values.max() * OVERSHOOT)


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


def ramp(x: Array) -> Array:
    """A taper that rises smoothly from 0 at x = 0 to 1 at x = 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
