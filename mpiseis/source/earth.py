"""The earth under one midpoint, as an elastic seabed over thin layers, and its reflectivity.

Waves are exp(iωt − ikx), with ω damped. Impedances are in units of the water's density.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpiseis import kernels
from mpiseis.common import Array, brief
from mpiseis.kernels import root

# The prior on the seabed: ln velocity, ln density, shear velocity off the mudrock line, and the
# gradient of ln velocity in 1/s. Soft sediments have 1750 m/s, and compaction adds 40% in a second.
PRIOR_MEANS = np.log(1750), np.log(1.85), 0.0, 0.4
PRIOR_SIGMAS = 0.2, 0.2, 300.0, 0.5
SHEAR = 2  # its place among them
CONTRAST_SIGMA, VELOCITY_SIGMA = 0.03, 0.01  # of ln impedance, and of ln velocity beside that
VELOCITY_SHARE = 0.6  # of a contrast in impedance; the rest is in density
GARDNER = 1.25  # impedance follows a trend in velocity to this power (Gardner et al., 1974)
Q = 100.0  # of shallow sediments. Over the few periods that are fitted, others would do as well
SLOWEST_SHEAR = 30.0  # m/s, which is a fluid for all that the water can tell
LAYER_FLOATS = 6 * 64  # in a Layer of kernels/layers.c


@dataclass(frozen=True, eq=False)
class Earth:
    """`seabed_s` is the two-way time along the normal to a seabed that has this `dip` in radians.

    Each layer takes `layer_s` of two-way time. The `unknowns` are in standard deviations from the
    prior: the seabed's four, then each interface's contrast in impedance, then that in velocity.
    """

    seabed_s: float
    layer_s: float
    unknowns: Array
    dip: float = 0.0

    __repr__ = brief

    @classmethod
    def plain(cls, seabed_s: float, velocity: float, layer_s: float, layers: int) -> "Earth":
        """With no contrasts below a seabed of this velocity."""
        unknowns = np.zeros(len(PRIOR_MEANS) + 2 * layers)
        unknowns[0] = (np.log(velocity) - PRIOR_MEANS[0]) / PRIOR_SIGMAS[0]
        unknowns[1] = (GARDNER - 1) * unknowns[0]
        return cls(seabed_s, layer_s, unknowns)

    def deepened(self, layers: int) -> "Earth":
        """With so many layers. New ones have no contrasts."""
        top, contrasts = self.unknowns[: len(PRIOR_MEANS)], self._contrasts[:, :layers]
        contrasts = np.pad(contrasts, ((0, 0), (0, layers - contrasts.shape[1])))
        return replace(self, unknowns=np.append(top, contrasts))

    def perturbed(self, unknowns: Array, seabed_s: float) -> "Earth":
        return replace(self, seabed_s=self.seabed_s + seabed_s, unknowns=self.unknowns + unknowns)

    @property
    def _top(self) -> Array:
        return np.add(PRIOR_MEANS, PRIOR_SIGMAS * self.unknowns[: len(PRIOR_MEANS)])

    @property
    def _contrasts(self) -> Array:
        return self.unknowns[len(PRIOR_MEANS) :].reshape(2, -1)

    @cached_property
    def velocity(self) -> Array:
        """Of each layer, and of the half-space below them."""
        impedance, own = self._contrasts
        steps = VELOCITY_SHARE * CONTRAST_SIGMA * impedance + VELOCITY_SIGMA * own
        return np.exp(np.cumsum([self._top[0], *(steps + self._top[3] * self.layer_s)]))

    @cached_property
    def impedance(self) -> Array:
        steps = CONTRAST_SIGMA * self._contrasts[0] + GARDNER * self._top[3] * self.layer_s
        return np.exp(np.cumsum([self._top[0] + self._top[1], *steps]))

    @property
    def shear(self) -> float:
        """The seabed's. It is usually on the mudrock line (Castagna et al., 1985)."""
        mudrock = (np.exp(self._top[0]) - 1360) / 1.16
        return float(np.hypot(max(mudrock, 0) + self._top[SHEAR], SLOWEST_SHEAR))

    def prior(self) -> tuple[float, Array]:
        """Twice the negative log-likelihood of the unknowns, and the precision of each.

        Most contrasts are weak and a few are strong, so they follow Student's t with two degrees
        of freedom. A Gaussian would push strong beds into the signature.
        """
        top, contrasts = self.unknowns[: len(PRIOR_MEANS)], self._contrasts.ravel()
        cost = top @ top + 3 * np.log1p(contrasts**2 / 2).sum()
        return float(cost), np.append(np.ones(len(top)), 3 / (2 + contrasts**2))


