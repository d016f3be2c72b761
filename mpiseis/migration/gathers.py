"""All that migration makes of the primaries in one background: gathers, stacks and an image."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array, brief
from mpiseis.migration.amplitudes import FEWEST_ANGLES, SINES, STACKING, AngleGathers
from mpiseis.migration.kirchhoff import Kirchhoff, Rays
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.migration.moveout import TINY, angle_gather
from mpiseis.migration.noise import without_noise
from mpiseis.migration.tomography import Reflections, analyse_moveout
from mpiseis.parallel import allgather, allreduce_sum
from mpiseis.signal import ramp
from mpiseis.signal.sinc import Transfer, bilinear, linear, resampler
from mpiseis.signal.traces import derivative
from mpiseis.survey import Grid, Medium, TimeAxis
from mpiseis.velocity.field import spreading_gain

RANGES = {"near": (0, 15), "middle": (15, 30), "far": (30, 45)}  # degrees
COLUMNS_PER_WAVELENGTH = 3.0  # the shortest along the line: they sample the dips that rock has
FEWEST_LIVE = 0.25  # of an angle: a range that has less is left blank
ALTERNATE = (-1.0) ** np.arange(len(ANGLES))[:, None]  # parts the angles into two like halves
WINDOW_PERIODS = 7.0  # dominant ones, in a window of depth: enough for a correlation to mean much


@dataclass(frozen=True, eq=False)
class Gathers:
    """The primaries, migrated for each angle of reflection. They are the same on every rank.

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
    image: Array
    stacks: Array
    intercept: Array
    gradient: Array
    contrasts: Array
    gain: Array
    depth: Array
    velocity_error: Array
    sure: Array
    flatness: float
    windows: Array
    agreement: Array
    __repr__ = brief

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


def image_gathers(medium: Medium, migration: Kirchhoff, point_source: bool) -> Gathers:
    layout, comm, grid = migration.layout, migration.comm, medium.grid
    found = analyse_moveout(medium, migration)
    traces = np.array(allgather(found.gathers, comm))
    reflections = Reflections(*np.array(allgather(found.reflections, comm)).swapaxes(0, 1))
    live, share = (_at_depths(each, layout) for each in (reflections.live, reflections.share))

    under = replace(layout.locations, nz=len(layout.z), dz=layout.z[1])
    velocity = bilinear(medium.velocity, grid, under.z, under.x).T
    spreading = spreading_gain(medium, under).T if point_source else np.ones_like(velocity)
    reflectivity = reflectivity_of(traces, velocity[:, None], under.dz) * spreading[:, None]
    gathers = AngleGathers(reflectivity, share, layout)
    gain = spreading / gathers.transmission(velocity)
    onto = resampler(TimeAxis(under.nz, under.dz), TimeAxis(grid.nz, grid.dz))
    image = np.array([(onto @ gather.T).T for gather in traces * live * gain[:, None]], "f4")

    gain, to_intercept = (
        bilinear(each.T, under, grid.z, grid.x).astype("f4")
        for each in (gain, gathers.intercept_gain())
    )
    *stacks, mean, slope, middle, spread = _stacks(medium, migration, reflections)
    middle = np.maximum(middle, FEWEST_ANGLES)
    trend = (1 - to_intercept) / middle  # the usual gradient, over the stack
    stack = reflectivity_of(mean, medium.velocity, grid.dz, axis=0)
    gradient = (slope + FEWEST_ANGLES**2 * trend * stack) / (np.abs(spread) + FEWEST_ANGLES**2)
    measured = allgather(((m.errors, m.sure * m.resolved) for m in found.moveouts), comm)
    errors, sure = np.array(measured).swapaxes(0, 1)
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
    return np.array([(layout.to_depths @ each).T for each in values], "f4")


