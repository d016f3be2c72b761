"""Built-in earth models. They are stand-ins for the papers' models, not copies of them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.survey import WATER_VELOCITY, Grid, Medium
from mpiseis.survey.grids import WATER_DENSITY

SEABED_VELOCITY = 1700.0  # m/s; with Gardner's density it reflects 0.39 at normal incidence
SALT_VELOCITY, SALT_DENSITY = 4480.0, 2160.0
SUBSAMPLES = 4  # rows averaged into each node, so that dipping beds do not become staircases


@dataclass(frozen=True, eq=False)
class Earth:
    """A true medium and the smooth, constant-density background to image it with."""

    true: Medium
    background: Medium

    @classmethod
    def smoothed(cls, true: Medium, length: float) -> "Earth":
        slowness = _smooth(1 / true.velocity.astype(float), true.grid, length)
        return cls(true, Medium(true.grid, (1 / slowness).astype("f4")))

    def contrasts(self, length: float) -> Array:
        """The image δm − 2·m₀·a, and 2·m₀·a, with a = δρ/ρ about the smoothed density."""
        m0 = self.background.slowness2
        change = m0 * np.log(self.true.slowness2 / m0)  # δm, in the form that stays odd at a step
        if self.true.density is None:
            return np.array([change, np.zeros_like(m0)])
        log_density = np.log(self.true.density.astype(float))
        dense = 2 * m0 * (log_density - _smooth(log_density, self.true.grid, length))
        return np.array([change - dense, dense])


def _smooth(values: Array, grid: Grid, length: float) -> Array:
    return gaussian_filter(values, (length / grid.dz, length / grid.dx), mode="nearest")


def built_in(name: str, settings: SyntheticSettings) -> Medium:
    """Water over beds that are few and gently dipping, thin and faulted, or pierced by salt."""
    h, water = settings.spacing_m, settings.water_depth_m
    grid = Grid(round(settings.depth_m / h) + 1, round(settings.width_m / h) + 1, h, h)
    rng = np.random.default_rng(settings.seed)
    z = (np.arange(grid.nz * SUBSAMPLES)[:, None] - (SUBSAMPLES - 1) / 2) * h / SUBSAMPLES
    across = grid.x / grid.x[-1]
    thickness = settings.depth_m - water
    seabed = water * (1 + 0.06 * np.sin(2 * np.pi * (0.8 * across + rng.random())))
    burial = (z - seabed) / thickness

    # Beds are level in a stratigraphic coordinate: 0 at the seabed, about 1 at the bottom.
    level = burial * (1 + 0.25 * (across - 0.5))
    dome = np.exp(-(((across - 0.55) / 0.17) ** 2))
    if name == "sediment":
        level += 0.07 * np.sqrt(burial.clip(0)) * np.sin(2 * np.pi * (1.6 * across + rng.random()))
        for place, throw in ((0.3, 0.05), (0.65, -0.06)):
            level += throw * burial * (across > place + 0.5 * burial * thickness / grid.x[-1])
    elif name == "salt":
        level += 0.3 * burial * dome
    wavelength = 2200 / settings.peak_hz  # in typical sediment
    count = {"layered": 1.2, "sediment": 6, "salt": 3}[name] * thickness / wavelength
    tops = np.cumsum(rng.uniform(0.4, 1.6, int(4 * count) + 8)) / count
    bed = np.searchsorted(tops, level)
    scatter = np.append(0, rng.uniform(-1, 1, len(tops)))
    trend = SEABED_VELOCITY + 22 * np.sqrt(thickness) * np.append(0, tops).clip(max=1.3)
    velocity = trend[bed] * (1 + 0.07 * scatter[bed])
    density = 310 * velocity**0.25  # Gardner, Gardner and Gregory (1974)
    density *= 1 + 0.02 * np.append(0, rng.uniform(-1, 1, len(tops)))[bed]
    if name == "salt":
        salt = (burial > 0.75 - 0.4 * dome) & (burial < 0.66 + 0.03 * dome)
        velocity[salt], density[salt] = SALT_VELOCITY, SALT_DENSITY
    velocity[burial < 0], density[burial < 0] = WATER_VELOCITY, WATER_DENSITY
    if not settings.density:
        density[:] = WATER_DENSITY

    def averaged(values: Array) -> Array:
        return values.reshape(grid.nz, SUBSAMPLES, grid.nx).mean(axis=1)

    rho = averaged(density)
    speed = (rho * averaged(1 / (density * velocity**2))) ** -0.5
    return Medium(grid, speed.astype("f4"), rho.astype("f4") if settings.density else None)
