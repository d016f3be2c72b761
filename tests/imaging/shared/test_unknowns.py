"""The unknowns of a long line in tiles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis import api
from mpiseis.imaging.shared import unknowns
from mpiseis.imaging.shared.unknowns import Scattering
from mpiseis.parallel import Share, block
from tests import lines
from tests.lines import ALONE, error
from tests.media import split
from tests.scores import similarity

GRID = api.Grid(48, 1400, 10.0, 10.0)
EVERY = slice(0, GRID.nx)
MEDIUM = api.Medium(GRID, 1500 + GRID.z[:, None] + 0.01 * GRID.x)


def tiled(comm=ALONE):
    runs, seabed = unknowns.tile_columns(GRID.nx), np.full(GRID.nx, 100.0)
    return unknowns.ImageSpace(split(MEDIUM, comm), GRID, runs, seabed, 60, 2, comm)


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape, "f4")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(8, 6000))
def test_tiles_of_one_width_cover_a_grid_and_their_blends_keep_its_energy(nx):
    runs = unknowns.tile_columns(nx)
    blends = np.zeros((len(runs), nx))
    for row, run in zip(blends, runs, strict=True):
        row[run] = unknowns.blend(run, runs)
    assert len({run.stop - run.start for run in runs}) == 1
    assert np.allclose(np.square(blends).sum(axis=0), 1, atol=1e-6)
    assert np.abs(np.diff(blends)).max() < 0.1


def test_tiles_pass_the_dot_test():
    space, y = tiled(), random(2, *GRID.shape)
    x = space.potentials_adjoint(Share(y, EVERY))
    assert len(x) == 30
    assert np.vdot(space.potentials(x).values.astype(float), y) == pytest.approx(
        np.vdot(x.astype(complex), x).real, rel=1e-4
    )


def test_tiles_scatter_as_the_whole_image_does():
    space, wave = tiled(), np.cos(0.1 * GRID.z[:, None] + 0.03 * GRID.x)
    x = space.potentials_adjoint(Share(np.float32([wave, 0 * wave]), EVERY))
    whole = Scattering.of(MEDIUM, GRID).forward(space.contrasts(x), range(2), 2)
    assert max(map(error, space.potentials(x).values, whole)) < 0.01
    assert max(map(error, space.potentials_of(space.contrasts(x)).values, whole)) < 0.01


@pytest.mark.slow
def test_an_inversion_in_tiles_is_as_true_everywhere_as_in_one_piece(monkeypatch):
    made, whole = lines.long(), lines.image_of_long()
    monkeypatch.setattr(unknowns, "WIDEST_WHOLE", unknowns.TILE_COLUMNS)
    tiled = lines.invert_long()
    assert similarity(tiled, made, 100)[0] > similarity(whole, made, 100)[0] - 0.01
    assert 0 < lines.worst_stretch(tiled, whole) < 0.15


@pytest.mark.mpi
def test_ranks_share_the_tiles():
    world, y = MPI.COMM_WORLD, random(2, *GRID.shape)
    alone, shared = tiled(), tiled(world)
    x, own = (
        alone.potentials_adjoint(Share(y, EVERY)),
        shared.potentials_adjoint(Share(y / world.size, EVERY)),
    )
    assert error(own, x[block(len(x), world)]) < 1e-5
    assert error(shared.potentials(own).on(EVERY, world), alone.potentials(x).values) < 1e-5
