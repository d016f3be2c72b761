"""Angle gathers from offset gathers, and their residual moveout.

A scan over errors of the velocity finds each event's curve, so that no cycle is skipped, and each
angle's phase against the stack then finds what departs from that curve. Every choice is a smooth
function of the data, so that rounding, and with it the number of ranks, cannot flip one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.migration.kirchhoff import Rays, ray_weight
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.parallel import Comm, allgather_rows
from mpiseis.signal import ramp
from mpiseis.signal.traces import analytic

STEEPEST_DIP = np.radians(50)  # that migration keeps
TINY = 1e-30
FILL_SHARE = 0.3  # of a recorded angle's weight: the fill is good at the seabed, and poor below it
END_SHARE = 0.02  # likewise beyond the midpoints, so that the image fades there and is not cut
WHOLE_ZONE = 0.7  # of a Fresnel zone: nearer to the line's end, an event's phase is turned
ERRORS = np.linspace(-0.2, 0.2, 33)  # of the rock's slowness; a step is under a quarter of a cycle
PRIOR_ERROR = 0.1  # further curves are more likely those of multiples
SHARPNESS = 30  # a curve with 0.1 less semblance counts a twentieth as much
WINDOW = np.linspace(-1.5, 1.5, 13)[1:-1]  # in distances between levels
TAPER = np.cos(np.pi / 3 * WINDOW) ** 2
BALANCE = 2  # levels: an event is strong or weak beside those within so many
FAINTEST = 0.02  # of a gather's strongest amplitude: the most that balancing raises
OVERSAMPLING = 3
ALONE = 0.01  # of an angle's own power, so that one alone has a semblance of 0, not of rounding
BEST_PHASE = 0.15  # radians: the error of a clean event's phase


def reflectivity(traces: Array, finer: int = 1) -> Array:
    """Analytic traces of the change with depth, in which no wavenumber of the band prevails."""
    slopes = np.gradient(traces.astype(float), axis=-1)
    return 2 * finer * analytic(slopes, slopes.shape[-1], finer) - slopes.mean(-1, keepdims=True)


def dips(gathers: Array, weighted: Array, layout: Layout, comm: Comm) -> Array:
    """(location, level) in radians: where migration's sum is stationary (Bleistein, 1987).

    They are those of the whole line, from each rank's own gathers.
    """
    stack = reflectivity(gathers.sum(axis=1))
    sums = (reflectivity(weighted) * stack.conj()).real, np.abs(stack) ** 2
    depths = layout.locations.z[layout.levels]
    windows = np.exp(-0.5 * ((layout.z[:, None] - depths) / layout.window(depths)) ** 2)
    every = (allgather_rows(each @ windows, comm) for each in sums)
    tilt, power = (gaussian_filter(each, (1, 0), mode="nearest") for each in every)
    return np.clip(tilt / (power + 1e-9 * power.max() + TINY**2), -STEEPEST_DIP, STEEPEST_DIP)


@dataclass(frozen=True, eq=False)
class Specular:
    """The specular reflections under one location, by (level, angle), given the beds' dip.

    Each has its absolute `offsets`. From 0 to 1, it is `live` as far as the survey recorded it, and
    `clean` as far as its multiples could be predicted too. `share` is its weight in the image, for
    which the near gap's fill and the line's ends count a little. Both rays pass
    each row at `x`, as (row, level, angle, 2). A relative change δs/s of the rock's slowness there
    raises the reflector's image by `sensitivity`·δs/s, in metres.
    """

    offsets: Array
    live: Array
    clean: Array
    share: Array
    x: Array
    sensitivity: Array

    @classmethod
    def under(cls, x: float, dip: Array, rays: Rays, layout: Layout) -> "Specular":
        grid, levels = rays.grid, layout.levels
        angles = np.radians(ANGLES)[:, None] * [-1, 1] - dip[:, None, None]
        rows = np.broadcast_to(levels[:, None, None], angles.shape)
        paths = rays.upward(x, rows.ravel(), angles.ravel())
        along = (grid.x0 + paths.x.astype(float)).reshape(-1, *angles.shape)
        time = paths.time.reshape(along.shape)
        offsets, midpoints = np.abs(along[0, ..., 1] - along[0, ..., 0]), along[0].mean(axis=-1)
        arriving = ray_weight(paths.steepest[0].reshape(angles.shape).max(axis=-1))
        fresnel = np.sqrt(layout.wavelength * grid.z[levels, None])
        recorded, filled = (arriving * layout.classes.spanned(offsets, f) for f in (False, True))
        zones = layout.classes.zones_inside(offsets, midpoints, fresnel)
        live = clean = recorded * ramp(zones - WHOLE_ZONE)
        if np.ptp(layout.source_x) > layout.classes.offsets[-1]:  # else no trace would be left
            clean = live * ramp(1 + layout.among_shots(along[0]).min(axis=-1) / layout.wavelength)
        share = (recorded + FILL_SHARE * (filled - recorded)) * (ramp(zones) + END_SHARE)

        # By Fermat's principle the time changes along the unchanged rays.
        padded = np.pad(time, ((1, 1), (0, 0), (0, 0), (0, 0)), mode="edge")
        seconds = (padded[:-2] - padded[2:]) / 2
        wet = grid.z.searchsorted(layout.sea.depths.max() + layout.shortest)
        seconds[:wet] *= layout.rock(grid.z[:wet, None, None, None], along[:wet])
        vertical = rays.slowness(x)[levels, None] * np.maximum(np.cos(angles), 0.1).sum(axis=-1)
        return cls(offsets, live, clean, share, along, seconds / vertical[..., None].astype("f4"))


def angle_gather(by_offset: Array, offsets: Array, layout: Layout) -> Array:
    """(angle, depth) from (class, depth): the mean of the classes that each angle spans.

    `offsets` are those of the specular reflections, as (level, angle).
    """
    indices = (layout.to_depths @ layout.classes.index(offsets)).T
    room = np.minimum(indices, len(by_offset) - 1 - indices) + 0.5
    half = np.clip(np.abs(np.gradient(indices, axis=0)) / 2, 0.5, room)
    return mean_between(by_offset, indices - half, indices + half)


def mean_between(by_offset: Array, low: Array, high: Array) -> Array:
    """The mean of (class, depth) values between (..., depth) indices. Class k spans k ± ½."""
    count, depths = len(by_offset), np.arange(by_offset.shape[1])
    before = np.cumsum(by_offset, axis=0, dtype=float) - by_offset

    def summed(indices: Array) -> Array:
        whole = np.clip((indices + 0.5).astype(int), 0, count - 1)
        return before[whole, depths] + (indices + 0.5 - whole) * by_offset[whole, depths]

    return (summed(high) - summed(low)) / np.maximum(high - low, 1)


@dataclass(frozen=True, eq=False)
class ResidualMoveout:
    """Of one gather. By (level, angle): how much deeper an event lies than on the stack, as
    `shifts` in metres, and `weights` of one over their errors.

    By level: the share by which the slowness above should grow, as `errors`. From 0 to 1, how
    `sure` it is that there is an event, and how far the angles that saw it have `resolved` its
    error. The semblance of the uncorrected gather is `flat` over `energy`.
    """

    shifts: Array
    weights: Array
    errors: Array
    sure: Array
    resolved: Array
    flat: Array
    energy: Array

    @classmethod
    def of(cls, gather: Array, x: float, rays: Specular, layout: Layout) -> "ResidualMoveout":
        depths = layout.locations.z[layout.levels]
        below = (depths - layout.sea.under(x) * layout.sea.velocity / 2) / layout.window(depths)
        live = rays.clean * ramp(below - 1)[:, None]  # the seabed's phase turns at wide angles
        windows = _Windows(_balanced(gather, rays.clean, layout), depths, layout)
        curve = rays.sensitivity.sum(axis=(0, 3))
        curve = curve - angle_mean(curve, live)

        # Scan the semblance along the curve that each error of the slowness would give.
        flat, energy = _semblance_terms(windows.at(ERRORS[:, None, None] * curve), live)
        semblance = flat / (energy + TINY)
        posterior = np.exp(SHARPNESS * (semblance - 1) - 0.5 * (ERRORS[:, None] / PRIOR_ERROR) ** 2)
        errors, squares = [ERRORS, ERRORS**2] @ posterior / posterior.sum(axis=0)
        resolved = np.exp(-0.5 * (squares - errors**2) / (PRIOR_ERROR / 3) ** 2)

        # Cross-correlate each angle with the stack of the others, along the likeliest curve.
        shifts = errors[:, None] * curve
        events, lower = windows.at(shifts), windows.at(shifts + windows.step)
        wavenumber = np.angle(np.einsum("la,law,law->l", live, lower, events.conj())) / windows.step
        wavenumber = np.maximum(wavenumber, np.pi / layout.wavelength)[:, None]
        others = np.einsum("la,law->lw", live, events)[:, None] - live[..., None] * events
        match, powers = (events * others.conj()).sum(axis=-1), _power(events) * _power(others)
        coherence = np.maximum(match.real, 0) ** 2 / (powers + TINY)
        numerator, denominator = _semblance_terms(events, live)
        strength = angle_mean(_power(events), live)[:, 0] / TAPER.sum()
        sure = np.maximum(numerator / (denominator + TINY), 0) ** 2 * strength / (1 + strength)
        certainty = coherence * sure[:, None]
        weights = np.sqrt(live) * wavenumber * certainty / BEST_PHASE
        shifts = shifts - np.angle(match) / wavenumber
        middle = len(ERRORS) // 2
        return cls(shifts, weights, errors, sure, resolved, flat[middle], energy[middle])


class _Windows:
    """Tapered windows of a gather's analytic traces, around each level."""

    def __init__(self, traces: Array, depths: Array, layout: Layout) -> None:
        self._traces = np.pad(traces.astype("c8"), ((0, 0), (1, 2)))
        self.step = layout.z[1] / OVERSAMPLING
        z = depths[:, None] + np.outer(layout.window(depths), WINDOW)
        self._indices = (z[:, None] / self.step + 1).astype("f4")

    def at(self, shifts: Array) -> Array:
        """(..., level, angle, sample), so much deeper."""
        count, length = self._traces.shape
        indices = self._indices + (shifts / self.step).astype("f4")[..., None]
        indices = np.clip(indices, 0, length - 2)
        whole = np.floor(indices)
        index = whole.astype(np.intp) + length * np.arange(count)[:, None]
        upper, lower = self._traces.take(index), self._traces.take(index + 1)
        return (upper + (indices - whole) * (lower - upper)) * np.sqrt(TAPER, dtype="f4")


