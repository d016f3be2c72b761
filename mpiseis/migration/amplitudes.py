"""What the angle gathers tell of amplitudes: their trend with angle, and the loss by transmission.

Both are measured by products of different angles, to which noise adds nothing.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from mpiseis.common import Array
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.migration.moveout import TINY
from mpiseis.parallel import Stretch, allreduce_max, allreduce_sum
from mpiseis.parallel.stretches import GAUSSIAN_REACH
from mpiseis.velocity.stack import stacking_weights

SINES = np.sin(np.radians(ANGLES))[:, None] ** 2  # squared, as (angle, 1)
STACKING = stacking_weights(np.sqrt(SINES))
TREND_WAVELENGTHS, TREND_CABLES = 3.0, 0.5  # over which the trend is measured, down and along
TREND_LIMITS = 0.7, 1.7  # of the intercept over the stack: those of density alone, and of shale
FEWEST_ANGLES = 0.01  # a spread of sin²θ under which a gradient is hardly measured
LEAST_TRANSMITTED = 0.55  # down and back: what a seabed that reflects 0.6 would leave


@dataclass(frozen=True, eq=False)
class AngleGathers:
    """A `stretch` of a line's `reflectivity` for each metre, and each angle's `share` in its image.

    Both are (location, angle, depth).
    """

    reflectivity: Array
    share: Array
    layout: Layout
    stretch: Stretch

    @cached_property
    def _weights(self) -> Array:
        return np.asarray(STACKING * self.share, "f4")

    @cached_property
    def halves(self) -> tuple[Array, Array]:
        """(location, depth) stacks of the near and the far angles, of equal weight."""
        weights = self._weights
        half = weights.sum(axis=1, keepdims=True) / 2
        near = np.clip(half - (np.cumsum(weights, axis=1) - weights), 0, weights)
        return self._mean(self.reflectivity, near), self._mean(self.reflectivity, weights - near)

    @cached_property
    def fold(self) -> Array:
        """(location, depth), from 0 to 1: the weight of the angles, over the most at that depth."""
        weights = self._weights.sum(axis=1)
        most = allreduce_max(weights.max(axis=0, initial=0), self.stretch.comm)
        return np.asarray(weights / (most + TINY))

    def intercept_gain(self) -> Array:
        """(location, depth): what turns the stack into the reflectivity at normal incidence.

        In elastic rock most reflections fade with angle. Each angle is projected on the stack of
        the others, and a line in sin²θ is fitted to that over a wide window. So a bright spot keeps
        its own change with angle.
        """
        layout, weights, traces = self.layout, self._weights, self.reflectivity
        total = weights.sum(axis=1, keepdims=True)
        others = (traces * weights).sum(axis=1, keepdims=True) - traces * weights
        others /= np.maximum(total - weights, 1e-2)
        middle = self._mean(SINES, weights)
        power = self._smoothed(self._mean(traces, weights) ** 2 * self.fold, 1.0)
        x, samples = layout.locations.x[self.stretch.own], self.stretch.count * len(layout.z)
        balance = layout.rock(layout.z + layout.wavelength / 2, x[:, None])
        mean = allreduce_sum(power.sum(dtype=float), self.stretch.comm) / samples
        balance = balance / (power + 1e-3 * mean + TINY)
        away = SINES - middle[:, None]

        def summed(products: Array) -> Array:
            return self._smoothed(balance * (weights * products).sum(axis=1), TREND_WAVELENGTHS)

        level, tilt, spread = (summed(others**2 * away**n) for n in range(3))
        match, tilted = (summed(others * traces * away**n) for n in range(2))
        slope: Array = level * tilted - tilt * match
        slope /= np.maximum((spread + FEWEST_ANGLES**2 * level) * match - tilt * tilted, TINY)
        typical = self._smoothed(middle * self.fold, 1.0) / (self._smoothed(self.fold, 1.0) + TINY)
        return self._smoothed(np.clip(1 - slope * typical, *TREND_LIMITS), 1.0)

    def transmission(self, velocity: Array) -> Array:
        """(location, depth): what the beds above, the seabed first, pass down and back.

        Each bed takes out its own reflected power (O'Doherty and Anstey, 1971), which is here the
        mean over the band. What is seen of that power has itself lost the square of the result.
        """
        layout, (near, far) = self.layout, self.halves
        wavenumbers = 4 * (layout.band[1] - layout.band[0]) / velocity  # to both sides of zero
        power = self._smoothed(near * far * self.fold / wavenumbers, 0.0)
        power /= self._smoothed(self.fold, 0.0) + TINY
        seen = np.maximum.accumulate(np.cumsum(power, axis=1) * layout.z[1], axis=1)
        lag = int(layout.wavelength / 2 / layout.z[1]) + 1  # a bed does not weaken its own pulse
        above = gaussian_filter1d(np.pad(seen, ((0, 0), (lag, 0)))[:, :-lag], lag / 4)
        return np.sqrt(np.clip(1 - 2 * above, LEAST_TRANSMITTED**2, 1))

    def _smoothed(self, values: Array, wavelengths: float) -> Array:
        layout = self.layout
        along = TREND_CABLES * layout.classes.offsets[-1] / layout.locations.dx
        down = wavelengths * layout.wavelength / layout.z[1]
        across = partial(gaussian_filter, sigma=(along / 2, 0), mode="nearest")
        smooth = gaussian_filter(values, (0, down), mode="nearest")
        return self.stretch.filtered(smooth, int(GAUSSIAN_REACH * along / 2) + 1, across)

    @staticmethod
    def _mean(values: Array, weights: Array) -> Array:
        return np.asarray((values * weights).sum(axis=1) / (weights.sum(axis=1) + TINY))
