"""Interpolation: by windowed sincs for band-limited fields, and linear for smooth ones."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import i0

from mpiseis import kernels
from mpiseis.common import Array
from mpiseis.parallel import Comm, Share
from mpiseis.survey import Grid, Medium, TimeAxis

POINT_RADIUS, TRANSFER_RADIUS = 5, 16
TRANSITION = 1.6  # with `TRANSFER`'s window, a radius of n nodes is flat to 1 − 1.6/n of Nyquist
BLOCK = 96  # new nodes to a dense matrix: wide enough for BLAS, and not mostly zeros
OVERSHOOT = 1.25  # allowed to a band-limited medium, whose ringing must not turn it negative
TAPS, PHASES = 16, 1024  # of the filters of kernels/warp.c. The nearest phase errs by 0.1% at most


@dataclass(frozen=True)
class Sinc:
    """A sinc that is tapered to `radius` zero crossings on either side.

    The taper is Kaiser's (1974) window with this `beta`, or without one Hann's.
    """

    radius: float
    beta: float | None = None

    def weights(self, distance: Array) -> Array:
        weights = np.zeros(distance.shape)
        near = np.abs(distance) < self.radius
        along = distance[near] / self.radius
        if self.beta is None:
            window = np.cos(np.pi / 2 * along) ** 2
        else:
            window = i0(self.beta * np.sqrt(1 - along**2)) / i0(self.beta)
        weights[near] = np.sinc(distance[near]) * window
        return weights

    def matrix(self, at: Array, count: int, width: float, extend: bool = False) -> csr_matrix:
        """The (len(at), count) matrix that interpolates `count` samples `at` fractional indices.

        The sinc's zeros are `width` samples apart, so it cuts off at 1/width of Nyquist. Beyond
        their ends the samples are zero, or with `extend` constant.
        """
        if extend:
            at = np.clip(at, 0, count - 1)
        reach = int(np.ceil(self.radius * width))
        columns = np.round(at[:, None]).astype(int) + np.arange(-reach, reach + 1)
        weights = self.weights((columns - at[:, None]) / width) / width
        if extend:
            weights /= weights.sum(axis=1, keepdims=True)
            columns = np.clip(columns, 0, count - 1)
        kept = (columns >= 0) & (columns < count) & (weights != 0)
        return csr_matrix((weights[kept], (np.nonzero(kept)[0], columns[kept])), (len(at), count))


POINT = Sinc(POINT_RADIUS, 7.0)  # flat to 0.1% up to half of Nyquist, or 4 points a wavelength
TRANSFER = Sinc(TRANSFER_RADIUS, 5.0)  # flat to 0.9 of Nyquist, which 4.5 points a wavelength need
MEDIUM = Sinc(4, 5.0)  # short, so that a sharp seabed does not ring through the water
RESAMPLING = Sinc(16, 6.0)  # flat to 0.15% up to 0.88 of Nyquist
MOVEOUT = Sinc(6)  # flat to 1.3% up to 0.73 of Nyquist, and short enough for the `TAPS`

_LAGS = np.arange(TAPS) + 1 - TAPS // 2 - np.arange(PHASES + 1)[:, None] / PHASES
_MOVEOUT_FILTERS = MOVEOUT.weights(_LAGS).astype("f4")


def point_weights(positions: Array, count: int, derivative: bool = False) -> Array:
    """(count, len(positions)) weights of points between nodes (Hicks, 2002), given in nodes.

    With `derivative`, the weights' rate of change as the point moves: a dipole.
    """
    if derivative:
        step = 1e-4  # central differences, good to 1e-8
        ahead, behind = (point_weights(positions + shift, count) for shift in (step, -step))
        return (ahead - behind) / (2 * step)
    return POINT.weights(np.arange(count)[:, None] - positions)


def resampler(old: TimeAxis, new: TimeAxis, share: float = 1.0) -> csr_matrix:
    """The (new, old) matrix that resamples traces, cut off at a `share` of the lower Nyquist."""
    width = max(new.interval / old.interval, 1) / share
    at = (new.times - old.start) / old.interval
    return RESAMPLING.matrix(at, old.samples, width).astype("f4")


class Warp:
    """Reads each trace of a gather on the axis `time` at its own row of (trace, time) `times`."""

    def __init__(self, times: Array, time: TimeAxis) -> None:
        self._indices = np.ascontiguousarray((times - time.start) / time.interval, "f4")
        self._gather = len(times), time.samples

    def __call__(self, gather: Array) -> Array:
        """Interpolate one gather, or each of a (gather, trace, time) array, in single precision."""
        count = math.prod(gather.shape[:-2])  # reshape(-1) fails on a shot with no traces
        given = np.ascontiguousarray(gather, "f4").reshape(count, *self._gather)
        result = np.empty((*gather.shape[:-2], *self._indices.shape), "f4")
        sizes = np.array([*given.shape, self._indices.shape[1], PHASES], np.int64)
        padded = np.zeros(given.shape[2] + 2 * TAPS, "f4")
        kernels.call("warp", sizes, _MOVEOUT_FILTERS, self._indices, given, padded, result)
        return result


def delayed(traces: Array, lags: Array, interval: float, samples: int) -> Array:
    """Delay each trace by its lag in seconds, and cut or pad it to this many samples."""
    if not lags.any() and traces.shape[1] >= samples:
        return traces[:, :samples]
    times = interval * np.arange(samples) - lags[:, None]
    return Warp(times, TimeAxis(traces.shape[1], interval))(traces)


class _AxisTransfer:
    """A sinc's matrix `down` or along two grids, as dense blocks, which BLAS applies faster."""

    def __init__(self, old: Grid, new: Grid, down: bool, sinc: Sinc, extend: bool = False) -> None:
        at, self._count, ratio = (new.x - old.x0) / old.dx, old.nx, new.dx / old.dx
        if down:
            at, self._count, ratio = (new.z - old.z0) / old.dz, old.nz, new.dz / old.dz
        matrix, self._blocks = sinc.matrix(at, self._count, max(ratio, 1), extend), []
        for first in range(0, max(len(at), 1), BLOCK):
            rows = slice(first, first + BLOCK)
            used = matrix[rows].indices
            columns = slice(used.min(initial=self._count), used.max(initial=0) + 1)
            block = matrix[rows, columns].toarray().T.astype(float if extend else "f4", "C")
            self._blocks.append((columns, rows, block))

    def forward(self, values: Array) -> Array:
        """Along the last axis."""
        return np.concatenate([values[..., old] @ block for old, _, block in self._blocks], axis=-1)

    def adjoint(self, values: Array) -> Array:
        result = np.zeros((*values.shape[:-1], self._count), values.dtype)
        for old, new, block in self._blocks:
            result[..., old] += values[..., new] @ block.T
        return result


