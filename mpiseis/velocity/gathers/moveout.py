"""How far the events of an angle gather are from flat.

A scan over errors of the velocity finds each event's curve, so that no cycle is skipped, and each
angle's phase against the stack then finds what departs from that curve. Every choice is a smooth
function of the data, so that rounding, and with it the number of ranks, cannot flip one.
"""

from dataclasses import dataclass

import numpy as np

from mpiseis.signal.sinc import ramp
from mpiseis.survey import Array
from mpiseis.velocity.gathers.angles import TINY, Specular, in_depth, reflectivity
from mpiseis.velocity.gathers.layout import Layout

ERRORS = np.linspace(-0.2, 0.2, 33)  # of the rock's slowness; a step is under a quarter of a cycle
USUAL_ERROR = 0.1  # further curves are more likely those of multiples
SHARPNESS = 30  # a curve with 0.1 less semblance counts a twentieth as much
WINDOW = np.linspace(-1.5, 1.5, 13)[1:-1]  # in distances between levels
TAPER = np.cos(np.pi / 3 * WINDOW) ** 2
BALANCE = 2  # levels: an event is strong or weak beside those within so many
FAINTEST = 0.02  # of a gather's strongest amplitude: the most that balancing lifts
OVERSAMPLING = 3
ALONE = 0.01  # of an angle's own power, so that one alone has a semblance of 0, not of rounding
BEST_PHASE = 0.15  # radians: the error of a clean event's phase


@dataclass(frozen=True, eq=False)
class Moveout:
    """Of one gather. By (level, angle): how much deeper an event lies than on the stack, as
    `shifts` in metres, and `weights` of one over their errors.

    By level: the share by which the slowness above should grow, as `errors`. From 0 to 1, how
    `sure` it is that there is an event, and how far the angles that saw it have `resolved` its
    error. Of the `energy` that pairs of angles could share, they share the part `flat`.
    """

    shifts: Array
    weights: Array
    errors: Array
    sure: Array
    resolved: Array
    flat: Array
    energy: Array

    @classmethod
    def of(cls, gather: Array, x: float, rays: Specular, layout: Layout) -> "Moveout":
        depths = layout.places.z[layout.levels]
        below = (depths - layout.sea.under(x) * layout.sea.velocity / 2) / layout.window(depths)
        live = rays.live * ramp(below - 1)[:, None]  # the seabed's phase turns at wide angles
        windows = _Windows(_balanced(gather, rays.live, layout), depths, layout)
        curve = rays.lifts.sum(axis=(0, 3))
        curve = curve - mean(curve, live)

        flat, energy = _shared(windows.at(ERRORS[:, None, None] * curve), live)
        semblance = flat / (energy + TINY)
        odds = np.exp(SHARPNESS * (semblance - 1) - 0.5 * (ERRORS[:, None] / USUAL_ERROR) ** 2)
        errors, squares = [ERRORS, ERRORS**2] @ odds / odds.sum(axis=0)
        resolved = np.exp(-0.5 * (squares - errors**2) / (USUAL_ERROR / 3) ** 2)

        shifts = errors[:, None] * curve
        events, lower = windows.at(shifts), windows.at(shifts + windows.step)
        wavenumber = np.angle(np.einsum("la,law,law->l", live, lower, events.conj())) / windows.step
        wavenumber = np.maximum(wavenumber, np.pi / layout.wavelength)[:, None]
        others = np.einsum("la,law->lw", live, events)[:, None] - live[..., None] * events
        match, powers = (events * others.conj()).sum(axis=-1), _power(events) * _power(others)
        likeness = np.maximum(match.real, 0) ** 2 / (powers + TINY)
        alike, could = _shared(events, live)
        strength = mean(_power(events), live)[:, 0] / TAPER.sum()
        sure = np.maximum(alike / (could + TINY), 0) ** 2 * strength / (1 + strength)
        certainty = likeness * sure[:, None]
        weights = np.sqrt(live) * wavenumber * certainty / BEST_PHASE
        shifts = shifts - np.angle(match) / wavenumber
        middle = len(ERRORS) // 2
        return cls(shifts, weights, errors, sure, resolved, flat[middle], energy[middle])


class _Windows:
    """Tapered stretches of a gather's analytic traces, around each level."""

    def __init__(self, traces: Array, depths: Array, layout: Layout) -> None:
        self._traces = np.pad(traces.astype("c8"), ((0, 0), (1, 2)))
        self.step = layout.z[1] / OVERSAMPLING
        z = depths[:, None] + np.outer(layout.window(depths), WINDOW)
        self._places = (z[:, None] / self.step + 1).astype("f4")

    def at(self, shifts: Array) -> Array:
        """(..., level, angle, sample), so much deeper."""
        count, length = self._traces.shape
        places = np.clip(self._places + (shifts / self.step).astype("f4")[..., None], 0, length - 2)
        whole = np.floor(places)
        index = whole.astype(np.intp) + length * np.arange(count)[:, None]
        upper, lower = self._traces.take(index), self._traces.take(index + 1)
        return np.asarray((upper + (places - whole) * (lower - upper)) * np.sqrt(TAPER, dtype="f4"))


def _balanced(gather: Array, live: Array, layout: Layout) -> Array:
    """Finely sampled analytic traces whose usual power is 1 at any depth."""
    traces, depths = reflectivity(gather, OVERSAMPLING), layout.places.z[layout.levels]
    weights, powers = in_depth(live, layout).T, np.abs(traces[:, ::OVERSAMPLING]) ** 2
    near = np.exp(-0.5 * ((layout.z[:, None] - depths) / (BALANCE * layout.window(depths))) ** 2)
    power = (weights * powers).sum(axis=0) @ near / (weights.sum(axis=0) @ near + 1)
    floor = FAINTEST**2 * power.max() + 1e-8 * powers.max() + TINY**2  # even if nothing is live
    z = np.arange(traces.shape[1]) * layout.z[1] / OVERSAMPLING
    return np.asarray(traces / np.interp(z, depths, np.sqrt(power + floor)))


def _power(events: Array) -> Array:
    return np.asarray(np.square(np.ascontiguousarray(events).view(events.real.dtype)).sum(axis=-1))


def _shared(events: Array, live: Array) -> tuple[Array, Array]:
    """The sum of the products of all pairs of angles, and what it would be if they were alike."""
    powers, weights = _power(events), live.astype("f4")
    own = (weights**2 * powers).sum(axis=-1)
    stack = _power((weights[:, None].astype(events.dtype) @ events)[..., 0, :])
    return stack - own, weights.sum(axis=-1) * (weights * powers).sum(axis=-1) - own * (1 - ALONE)


def mean(values: Array, weights: Array) -> Array:
    """Over the angles, which are the last axis, and are kept as one."""
    sums = (weights * values).sum(axis=-1, keepdims=True)
    return np.asarray(sums / (weights.sum(axis=-1, keepdims=True) + TINY))
