"""All that migration makes of the primaries in one background: gathers, stacks and an image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array, Block, Columns, brief
from mpiseis.migration.amplitudes import FEWEST_ANGLES, SINES, STACKING, AngleGathers
from mpiseis.migration.kirchhoff import Kirchhoff, Rays
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.migration.moveout import TINY, angle_gather
from mpiseis.migration.noise import without_noise
from mpiseis.migration.tomography import Reflections, analyse_moveout
from mpiseis.parallel import (
    Comm,
    Share,
    Stretch,
    allgather_columns,
    allgather_rows,
    allreduce_min,
    allreduce_sum,
    block,
)
from mpiseis.signal import ramp
from mpiseis.signal.sinc import bilinear, linear, resampler, transferred
from mpiseis.signal.traces import derivative
from mpiseis.survey import Grid, TimeAxis
from mpiseis.velocity.field import spreading_gain
from mpiseis.velocity.split import SplitMedium

RANGES = {"near": (0, 15), "middle": (15, 30), "far": (30, 45)}  # degrees
COLUMNS_PER_WAVELENGTH = 3.0  # the shortest along the line: they sample the dips that rock has
# Of an angle: a range that has less than the first is left blank. It fades in up to the second,
# since rounding, and so the number of ranks, would move a sharp edge.
FEWEST_LIVE = 0.245, 0.255
ALTERNATE = (-1.0) ** np.arange(len(ANGLES))[:, None]  # parts the angles into two like halves
WINDOW_PERIODS = 7.0  # dominant ones, in a window of depth: enough for a correlation to mean much


@dataclass(frozen=True, eq=False)
class Gathers:
    """The primaries, migrated for each angle of reflection.

    The API gives every rank all of them. Within a run, a rank holds its own block of the `image`'s
    locations, and of the columns of each section.

    Attributes
    ----------
    x, angle
        The gathers' locations in metres, and their angles of incidence in degrees.
    image
        (x, angle, z) on the background's depths, in the image's unit: the perturbation that would
        reflect at normal incidence as the earth does at that angle. It is zero where the cable did
        not reach.
    stacks
        (3, nz, nx) on the background's grid: the reflectivity for each metre, as the mean over the
        recorded angles of 0 to 15°, 15 to 30° and 30 to 45°. It is zero where there are none.
    intercept, gradient
        (nz, nx): A and B of the reflectivity A + B·sin²θ, likewise for each metre.
    contrasts, gain
        (2, nz, nx): the image of all angles, as in `Image`, but as the data show it. (nz, nx): the
        factor on it that makes up for transmission, and for a point source's spreading.
    depth, velocity_error, sure
        At some depths, as (x, depth): the share by which the rock above seems too fast, and how
        sure that is, from 0 to 1.
    flatness
        The semblance across angles over the whole line, from 0 to 1.
    windows, agreement
        (2, window + 1): the mean depths and vertical times that part some windows below the seabed.
        (window,): the correlation in each between the images of the near and the far angles.
    """

    x: Array
    angle: Array
    image: Block
    stacks: Columns
    intercept: Columns
    gradient: Columns
    contrasts: Columns
    gain: Columns
    depth: Array
    velocity_error: Array
    sure: Array
    flatness: float
    windows: Array
    agreement: Array
    __repr__ = brief

    def whole(self, comm: Comm) -> "Gathers":
        """With all ranks' stretches."""
        names = "stacks", "intercept", "gradient", "contrasts", "gain"
        sections: dict[str, Any] = {n: allgather_columns(getattr(self, n), comm) for n in names}
        return replace(self, image=allgather_rows(self.image, comm), **sections)

    @property
    def usual_error(self) -> float:
        """The median of `velocity_error` where that is sure."""
        return _weighted_median(self.velocity_error, self.sure)

    @property
    def error_size(self) -> float:
        """The same of its size."""
        return _weighted_median(np.abs(self.velocity_error), self.sure)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, axis=None)
    sums = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order][sums.searchsorted(sums[-1] / 2)])


