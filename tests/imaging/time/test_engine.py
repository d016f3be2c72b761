from dataclasses import replace

import numpy as np
import pytest

from mpiseis.imaging.time.engine import BornEngine
from mpiseis.imaging.time.stepper import Discretisation
from mpiseis.modelling.engines import Acquisition, ShotModeller
from mpiseis.signal.sinc import Transfer
from mpiseis.survey import Wavelet
from mpiseis.wave.born import Points, Wave, Workspace
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver
from tests.lines import ALONE, assert_adjoint, error, gaussian, monopoles
from tests.media import GRID, RECEIVERS, perturbed, potentials, smooth_medium

pytest.importorskip("devito")

HZ = np.arange(1, 38) / 1.1
WAVELET = Wavelet.ricker(11, 0.12, 0.004).spectrum(HZ)
SHOT = np.array([410.0])


@pytest.fixture(scope="module", params=[False, True], ids=["velocity", "with density"])
def case(request):
    medium = smooth_medium(request.param)
    model = Discretisation.of(medium, 7.0, HZ, -0.05)
    scatterers = Transfer(GRID, model.grid).forward(potentials(medium, request.param))
    return (
        medium,
        model,
        BornEngine(model, RECEIVERS, 1 + request.param, ALONE),
        scatterers[: 1 + request.param],
    )


def test_born_and_its_adjoint_pass_the_dot_test_with_an_areal_source(case):
    _, _, engine, scatterers = case
    engine.illuminate(RECEIVERS, WAVELET[:, None] * gaussian(0, (len(HZ), len(RECEIVERS)), "c8"))
    x = gaussian(1, scatterers.shape) * np.abs(scatterers).max(axis=(1, 2), keepdims=True)
    x[:, :13] = x[:, -13:] = x[..., :13] = x[..., -13:] = (
        0  # nothing scatters in the absorbing layers
    )
    y = gaussian(2, (len(HZ), len(RECEIVERS)), "c8")
    assert_adjoint(x, engine.forward(x), y, engine.adjoint(y))


def test_time_stepping_leaves_the_programs_tiny_floats_as_they_were(case):
    case[2].illuminate(SHOT, WAVELET[:, None])
    assert np.finfo(float).smallest_normal / 4 > 0


def test_fading_the_source_in_keeps_speckle_out_of_the_gradient():
    model = Discretisation.of(smooth_medium(False), 7.0, HZ, -0.15)

    def speckle(lead):
        """The share of a gradient at wavenumbers that no two waves of the band can image."""
        engine = BornEngine(model, RECEIVERS, 1, ALONE, lead=lead)
        engine.illuminate(SHOT, WAVELET[:, None] * gaussian(0, (len(HZ), 1), "c8"))
        gradient = engine.adjoint(WAVELET[:, None] * gaussian(1, (len(HZ), len(RECEIVERS)), "c8"))
        deep = gradient[0, 30:-13, 13:-13]
        power = np.abs(np.fft.fft(deep * np.hanning(deep.shape[1]))) ** 2
        return power[:, np.abs(np.fft.fftfreq(deep.shape[1])) > 0.35].sum() / power.sum()

    assert speckle(0.1) < 0.01 * speckle(0)


def test_born_is_the_derivative_of_the_full_wave_equation(case):
    medium, model, engine, scatterers = case
    engine.illuminate(SHOT, WAVELET[:, None])
    linear = engine.forward(scatterers)

    def data(size):
        changed = Discretisation.of(perturbed(medium, size, len(scatterers) > 1), 7.0, HZ, -0.05)
        same_steps = replace(model, slowness2=changed.slowness2, density=changed.density)
        return ShotModeller(Acquisition(HZ, SHOT, RECEIVERS), same_steps, WAVELET, ALONE).response(
            SHOT[0]
        )

    plain = data(0)
    large, half, small = (error((data(size) - plain) / size, linear) for size in (0.4, 0.2, 0.01))
    assert 1.7 < large / half < 2.3 and small < 0.03


def test_born_data_match_the_helmholtz_solvers_unnormalised(case):
    medium, _, engine, scatterers = case
    engine.illuminate(SHOT, WAVELET[:, None])
    mesh, solver, expected = Mesh.covering(medium, 9.0), Solver(SolverSettings()), []
    a, b = Transfer(GRID, mesh.grid).forward(potentials(medium, len(scatterers) > 1))
    for hz, strength in zip(HZ, WAVELET, strict=True):
        wave = Wave(mesh, 2 * np.pi * hz, solver)
        field = wave.radiate((Points.dipoles(mesh, SHOT), np.array([[strength]])))
        expected.append(
            wave.born(
                (2 * np.pi * hz) ** 2 * a + b,
                field,
                monopoles(mesh, RECEIVERS),
                Workspace(),
            )[:, 0]
        )
    assert error(engine.forward(scatterers), np.array(expected)) < 0.05
