"""A system that a team of ranks solves in strips, against SciPy's solution of the whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis import api
from mpiseis.common.findings import NumericalError
from mpiseis.parallel import allreduce_sum
from mpiseis.parallel.partition import Team
from mpiseis.wave import solver, sparse
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.stencil import assemble, couplings
from mpiseis.wave.strips import strip_columns
from tests.lines import error
from tests.wave.threads import on_played_ranks

OMEGA, COLUMNS = 2 * np.pi * 25 - 0.5j, 4


def rough(nz, nx, seed=0):
    """A random mesh with sources at every node, and their solution."""
    rng = np.random.default_rng(seed)
    velocity, density = rng.uniform(1500, 3000, (2, nz, nx))
    mesh = Mesh(api.Grid(nz, nx, 10.0, 10.0, 0.0, -150.0), velocity**-2, density / 1500)
    sources = rng.standard_normal((nz, nx, 2 * COLUMNS), "f4").view("c8")
    rows, columns, index = couplings(np.arange(nz * nx).reshape(nz, nx))
    pattern, values = (
        sparse.Pattern.of(rows, columns, nz * nx),
        assemble(mesh, OMEGA).ravel()[index],
    )
    whole = sparse.superlu(pattern, values)
    return (
        mesh,
        sources,
        whole(sources.reshape(-1, COLUMNS).astype(complex)).reshape(sources.shape),
    )


def share_of(mesh, sources, team, by=None):
    own, by = strip_columns(mesh.grid.nx, team), by or solver.Solver(api.SolverSettings())
    factor, share = by.factorize_strip(assemble(mesh, OMEGA, own), team), np.zeros_like(sources)
    factor.solve(field := sources[:, own].copy(), len(field), len(field))
    share[:, own] = field
    return share


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(22, 50), st.integers(2, 13), st.integers(0, 70))
def test_the_members_fields_add_up_to_the_whole_systems_solution(nz, members, more):
    mesh, sources, true = rough(nz, 22 + 2 * members + more, more)
    by = solver.Solver(api.SolverSettings())
    shares = on_played_ranks(
        members, lambda comm: share_of(mesh, sources, Team(comm, range(members)), by)
    )
    assert error(sum(shares), true) < 2e-5 and not by.fallbacks


@pytest.mark.mpi
def test_real_ranks_solve_it_too():
    (mesh, sources, true), world = rough(60, 90), MPI.COMM_WORLD
    found = allreduce_sum(share_of(mesh, sources, Team(world, range(world.size))), world)
    assert error(found, true) < 2e-5


@pytest.mark.mpi
def test_a_factor_that_fails_its_check_is_refused_by_the_whole_team(monkeypatch):
    monkeypatch.setattr(solver, "RESIDUAL_LIMIT", 1e-9)
    (mesh, sources, _), world = rough(30, 60), MPI.COMM_WORLD
    with pytest.raises(NumericalError, match="condense = false"):
        share_of(mesh, sources, Team(world, range(world.size)))
