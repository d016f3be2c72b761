"""The water, the kind of source and the arrays: what all the places of a line share."""

from dataclasses import dataclass

import numpy as np
from scipy.special import hankel2

from mpiseis.survey import WATER_VELOCITY, Array

NEAREST = 0.5  # m; the least distance and depth, since the field is singular or zero at 0
FAR = 5.0  # radians, from which three terms give a Hankel function to 1e-3
WEAKEST_RESPONSE = 0.25  # of the arrays, that is made up for: near its zero, a sinc is a poor guess
BEFORE_NOTCH = 2.5  # radians of k·zs. At π the ghost cancels what goes straight down


@dataclass(frozen=True)
class Acquisition:
    """`array_m` is the root of the summed squares of the gun array's length and a group's.

    Traces show little but that sum. It is put down to the group as far as the interval `group_m`
    between channels has room, and the rest to the guns. Unequal guns act from `lead_m` further off
    than the headers say. Traces that are not `ghosted` are the upgoing field already.
    """

    velocity: float = WATER_VELOCITY
    point_source: bool = True
    group_m: float = 1.0
    array_m: float = 0.0
    lead_m: float = 0.0
    has_direct: bool = True
    ghosted: bool = True

    @property
    def lengths(self) -> tuple[float, float]:
        """Of a group, and of the gun array."""
        group = min(self.array_m, self.group_m)
        return group, (self.array_m**2 - group**2) ** 0.5

    def arrays(self, kx: Array) -> Array:
        """The response of both arrays to waves of this wavenumber along the line."""
        group, guns = self.lengths
        return np.sinc(kx * group / (2 * np.pi)) * np.sinc(kx * guns / (2 * np.pi))

    def directivity(self, k: float, sines: Array, source_depth: float) -> Array:
        """What the arrays and the source's ghost make of waves at an angle, beside upright ones.

        The papers' source is a dipole at a point, for which it is 1.
        """
        main_lobe = k * sines * max(self.lengths) < 2 * np.pi
        cycles = min(k * source_depth, BEFORE_NOTCH) / np.pi
        ghost = np.sinc(cycles * np.sqrt(1 - sines**2)) / np.sinc(cycles)
        return np.maximum(self.arrays(k * sines) * main_lobe, WEAKEST_RESPONSE) * ghost

    def direct(self, omega: Array, offsets: Array, source_depth: float, depths: Array) -> Array:
        """The direct wave and its ghost from a unit signature, as (frequency, receiver).

        To the arrays, a wave that fades as r⁻ⁿ is one of the complex wavenumber k − i·n/r.
        """
        if not self.has_direct:
            return np.zeros((len(omega), len(offsets)), complex)
        k, source = omega[:, None] / self.velocity, max(source_depth, NEAREST)
        direct, ghost = (
            np.maximum(np.hypot(offsets, depths + side * source), NEAREST) for side in (-1, 1)
        )
        fading = (2.0 if self.point_source else 1.5) / np.hypot(ghost, self.array_m / 2)
        sines = 2 * np.abs(offsets) / (direct + ghost)
        sideways = self.arrays((k - 1j * fading) * sines) * np.exp(-1j * k * sines * self.lead_m)
        return (self._green(k, direct) - self._green(k, ghost)) * sideways

    def _green(self, k: Array, r: Array) -> Array:
        z = k * r
        if self.point_source:
            return np.exp(-1j * z) / (4 * np.pi * r)
        hankel = np.sqrt(2j / (np.pi * z)) * np.exp(-1j * z) * (1 + 0.125j / z - 9 / (128 * z**2))
        near = np.abs(z) < FAR
        hankel[near] = hankel2(0, z[near])
        return -0.25j * hankel
