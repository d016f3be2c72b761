import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import hankel2

from mpiseis import api
from mpiseis.common import Store
from mpiseis.modelling.earth import Earth, built_in
from mpiseis.modelling.simulate import Simulation
from mpiseis.wave.solver import Solver
from tests import lines
from tests.lines import error

NARROW = {"width_m": 1400, "depth_m": 300, "stations": 44, "duration_s": 0.8}


@pytest.mark.slow
def test_feedback_makes_the_multiples_of_a_true_free_surface():
    free, fed, primaries = (
        lines.modelled(**NARROW, surface=s).line.traces[22, 14:30]
        for s in ("free", "feedback", "absorbing")
    )
    assert error(fed - primaries, free - primaries) < 0.08
    assert error(fed, free) < 0.025


@pytest.mark.parametrize("engine", ["frequency", "time"])
def test_a_density_step_under_a_free_surface_gives_the_analytic_series_of_images(engine):
    if engine == "time":
        pytest.importorskip("devito")
    density = np.where(np.arange(60)[:, None] >= 25, 2000.0, 1000.0) * np.ones(321)
    medium = api.medium_of(np.full(density.shape, 1500.0), 5.0, density)
    settings = api.SyntheticSettings(
        engine=engine, stations=3, station_spacing_m=110, peak_hz=10, duration_s=0.8
    )
    made = api.model(settings, medium, comm=lines.ALONE)

    hz, offsets = np.arange(0.1, 40, 0.1), made.line.geometry.offsets[0, :, None]
    k, exact = 2 * np.pi * hz / 1500, 0
    for order in range(1, 7):  # each a dipole, 2·122.5 m further down
        distance = np.hypot(offsets, 245 * order)
        exact -= (-1 / 3) ** order * -0.5j * k * 245 * order / distance * hankel2(1, k * distance)
    traces = (
        0.2
        * (
            exact
            * made.wavelet.spectrum(hz)
            @ np.exp(2j * np.pi * np.outer(hz, made.line.time.times))
        ).real
    )
    assert error(made.line.traces[0], traces) < 0.05


def test_born_multiples_weaken_with_each_bounce_on_stations_that_alias_them():
    settings = api.SyntheticSettings(
        width_m=5940, depth_m=600, spacing_m=7.62, water_depth_m=400, smoothing_m=60,
        physics="born", surface="feedback", stations=260, station_spacing_m=22.86, peak_hz=13.2,
    )  # fmt: skip
    earth, solver = Earth.smoothed(built_in("sediment", settings), 60), api.SolverSettings()
    (modeller,) = Simulation(earth, settings, solver, Store())._modellers(Solver(solver))
    modeller.at_frequency(36 - 0.05j)
    assert 0.2 < modeller.bounce_gain < 1


def test_noise_comes_at_the_ratio_asked_for(born):
    assert 20 * np.log10(
        error(lines.born(noise_db=10).line.traces, born.line.traces)
    ) == pytest.approx(-10, abs=0.1)


@pytest.mark.parametrize("earth", ["layered", "sediment", "salt"])
def test_built_in_models_are_water_over_rock_that_reflects(earth):
    made = lines.born(earth=earth, stations=3, peak_hz=6)
    assert np.allclose(made.true.velocity[:15], 1500) and made.true.velocity[25:].min() > 1550
    assert (made.true.velocity.max() > 4400) == (earth == "salt")
    assert made.line.geometry.complete and made.line.traces.any(axis=2).all()


@pytest.mark.mpi
def test_modelling_does_not_depend_on_the_ranks():
    changes = {"physics": "born", "surface": "feedback", "noise_db": 10, "stations": 8}
    line = api.model(api.SyntheticSettings(**lines.SMALL | changes), comm=MPI.COMM_WORLD).line
    assert error(line.traces, lines.modelled(**changes).line.traces[line.shots]) < 1e-5


def test_a_cable_below_the_default_earth_is_refused():
    with pytest.raises(api.InputError, match="receiver_depth_m"):
        api.model(api.SyntheticSettings(receiver_depth_m=400, **NARROW))