def layer_reflectivity(
    earth: Earth, omega: Array, k: Array, derivatives: Array | None = None
) -> Array:
    """Upgoing over downgoing pressure just under the seabed, for each plane wave.

    It is the acoustic recursion up through the layers, with all their internal multiples.
    `derivatives` are filled with those by ln impedance and by ln velocity, as (2, layer, wave).
    """
    count = len(earth.velocity) - 1
    rock = np.concatenate([earth.velocity, earth.impedance, [earth.layer_s]]).astype("f4")
    work, result = np.zeros((count + 2, LAYER_FLOATS), "f4"), np.empty(len(k), "c8")
    waves = _absorbed(omega, earth) ** 2, np.asarray(k, "f4")
    wanted = (None, None) if derivatives is None else derivatives
    kernels.call("layers_echo", len(k), count, *waves, rock, work, result, *wanted)
    return result


def layer_derivatives(earth: Earth, omega: Array, k: Array) -> tuple[Array, Array]:
    """`layer_reflectivity`, and its (unknown, wave) derivatives by the earth's unknowns."""
    by_impedance, by_velocity = both = np.empty((2, len(earth.velocity), len(k)), "c8")
    reflectivity = layer_reflectivity(earth, omega, k, both)
    rows = np.zeros((len(earth.unknowns), len(k)), "c8")
    impedance, velocity = np.split(rows[len(PRIOR_MEANS) :], 2)
    rows[0] = PRIOR_SIGMAS[0] * by_velocity[0]
    rows[3] = GARDNER * by_impedance.sum(axis=0) + by_velocity[1:].sum(axis=0)
    rows[3] *= PRIOR_SIGMAS[3] * float(earth.layer_s)
    np.multiply(by_velocity[1:], VELOCITY_SIGMA, out=velocity)
    np.multiply(by_velocity[1:], VELOCITY_SHARE, out=impedance)
    impedance += by_impedance[:-1]
    impedance *= CONTRAST_SIGMA
    return reflectivity, rows


def reflection(earth: Earth, omega: Array, k: Array, kz: Array, below: Array) -> Array:
    """The seabed's coefficient for waves of these `kz` in water, over the reflectivity `below`.

    The shear wave that the seabed sends down is taken not to come back.
    """
    seabed = earth.velocity[0], earth.impedance[0], earth.shear
    velocity, impedance, shear = np.array(seabed, "f4")
    lossy, sine2 = _absorbed(omega, earth) ** 2, (k * shear / omega) ** 2
    pressure = impedance / root(lossy - (k * velocity) ** 2) * (1 + below) / (1 - below)
    converted = impedance / velocity * shear / root(lossy - (k * shear) ** 2)
    ratio = kz * ((1 - 2 * sine2) ** 2 * pressure + 4 * sine2 * (1 - sine2) * converted)
    return (ratio - 1) / (ratio + 1)


def _absorbed(omega: Array, earth: Earth) -> Array:
    """The frequency at which lossless rock acts as rock of constant Q (Kjartansson, 1979)."""
    size, angle = np.abs(omega) * np.float32(earth.layer_s), np.arctan2(omega.real, -omega.imag)
    return (omega * (1 - (np.log(size) + 1j * angle) / np.float32(np.pi * Q))).astype("c8")
