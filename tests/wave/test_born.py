import numpy as np
import pytest

from mpiseis.signal.sinc import Transfer
from mpiseis.wave.born import Points, Wave, Workspace
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver
from tests.lines import assert_adjoint, error, gaussian, monopoles
from tests.media import RECEIVERS, perturbed, potentials, smooth_medium

OMEGA = 2 * np.pi * 14 - 1j


def experiment(medium, kind=Points.dipoles, sources=(410.0,), amplitudes=((1.0,),)):
    mesh = Mesh.covering(medium, 5.0)
    wave = Wave(mesh, OMEGA, Solver(SolverSettings()))
    field = wave.radiate((kind(mesh, np.array(sources)), np.array(amplitudes)))
    return mesh, wave, field, monopoles(mesh, RECEIVERS)


@pytest.mark.parametrize(
    ("kind", "sources"),
    [(monopoles, [333.0]), (Points.dipoles, [333.0]), (Points.dipoles, RECEIVERS)],
    ids=["point", "dipole", "areal"],
)
def test_born_and_its_adjoint_pass_the_dot_test(kind, sources):
    mesh, wave, field, receivers = experiment(
        smooth_medium(True), kind, sources, gaussian(0, (len(sources), 4), "c8")
    )
    x, y = gaussian(1, mesh.grid.shape, "c8"), gaussian(2, (len(RECEIVERS), 4), "c8")
    (adjoint,) = wave.born_adjoint(y, [field], receivers, Workspace())
    assert_adjoint(x, wave.born(x, field, receivers, Workspace()), y, adjoint)


@pytest.mark.parametrize(
    ("background_density", "density"), [(False, False), (False, True), (True, True)]
)
def test_born_is_the_derivative_of_the_full_wave_equation(background_density, density):
    medium = smooth_medium(background_density)
    mesh, wave, field, receivers = experiment(medium)
    a, b = Transfer(medium.grid, mesh.grid).forward(potentials(medium, density))
    linear = wave.born(OMEGA**2 * a + b, field, receivers, Workspace())[:, 0]

    def remainder(size):
        changed = receivers.read(experiment(perturbed(medium, size, density))[2]) - receivers.read(
            field
        )
        return error(changed[:, 0] / size, linear)

    assert 1.7 < remainder(0.4) / remainder(0.2) < 2.3
    assert remainder(0.01) < 0.03