def reflectivity_of(image: Array, velocity: Array, dz: float, axis: int = -1) -> Array:
    """Half the change of ln(impedance) for each metre, from an image in s²/m²."""
    return derivative(np.asarray(image * velocity**2 / -4, "f4"), dz, axis)


def image_gathers(medium: SplitMedium, migration: Kirchhoff, point_source: bool) -> Gathers:
    layout, comm, grid = migration.layout, migration.comm, medium.grid
    rays = migration.rays(medium)
    found = analyse_moveout(rays, migration)
    places, part = Stretch(layout.locations.nx, comm), medium.own(comm)
    traces = np.array(found.gathers, "f4").reshape(-1, len(ANGLES), len(layout.z))
    known = np.array(found.reflections, float).reshape(-1, 3, len(layout.levels), len(ANGLES))
    reflections = Reflections(*known.swapaxes(0, 1))
    live, share = (_at_depths(each, layout) for each in (reflections.live, reflections.share))

    every = replace(layout.locations, nz=len(layout.z), dz=layout.z[1])
    under = every.within(places.own)
    velocity = medium.velocity_at(under.z, under.x).T
    spreading = np.ones_like(velocity)
    if point_source:
        spreading = spreading_gain(velocity.T, medium.water_velocity).T
    reflectivity = reflectivity_of(traces, velocity[:, None], under.dz) * spreading[:, None]
    gathers = AngleGathers(reflectivity, share, layout, places)
    gain = spreading / gathers.transmission(velocity)
    onto = resampler(TimeAxis(under.nz, under.dz), TimeAxis(grid.nz, grid.dz))
    image = np.zeros((*traces.shape[:2], grid.nz), "f4")
    for result, gather in zip(image, traces * live * gain[:, None], strict=True):
        result[:] = (onto @ gather.T).T

    near = every.around(part.grid.x)
    gain, to_intercept = (
        bilinear(places.fetched(each, near).T, every.within(near), grid.z, part.grid.x).astype("f4")
        for each in (gain, gathers.intercept_gain())
    )
    *stacks, mean, slope, middle, spread = _stacks(medium, rays, migration, known)
    middle = np.maximum(middle, FEWEST_ANGLES)
    trend = (1 - to_intercept) / middle  # the usual gradient, over the stack
    stack = reflectivity_of(mean, part.velocity, grid.dz, axis=0)
    gradient = (slope + FEWEST_ANGLES**2 * trend * stack) / (np.abs(spread) + FEWEST_ANGLES**2)
    measured = np.array([(m.errors, m.sure * m.resolved) for m in found.moveouts], float)
    errors, sure = allgather_rows(measured.reshape(-1, 2, len(layout.levels)), comm).swapaxes(0, 1)
    return Gathers(
        layout.locations.x,
        ANGLES,
        image,
        np.array(stacks) * gain,
        (stack - middle * gradient) * gain,
        gradient * gain,
        np.array([to_intercept * mean, (trend - to_intercept) * mean]),
        gain,
        layout.locations.z[layout.levels],
        errors,
        sure,
        found.flatness,
        *_agreement(gathers, velocity),
    )


def _at_depths(values: Array, layout: Layout) -> Array:
    """(location, angle, depth) from (location, level, angle)."""
    shape = len(values), len(ANGLES), len(layout.z)
    return np.array([(layout.to_depths @ each).T for each in values], "f4").reshape(shape)


