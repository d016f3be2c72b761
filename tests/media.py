"""A smooth medium and a perturbation of it, for Taylor tests of both wave engines."""

import numpy as np
from mpi4py import MPI

from mpiseis.imaging.shared.unknowns import Scattering
from mpiseis.parallel import block
from mpiseis.survey import Grid, Medium
from mpiseis.velocity.split import SplitMedium

GRID = Grid(81, 161, 5.0, 5.0)
RECEIVERS = np.arange(103.0, 700, 20)
Z, X = GRID.z[:, None], GRID.x


def _ripple(depth, tilt):
    below = Z - depth - tilt * (X - 400)
    return np.sin(below / 11) * np.exp(-((below / 25) ** 2) - ((X - 400) / 150) ** 2)


SLOWNESS_CHANGE, DENSITY_CHANGE = _ripple(220, 0.1), 0.5 * _ripple(250, -0.05)


def smooth_medium(density):
    depth = (1 + np.tanh((Z - 230) / 50)) / 2 * np.ones(GRID.shape)
    return Medium(GRID, 1500 + 400 * depth, 1000 + 700 * depth if density else None)


def perturbed(medium, size, density):
    rho = np.full(GRID.shape, 1000.0) if medium.density is None else medium.density
    velocity = medium.velocity / np.sqrt(1 + size * SLOWNESS_CHANGE)
    return Medium(GRID, velocity, rho * (1 + size * density * DENSITY_CHANGE))


def potentials(medium, density):
    """A and B of the perturbation of size 1."""
    dense = 2 * medium.slowness2 * DENSITY_CHANGE * density
    contrasts = np.array([medium.slowness2 * SLOWNESS_CHANGE - dense, dense], "f4")
    return Scattering.of(medium, GRID).forward(contrasts, range(2), 2)


def split(medium, comm=MPI.COMM_SELF):
    """With only this rank's block of its columns."""
    return SplitMedium.of_blocks(medium.grid, medium.within(block(medium.grid.nx, comm)), comm)