class Transfer:
    """Band-limited resampling of (..., nz, nx) images between grids, and its exact adjoint.

    Along each axis, new(x) = Σⱼ old(xⱼ)·sinc((x − xⱼ)/w)·h/w under a Kaiser window. h is the old
    spacing, and w the wider of the two, so that a coarser grid is not aliased.
    """

    def __init__(self, old: Grid, new: Grid, vertical_radius: float = TRANSFER_RADIUS) -> None:
        self._z = _AxisTransfer(old, new, True, replace(TRANSFER, radius=vertical_radius))
        self._x = _AxisTransfer(old, new, False, TRANSFER)

    def forward(self, images: Array) -> Array:
        return self._x.forward(self._z.forward(images.swapaxes(-1, -2)).swapaxes(-1, -2))

    def adjoint(self, images: Array) -> Array:
        return self._x.adjoint(self._z.adjoint(images.swapaxes(-1, -2)).swapaxes(-1, -2))


def transferred(share: Share, old: Grid, new: Grid, comm: Comm) -> Array:
    """A `Transfer` of all ranks' shares of an image, to any grid that this rank wants."""
    needed = _reached(old, new)
    return Transfer(old.within(needed), new).forward(share.on(needed, comm))


def transferred_back(images: Array, old: Grid, new: Grid) -> Share:
    """The adjoint of `transferred`: this rank's share on the old grid."""
    needed = _reached(old, new)
    return Share(Transfer(old.within(needed), new).adjoint(images), needed)


def _reached(old: Grid, new: Grid) -> slice:
    return old.around(new.x, TRANSFER_RADIUS * max(old.dx, new.dx))


def resampling_margin(old: Grid, new: Grid) -> float:
    """How far beyond a new grid's ends `resample_medium` reads a medium, in metres."""
    return MEDIUM.radius * max(old.dx, new.dx)


def resample_medium(medium: Medium, grid: Grid) -> tuple[Array, Array]:
    """Squared slowness, and density over that at the surface, on a grid that may reach further.

    Thin layers act on long waves through their mean density and compressibility m/ρ, so those are
    what is filtered.
    """
    if not grid.nx:  # the block of a rank that has no columns
        return np.ones(grid.shape), np.ones(grid.shape)
    part = medium.within(medium.grid.around(grid.x, resampling_margin(medium.grid, grid)))
    z, x = (_AxisTransfer(part.grid, grid, down, MEDIUM, extend=True) for down in (True, False))

    def resampled(values: Array) -> Array:
        limits = values.min() / OVERSHOOT, values.max() * OVERSHOOT
        return np.clip(x.forward(z.forward(values.T).T), *limits)

    if part.density is None:
        return resampled(part.slowness2), np.ones(grid.shape)
    relative = part.density / np.mean(part.density[0], dtype=float)
    density = resampled(relative)
    return resampled(part.slowness2 / relative) * density, density


def linear(old: Array, new: Array) -> csr_matrix:
    """The (new, old) matrix of linear interpolation on an increasing axis, held beyond its ends."""
    if not len(new):
        return csr_matrix((0, len(old)))
    at = np.interp(new, old, np.arange(len(old)))
    before = at.astype(int)
    columns = np.column_stack([before, np.minimum(before + 1, len(old) - 1)])
    weights = np.column_stack([1 - (at - before), at - before])
    starts = 2 * np.arange(len(new) + 1)
    return csr_matrix((weights.ravel(), columns.ravel(), starts), (len(new), len(old)))


def bilinear(values: Array, grid: Grid, z: Array, x: Array) -> Array:
    """A smooth (nz, nx) plane at other depths and positions."""
    near = grid.around(x)
    return linear(grid.z, z) @ (linear(grid.within(near).x, x) @ values[:, near].T).T


def ramp(x: Array) -> Array:
    """A cosine taper that rises from 0 at x = 0 to 1 at x = 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
