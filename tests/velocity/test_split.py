import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.survey import Grid, Medium
from tests.lines import gaussian
from tests.media import split


@pytest.mark.mpi
@pytest.mark.parametrize("columns", [2, 50])
def test_each_rank_gets_the_columns_that_it_asks_for(columns):
    world, grid = MPI.COMM_WORLD, Grid(6, columns, 10.0, 12.5, -40.0)
    velocity, density, q = 2000 + 100 * gaussian(0, (3, *grid.shape))
    medium = split(Medium(grid, velocity, density), world).with_q(q)
    wanted = [slice(columns - 2, columns), slice(0, 0), slice(1, columns)][world.rank % 3]
    part = medium.within(wanted)
    assert medium.held.velocity.shape[1] <= -(-columns // world.size)
    assert part.grid == grid.within(wanted) and medium.slowest == velocity.min()
    for found, true in (part.velocity, velocity), (part.density, density), (part.q, q):
        assert np.array_equal(found, true[:, wanted])
    assert medium.water_velocity == pytest.approx(velocity[0].mean())