def _stacks(medium: Medium, migration: Kirchhoff, reflections: Reflections) -> Array:
    """Migrated anew on close columns, with the locations' `reflections` interpolated.

    The planes are the three ranges' reflectivity; the stacked perturbation; the covariance of the
    reflectivity with sin²θ; and the mean and the variance of sin²θ.
    """
    layout, grid = migration.layout, medium.grid
    step = layout.shortest_across / COLUMNS_PER_WAVELENGTH
    columns = replace(layout.locations, dx=step, nx=int(np.ptp(layout.locations.x) / step) + 2)
    fine = replace(columns, nz=len(layout.z), dz=layout.z[1])
    between, known = linear(layout.locations.x, columns.x), np.stack(reflections, axis=1)
    velocity = bilinear(medium.velocity, grid, fine.z, fine.x).T
    low, high = np.transpose(list(RANGES.values()))[..., None]
    ranges = np.clip(np.minimum(ANGLES - low, high - ANGLES) / ANGLES[1] + 0.5, 0, 1)
    planes = np.zeros((len(RANGES) + 5, fine.nx, fine.nz), "f4")
    for batch, gathers, _ in migration.partial_gathers(Rays.through(medium, layout.rays), columns):
        for column, by_offset in enumerate(gathers, batch.start):
            offsets, live, share = (between[column] @ known.reshape(len(known), -1)).reshape(
                known.shape[1:]
            )
            live, share = ((layout.to_depths @ each).T for each in (live, share))
            gather = angle_gather(by_offset, offsets, layout)
            reflectivity = reflectivity_of(gather, velocity[column], fine.dz)
            fold = ranges @ live
            stacks = ranges @ (live * reflectivity) / np.maximum(fold, TINY) * (fold > FEWEST_LIVE)
            weights = STACKING * share
            weights /= weights.sum(axis=0) + 1e-6
            middle = (weights * SINES).sum(axis=0)
            away, apart = SINES - middle, ALTERNATE - (weights * ALTERNATE).sum(axis=0)
            moments = apart * gather, gather, away * reflectivity, SINES, away**2
            planes[:, column] = *stacks, *((weights * each).sum(axis=0) for each in moments)
    planes[:-2] = allreduce_sum(planes[:-2], migration.comm) * _edges(fine, grid, layout)
    near, middle, far, difference, mean, *others = planes
    mean = without_noise(mean, difference, fine, layout.wavelength)
    return Transfer(fine, grid).forward(np.array([near, middle, far, mean, *others]).swapaxes(1, 2))


def _edges(fine: Grid, grid: Grid, layout: Layout) -> Array:
    """A taper at the ends and the bottom, as (x, z), so that no edge shows as a reflector."""
    along = np.minimum(fine.x - fine.x[0], fine.x[-1] - fine.x)[:, None] / layout.locations.dx
    return ramp(along) * ramp((min(grid.z[-1], fine.z[-1]) - fine.z) / layout.wavelength)


def _agreement(gathers: AngleGathers, velocity: Array) -> tuple[Array, Array]:
    """As `Gathers` has them. Frequencies count as far as the data have them."""
    layout, dz = gathers.layout, gathers.layout.z[1]
    near, far = (gaussian_filter1d(each, layout.wavelength / 16 / dz) for each in gathers.halves)
    times = np.cumsum(2 * dz / velocity, axis=1)
    seabed = layout.sea.at(layout.locations.x).seabed[:, None] + 1 / layout.dominant_hz
    below = times - seabed
    last = max(below[:, -1].min(), 1 / layout.dominant_hz)
    count = max(round(last * layout.dominant_hz / WINDOW_PERIODS), 1)
    inside = (below > 0) & (below < last)
    window = (below[inside] * count / last).astype(int)
    match, *powers = (
        np.bincount(window, (gathers.fold * each)[inside], count)
        for each in (near * far, near**2, far**2)
    )
    edges = seabed.mean() + np.linspace(0, last, count + 1)
    depths = np.interp(edges, times.mean(axis=0), layout.z)
    return np.array([depths, edges]), match / (np.sqrt(powers[0] * powers[1]) + TINY)
