import numpy as np
import pytest
from scipy.special import hankel2

from mpiseis.survey import Grid, Medium
from mpiseis.wave.born import Points, Wave
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver
from tests.lines import error, monopoles

GRID = Grid(71, 121, 10.0, 10.0)
WATER = Medium(GRID, np.full(GRID.shape, 1500.0))


def wave(medium, hz, spacing=10.0, free_surface=False):
    mesh = Mesh.covering(medium, spacing, free_surface)
    return mesh, Wave(mesh, 2 * np.pi * hz, Solver(SolverSettings()))


def green(hz, dx, dz):
    return -0.25j * hankel2(0, 2 * np.pi * hz / 1500 * np.hypot(dx, dz))


@pytest.mark.parametrize("points_per_wavelength", [4.5, 8, 25])
def test_an_off_grid_point_source_radiates_the_analytic_greens_function(points_per_wavelength):
    hz = 150 / points_per_wavelength
    mesh, operator = wave(WATER, hz)
    field = operator.radiate((monopoles(mesh, np.array([303.0]), 127.0), np.ones((1, 1))))
    x = np.arange(1.7, 1200, 13.1)
    for z in (0.0, 243.0, 618.0):
        found = monopoles(mesh, x, z).read(field)[:, 0]
        assert np.abs(found / green(hz, x - 303, z - 127) - 1).max() < 0.03


@pytest.mark.parametrize(("hz", "q"), [(8, 20), (30, 20), (30, 100)])
def test_a_constant_q_absorbs_and_disperses_as_the_analytic_solution_does(hz, q):
    mesh = Mesh.covering(WATER, 10.0).absorbing(np.full(GRID.shape, 1 / q), GRID, 15.0)
    operator = Wave(mesh, 2 * np.pi * hz, Solver(SolverSettings()))
    field = operator.radiate((monopoles(mesh, np.array([303.0]), 127.0), np.ones((1, 1))))
    gamma, x = np.arctan(1 / q) / np.pi, np.arange(1.7, 1200, 13.1)
    k = 2 * np.pi * hz / (1500 * (hz / 15) ** gamma) * (1 - 1j * np.tan(np.pi * gamma / 2))
    exact = -0.25j * hankel2(0, k * np.hypot(x - 303, 500 - 127))
    assert np.abs(monopoles(mesh, x, 500.0).read(field)[:, 0] / exact - 1).max() < 0.03
    assert error(green(hz, x - 303, 500 - 127), exact) > 0.3


def test_a_free_surface_adds_the_negative_mirror_image():
    hz, x = 20 - 0.1j, np.arange(100.0, 1100, 17)
    mesh, operator = wave(WATER, hz, free_surface=True)
    field = operator.radiate((monopoles(mesh, np.array([555.0]), 7.0), np.ones((1, 1))))
    exact = green(hz, x - 555, 200 - 7) - green(hz, x - 555, 200 + 7)
    assert error(monopoles(mesh, x, 200.0).read(field)[:, 0], exact) < 0.01


def test_dipoles_radiate_downward_the_field_that_they_are_given():
    hz, depth, x = 25.0, 180.0, np.arange(0, 1200, 12.5)
    given = np.exp(-(((x - 500) / 90) ** 2) - 0.04j * x)
    mesh, operator = wave(WATER, hz)
    field = operator.radiate((Points.dipoles(mesh, x), 12.5 * given[:, None]))
    kx = 2 * np.pi * np.fft.fftfreq(2048, 12.5)
    shift = np.exp(-depth * np.sqrt(kx**2 - (2 * np.pi * hz / 1500) ** 2 + 0j))
    exact = np.fft.ifft(np.fft.fft(given, 2048) * shift)[: len(x)]
    assert error(monopoles(mesh, x, depth).read(field)[:, 0], exact) < 0.01


def test_a_density_step_reflects_an_image_source_at_every_angle():
    hz, x = 12 - 0.1j, np.arange(200.0, 1000, 20)
    density = np.where(GRID.z[:, None] > 300, 2000.0, 1000.0) * np.ones(GRID.shape)
    mesh, operator = wave(Medium(GRID, WATER.velocity, density), hz, spacing=4.0)
    field = operator.radiate((monopoles(mesh, np.array([600.0]), 150.0), np.ones((1, 1))))
    reflected = monopoles(mesh, x).read(field)[:, 0] - green(hz, x - 600, 150)
    assert error(reflected, green(hz, x - 600, 2 * 305 - 150) / 3) < 0.04
