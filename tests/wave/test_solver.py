import re
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis.common import InputError
from mpiseis.survey import Grid, Medium
from mpiseis.wave import solver, sparse
from mpiseis.wave.condensed import CondensedFactor, Tiling
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import PlainFactor, Solver, new_field, residual
from mpiseis.wave.stencil import apply, assemble
from tests.command import mpiseis
from tests.lines import error, gaussian
from tests.recorder import Recorder

needs_petsc = pytest.mark.skipif(
    bool(sparse.petsc_shortfall()), reason="no complex PETSc with MUMPS"
)


def stencil(hz=24 - 0.1j, shape=(20, 290)):
    velocity = 1500 + 8 * np.arange(shape[0])[:, None] + 40 * gaussian(0, shape)
    medium = Medium(Grid(*shape, 10.0, 10.0), velocity, velocity * 0.7)
    return assemble(Mesh.covering(medium, 10.0), 2 * np.pi * hz)


def solved(factor, sources, source_rows=None, wanted_rows=None):
    field = new_field(sources.shape[:2], sources.shape[2])
    field[..., : sources.shape[2]] = sources
    factor.solve(field, source_rows or len(field), wanted_rows or len(field))
    return field[..., : sources.shape[2]]


@needs_petsc
@pytest.mark.parametrize(
    "choice",
    [
        {"backend": "petsc", "condense": False},
        {"backend": "petsc"},
        {"backend": "superlu"},
        {"condense": False, "petsc_options": "-pc_type lu"},
        {"petsc_options": "-mat_mumps_icntl_7 4"},
    ],
)
def test_every_solver_agrees_with_superlu_also_when_it_reuses_an_analysis(choice):
    chosen, plain = (
        Solver(SolverSettings(**choice)),
        Solver(SolverSettings(backend="superlu", condense=False)),
    )
    for hz in (24 - 0.1j, 17 - 0.1j, 30 - 0.1j):
        matrix = stencil(hz)
        sources = gaussian(1, (*matrix.shape[:2], 11), "c8")
        assert (
            error(
                solved(chosen.factorize(matrix), sources), solved(plain.factorize(matrix), sources)
            )
            < 2e-5
        )
    assert chosen.fallbacks == 0


@needs_petsc
def test_factors_that_are_alive_together_keep_their_own_values():
    chosen, matrices = Solver(SolverSettings()), [stencil(hz - 0.1j) for hz in (15, 20, 25)]
    chosen.factorize(matrices[0])
    factors = [chosen.factorize(matrix) for matrix in matrices]
    assert max(map(residual, matrices, factors)) < 1e-4


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(3, 40), st.integers(4, 45), st.integers(1, 13))
def test_condensation_solves_any_shape_tiling_and_width(nz, nx, tile, columns):
    matrix = gaussian(nz, (nz, nx, 5), "c16")
    matrix[..., 0] += 12
    matrix[-1, :, 2:] = matrix[:, 0, 2] = matrix[:, -1, 1] = matrix[:, -1, 4] = 0
    sources = gaussian(nx, (nz, nx, columns), "c8")
    found = solved(CondensedFactor(matrix, Tiling((nz, nx), tile), sparse.superlu), sources)
    assert error(apply(matrix, found[..., -1]), sources[..., -1]) < 1e-5


def test_skipping_rows_without_sources_or_receivers_changes_nothing():
    matrix = stencil()
    factor, sources = (
        Solver(SolverSettings()).factorize(matrix),
        gaussian(2, (*matrix.shape[:2], 5), "c8"),
    )
    assert np.array_equal(
        solved(factor, sources, wanted_rows=17)[:17], solved(factor, sources)[:17]
    )
    sources[21:] = 0
    assert np.array_equal(solved(factor, sources, source_rows=21), solved(factor, sources))


def test_a_resonating_tile_falls_back_to_the_whole_matrix():
    matrix = stencil()
    matrix[:, :, 0] -= 0.05j
    tiling = Tiling(matrix.shape[:2], solver.TILE_NODES if not sparse.petsc_shortfall() else 999)
    z0, z1, x0, x1 = tiling.fronts[len(tiling.fronts) // 4 :][0, :4]
    box = matrix[z0:z1, x0:x1].copy()
    wide = np.pad(box, ((0, 1), (1, 1), (0, 0)))
    units = np.pad(np.eye(box.size // 5).reshape(-1, *box.shape[:2]), ((0, 0), (0, 1), (1, 1)))
    dense = np.array([apply(wide, unit)[:-1, 1:-1].ravel() for unit in units])
    matrix[z0:z1, x0:x1, 0] -= np.linalg.eigvals(dense)[0]
    chosen = Solver(SolverSettings())
    factor = chosen.factorize(matrix)
    assert isinstance(factor, PlainFactor) and chosen.fallbacks == 1
    assert residual(matrix, factor) < 1e-4


def test_without_petsc_superlu_takes_over_and_one_line_says_so(monkeypatch):
    monkeypatch.setattr(sparse, "load_petsc", lambda: None)
    chosen, monitor, matrix = Solver(SolverSettings(condense=False)), Recorder(), stencil()
    chosen.announce(monitor)
    (note,) = monitor.notes
    assert note.startswith("Factorizing with SciPy's SuperLU, because petsc4py is not installed")
    assert residual(matrix, chosen.factorize(matrix)) < 1e-4
    with pytest.raises(InputError, match="not installed"):
        Solver(SolverSettings(backend="petsc"))


@needs_petsc
@pytest.mark.parametrize("options", ["-pc_type jacobi", "-pc_factor_mat_solver_type nonesuch"])
def test_petsc_options_that_cannot_work_are_named(options):
    with pytest.raises(InputError, match="petsc_options"):
        Solver(SolverSettings(petsc_options=options)).factorize(stencil())


@needs_petsc
def test_of_the_environments_options_petsc_calls_only_a_misspelt_one_unused():
    log = mpiseis("doctor", PETSC_OPTIONS="-options_left -mat_mumps_icntl_14 80 -mat_mumps_icnt 2")
    assert re.findall(r"Option left: name:(\S+)", log) == ["-mpiseis_mat_mumps_icnt"]


def test_a_petsc_whose_own_mpi_was_never_started_is_recognised(tmp_path):
    (source := tmp_path / "mpi.c").write_text(
        "int MPI_Initialized(int *flag) { return *flag = 0; }"
    )
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", tmp_path / "other.so"], check=True)
    assert sparse._on_another_mpi(str(tmp_path / "other.so"))
    assert not sparse._on_another_mpi(MPI.__file__)
