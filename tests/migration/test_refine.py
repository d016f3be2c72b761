import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import Context
from mpiseis.migration.kirchhoff import Rays
from mpiseis.migration.layout import ANGLES
from mpiseis.migration.moveout import Specular
from mpiseis.migration.tomography import changed, jacobian_rows, refine_velocity
from mpiseis.survey import Medium
from tests.lines import ALONE, error
from tests.media import split
from tests.migration import setups
from tests.migration.setups import GRID
from tests.recorder import Keeper
from tests.velocity.layers import TIME_TO_1000_M


def refined(start, migration, checkpoint, comm=ALONE):
    return refine_velocity(
        split(start, comm), migration, Context(comm, checkpoint=checkpoint)
    ).whole()


def time_error(medium):
    """Under the middle of the line."""
    return np.abs(
        2 * GRID.dz * (1 / medium.velocity[:100, 140:200]).sum(axis=0) / TIME_TO_1000_M - 1
    ).max()


def test_the_jacobian_is_the_derivative_of_the_reflections_times():
    """A Taylor test, against the times of rays that are traced anew between the same points."""
    layout, x = setups.of_layers().layout, 1700.0
    model, rays_grid = layout.model, layout.rays
    start = split(Medium(GRID, 1500 + 0.6 * GRID.z[:, None] + 0.05 * GRID.x))
    rays = Rays.through(start, rays_grid, GRID.x, ALONE)
    dip, level = np.full(len(layout.levels), 0.1), layout.levels.searchsorted(1000 / model.dz)
    specular, row = Specular.under(x, dip, rays, layout), layout.levels[level]
    wanted = np.zeros(specular.live.shape, bool)
    wanted[level, :10:3] = True
    slower = np.exp(-(((model.z[:, None] - 650) / 180) ** 2) - ((model.x - 1600) / 300) ** 2)
    cosines = np.cos(np.radians(ANGLES[:10:3, None]) * [-1, 1] - 0.1).sum(axis=1)
    rises = (jacobian_rows(specular, wanted, model) @ slower.T.ravel())[wanted.ravel()]
    derivative = rises * rays.slowness(x)[row] * cosines

    def times(size):
        traced = Rays.through(
            changed(start, size * slower.T, layout, ALONE), rays_grid, GRID.x, ALONE
        )
        point = type(GRID)(model.nz, 1, model.dz, 1.0, x)
        return np.array(
            [
                sum(traced.table(end, point)[0, 0, row] for end in ends)
                for ends in specular.x[0][wanted]
            ]
        )

    base = times(0)
    left = [np.linalg.norm(times(size) - base - size * derivative) for size in (0.2, 0.1, 0.05)]
    assert left[0] > 3 * left[1] > 9 * left[2] and left[2] < 0.04 * 0.05 * np.linalg.norm(
        derivative
    )


@pytest.fixture(scope="module")
def from_slow():
    return refined(setups.layered(0.92), setups.of_layers, kept := Keeper()), kept


def test_rock_that_is_too_slow_is_mended_and_the_water_is_kept(from_slow):
    found, start = from_slow[0], setups.layered(0.92)
    assert time_error(found) < 0.01 < 0.05 < time_error(start)
    assert np.array_equal(found.velocity[GRID.z <= 300], start.velocity[GRID.z <= 300])
    assert np.diff(from_slow[1].states[-1].flatness).min() > 0


def test_an_update_that_the_middle_of_the_line_bears_out_holds_at_its_ends_too(from_slow):
    times = (1 / from_slow[0].velocity[:100, 70:290]).sum(axis=0)
    assert np.ptp(times) < 0.01 * times.mean()


def test_a_true_velocity_is_not_led_astray():
    assert time_error(refined(setups.layered(), setups.of_layers, Keeper())) < 0.004


@pytest.mark.slow
def test_refining_goes_on_from_a_stored_step_and_a_finished_one_migrates_nothing(from_slow):
    found, states = from_slow[0], from_slow[1].states
    again = refined(setups.layered(0.92), setups.of_layers, kept := Keeper(states[0]))
    assert len(kept.states) == len(states) - 1 and error(again.velocity, found.velocity) < 1e-6
    assert np.array_equal(refined(found, None, Keeper(states[-1])).velocity, found.velocity)


@pytest.mark.mpi
def test_ranks_agree_on_the_refined_velocity():
    world = MPI.COMM_WORLD
    together, apart = (
        refined(setups.layered(0.96), lambda comm=comm: setups.layers_on(comm), Keeper(), comm)
        for comm in (world, world.Split(world.rank == 0))
    )
    assert error(together.velocity, apart.velocity) < 1e-5