def _stacks(medium: SplitMedium, rays: Rays, migration: Kirchhoff, reflections: Array) -> Array:
    """This rank's columns of the medium, migrated anew on close ones of their own.

    The own locations' `Reflections` come as one array, and are interpolated.

    The planes are the three ranges' reflectivity; the stacked perturbation; the covariance of the
    reflectivity with sin²θ; and the mean and the variance of sin²θ.
    """
    layout, grid, comm = migration.layout, medium.grid, migration.comm
    step = layout.shortest_across / COLUMNS_PER_WAVELENGTH
    columns = replace(layout.locations, dx=step, nx=int(np.ptp(layout.locations.x) / step) + 2)
    fine = replace(columns, nz=len(layout.z), dz=layout.z[1])
    own = block(fine.nx, comm)
    x, beside = fine.x[own], layout.locations.around(fine.x[own])
    known = Stretch(layout.locations.nx, comm).fetched(reflections, beside)
    between = linear(layout.locations.x[beside], x)
    velocity = medium.velocity_at(fine.z, x).T
    low, high = np.transpose(list(RANGES.values()))[..., None]
    ranges = np.clip(np.minimum(ANGLES - low, high - ANGLES) / ANGLES[1] + 0.5, 0, 1)
    planes = np.zeros((len(RANGES) + 5, len(x), fine.nz), "f4")
    gathers, _ = migration.gathers(rays, columns)
    for column, by_offset in enumerate(gathers):
        pair = slice(2 * column, 2 * column + 2)
        offsets, live, share = np.tensordot(between.data[pair], known[between.indices[pair]], 1)
        live, share = ((layout.to_depths @ each).T for each in (live, share))
        gather = angle_gather(by_offset, offsets, layout)
        reflectivity = reflectivity_of(gather, velocity[column], fine.dz)
        fold = ranges @ live
        stacks = ranges @ (live * reflectivity) / np.maximum(fold, TINY)
        stacks *= np.interp(fold, FEWEST_LIVE, (0, 1))
        weights = STACKING * share
        weights /= weights.sum(axis=0) + 1e-6
        middle = (weights * SINES).sum(axis=0)
        away, apart = SINES - middle, ALTERNATE - (weights * ALTERNATE).sum(axis=0)
        moments = apart * gather, gather, away * reflectivity, SINES, away**2
        planes[:, column] = *stacks, *((weights * each).sum(axis=0) for each in moments)
    planes[:-2] *= _edges(x, fine, grid, layout)
    near, middle, far, difference, mean, *others = planes
    mean = without_noise(np.array([mean, difference]), fine, layout.wavelength, comm)
    share = Share(np.array([near, middle, far, mean, *others]).swapaxes(1, 2), own)
    return transferred(share, fine, grid.within(block(grid.nx, comm)), comm)


def _edges(x: Array, fine: Grid, grid: Grid, layout: Layout) -> Array:
    """A taper at the ends and the bottom, as (x, z), so that no edge shows as a reflector."""
    along = np.minimum(x - fine.x[0], fine.x[-1] - x)[:, None] / layout.locations.dx
    return ramp(along) * ramp((min(grid.z[-1], fine.z[-1]) - fine.z) / layout.wavelength)


def _agreement(gathers: AngleGathers, velocity: Array) -> tuple[Array, Array]:
    """As `Gathers` has them. Frequencies count as far as the data have them."""
    layout, dz, comm = gathers.layout, gathers.layout.z[1], gathers.stretch.comm
    near, far = (gaussian_filter1d(each, layout.wavelength / 16 / dz) for each in gathers.halves)
    times = np.cumsum(2 * dz / velocity, axis=1)
    seabed = layout.sea.at(layout.locations.x).seabed[:, None] + 1 / layout.dominant_hz
    below = times - seabed[gathers.stretch.own]
    last = max(allreduce_min(below[:, -1].min(initial=np.inf), comm), 1 / layout.dominant_hz)
    count = max(round(last * layout.dominant_hz / WINDOW_PERIODS), 1)
    inside = (below > 0) & (below < last)
    window = (below[inside] * count / last).astype(int)
    match, *powers = (
        allreduce_sum(np.bincount(window, (gathers.fold * each)[inside], count).astype(float), comm)
        for each in (near * far, near**2, far**2)
    )
    edges = seabed.mean() + np.linspace(0, last, count + 1)
    depths = np.interp(edges, allreduce_sum(times.sum(axis=0), comm) / len(seabed), layout.z)
    return np.array([depths, edges]), match / (np.sqrt(powers[0] * powers[1]) + TINY)
