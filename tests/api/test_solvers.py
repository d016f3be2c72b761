"""The public solvers and the fit, with their callbacks."""

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from tests import lines
from tests.lines import error, gaussian, wavelet_error

MATRIX, SPARSE = gaussian(0, (60, 150)), np.zeros(150)
SPARSE[[5, 40, 41, 120]] = 1, -2, 1.5, 0.7
SOLVERS = api.spgl1, api.bregman


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sparse_vector_is_recovered(solver):
    more = {"threshold": 20} if solver is api.bregman else {}
    found = solver(MATRIX, MATRIX @ SPARSE, iterations=3000, sigma=1e-3, **more)
    assert error(found.x, SPARSE) < 0.02


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_callback_sees_each_iterate_and_can_stop_the_solver_which_can_then_go_on(solver):
    seen = []
    found = solver(MATRIX, MATRIX @ SPARSE, callback=lambda now: seen.append(now) or len(seen) == 7)
    assert [len(now.history) for now in seen] == [*range(1, 8)] and "callback" in found.stopped
    assert error(seen[0].x, found.x) > 0.1 and np.array_equal(seen[-1].x, found.x)
    more = solver(MATRIX, MATRIX @ SPARSE, start=found, iterations=20)
    assert len(more.history) == 27 and more.stopped == "iteration limit"
    assert more.history["residual"][-1] < found.history["residual"][-1]


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_callback_that_stops_one_rank_stops_all(solver):
    last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    assert len(solver(MATRIX, MATRIX @ SPARSE, callback=lambda now: last).history) == 1


def projected(comm):
    made = lines.born(density=False)
    modelling = api.BornModelling(lines.share(made.line, comm), made.background, comm=comm)
    return made, modelling


def test_variable_projection_finds_the_true_wavelet_from_the_true_image():
    made, modelling = projected(lines.ALONE)
    found = api.variable_projection(modelling.whole()).wavelet(made.image)
    assert wavelet_error(found, made.wavelet) < 0.05


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_projected_problem_is_solved_alike_on_any_number_of_ranks(solver):
    def solved(comm):
        born = projected(comm)[1].draw(0, 4, 4)
        problem = api.variable_projection(born, api.Curvelets(born.dims).H)
        return solver(problem, iterations=3, comm=comm).x

    assert error(solved(MPI.COMM_WORLD), solved(lines.ALONE)) < 1e-2


@pytest.mark.parametrize(
    ("given", "options", "complaint"),
    [
        ((MATRIX, np.ones(59)), {}, "makes 60 values"),
        ((MATRIX, np.full(60, np.nan)), {}, "finite"),
        ((MATRIX,), {}, "with its data"),
        ((1j * MATRIX, np.ones(60)), {}, "real"),
        ((MATRIX, np.ones(60)), {"sigma": 2}, "share"),
        ((MATRIX, np.ones(60)), {"start": api.Iterate(np.ones(3))}, "150 unknowns"),
    ],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_problem_that_is_ill_posed_is_refused_in_words(solver, given, options, complaint):
    with pytest.raises(api.InputError, match=complaint):
        solver(*given, **options)


def test_the_fit_shows_each_stage_and_ends_on_the_true_seabed(towed_job):
    seen, shots = [], api.read(towed_job.with_name("line.sgy"))
    fit = api.fit_near_traces(shots, callback=seen.append)
    assert len(seen) == 3 and fit.trusted and fit.misfit < seen[0].misfit
    assert abs(np.median(fit.sea.depths) - 150) < 15
