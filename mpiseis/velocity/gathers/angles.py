"""From offsets to angles, by the pairs of rays that a reflector's dip allows."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from mpiseis.signal.sinc import linear
from mpiseis.survey import Array
from mpiseis.velocity.gathers.layout import ANGLES, SUBSAMPLES, Layout
from mpiseis.velocity.gathers.rays import Rays, fading

STEEPEST_DIP = np.radians(50)  # that migration keeps
TINY = 1e-30


def reflectivity(traces: Array, finer: int = 1) -> Array:
    """Analytic traces of the change with depth, in which no wavenumber of the band prevails."""
    spectra = scipy.fft.rfft(np.gradient(traces.astype(float), axis=-1))
    spectra[..., 0] /= 2
    return np.asarray(2 * finer * scipy.fft.ifft(spectra, finer * traces.shape[-1]))


def dips(gathers: Array, weighted: Array, layout: Layout) -> Array:
    """(place, level) in radians: that at which migration's sum is stationary (Bleistein, 1987)."""
    stack = reflectivity(gathers.sum(axis=1))
    sums = (reflectivity(weighted) * stack.conj()).real, np.abs(stack) ** 2
    depths = layout.places.z[layout.levels]
    windows = np.exp(-0.5 * ((layout.z[:, None] - depths) / layout.window(depths)) ** 2)
    tilt, power = (gaussian_filter(each @ windows, (1, 0), mode="nearest") for each in sums)
    return np.clip(tilt / (power + 1e-9 * power.max() + TINY**2), -STEEPEST_DIP, STEEPEST_DIP)


@dataclass(frozen=True, eq=False)
class Specular:
    """The reflections under one place, by (level, angle).

    Each has its absolute `offsets`, and is `live` as far as the survey recorded it. Both rays pass
    each row at `x`, as (row, level, angle, 2). A share δs/s more slowness in the rock there lifts
    the reflector's image by `lifts`·δs/s, in metres.
    """

    offsets: Array
    live: Array
    x: Array
    lifts: Array

    @classmethod
    def under(cls, x: float, dip: Array, rays: Rays, layout: Layout) -> "Specular":
        grid, levels = rays.grid, layout.levels
        angles = np.radians(ANGLES)[:, None] * [-1, 1] - dip[:, None, None]
        rows = np.broadcast_to(levels[:, None, None], angles.shape)
        paths = rays.upward(x, rows.ravel(), angles.ravel())
        along, time = (
            a.reshape(-1, *angles.shape) for a in (grid.x0 + paths.x.astype(float), paths.time)
        )
        offsets, midpoints = np.abs(along[0, ..., 1] - along[0, ..., 0]), along[0].mean(axis=-1)
        live = fading(paths.steepest[0].reshape(angles.shape).max(axis=-1))
        fresnel = np.sqrt(layout.wavelength * grid.z[levels, None])
        live = live * layout.classes.recorded(offsets, midpoints, fresnel)

        # By Fermat's principle the time changes along the unchanged rays.
        padded = np.pad(time, ((1, 1), (0, 0), (0, 0), (0, 0)), mode="edge")
        seconds = (padded[:-2] - padded[2:]) / 2
        wet = grid.z.searchsorted(layout.sea.depths.max() + layout.shortest)
        seconds[:wet] *= layout.rock(grid.z[:wet, None, None, None], along[:wet])
        vertical = rays.slowness(x)[levels, None] * np.maximum(np.cos(angles), 0.1).sum(axis=-1)
        return cls(offsets, live, along, seconds / vertical[..., None].astype("f4"))

    def gather(self, by_offset: Array, layout: Layout) -> Array:
        """(angle, depth) from (class, depth): the mean of the classes that each angle spans."""
        places = in_depth(layout.classes.place(self.offsets), layout).T
        room = np.minimum(places, len(by_offset) - 1 - places) + 0.5
        half = np.clip(np.abs(np.gradient(places, axis=0)) / 2, 0.5, room)
        return mean_between(by_offset, places - half, places + half)


def in_depth(values: Array, layout: Layout) -> Array:
    """(depth, ...) from (level, ...)."""
    return np.asarray(linear(SUBSAMPLES * layout.levels, np.arange(len(layout.z))) @ values)


def mean_between(by_offset: Array, low: Array, high: Array) -> Array:
    """Of (class, depth) values, from (..., depth) places on to others. Class k spans k ± ½."""
    count, depths = len(by_offset), np.arange(by_offset.shape[1])
    before = np.cumsum(by_offset, axis=0, dtype=float) - by_offset

    def summed(places: Array) -> Array:
        whole = np.clip((places + 0.5).astype(int), 0, count - 1)
        return before[whole, depths] + (places + 0.5 - whole) * by_offset[whole, depths]

    return (summed(high) - summed(low)) / np.maximum(high - low, 1)