def _balanced(gather: Array, live: Array, layout: Layout) -> Array:
    """Finely sampled analytic traces whose usual power is 1 at any depth."""
    traces, depths = reflectivity(gather, OVERSAMPLING), layout.locations.z[layout.levels]
    weights, powers = (layout.to_depths @ live).T, np.abs(traces[:, ::OVERSAMPLING]) ** 2
    near = np.exp(-0.5 * ((layout.z[:, None] - depths) / (BALANCE * layout.window(depths))) ** 2)
    power = (weights * powers).sum(axis=0) @ near / (weights.sum(axis=0) @ near + 1)
    floor = FAINTEST**2 * power.max() + 1e-8 * powers.max() + TINY**2  # even if nothing is live
    z = np.arange(traces.shape[1]) * layout.z[1] / OVERSAMPLING
    return traces / np.interp(z, depths, np.sqrt(power + floor))


def _power(events: Array) -> Array:
    return np.square(np.ascontiguousarray(events).view(events.real.dtype)).sum(axis=-1)


def _semblance_terms(events: Array, live: Array) -> tuple[Array, Array]:
    """The sum of the products of all pairs of angles, and what it would be if they were alike."""
    powers, weights = _power(events), live.astype("f4")
    own = (weights**2 * powers).sum(axis=-1)
    stack = _power((weights[:, None].astype(events.dtype) @ events)[..., 0, :])
    return stack - own, weights.sum(axis=-1) * (weights * powers).sum(axis=-1) - own * (1 - ALONE)


def angle_mean(values: Array, weights: Array) -> Array:
    """Over the angles, which are the last axis, and are kept as one."""
    sums = (weights * values).sum(axis=-1, keepdims=True)
    return sums / (weights.sum(axis=-1, keepdims=True) + TINY)
