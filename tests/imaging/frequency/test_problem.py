import numpy as np
import pytest

from mpiseis import api
from mpiseis.imaging.frequency.draws import Sampler, draw_tasks, live_shots, partition
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.experiment import Experiment, Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.weights import spectral_weights
from tests import lines
from tests.lines import ALONE, assert_adjoint, error, gaussian


def make(born, simultaneous=True, density=True, known=True, adaptive=True):
    line = born.line if simultaneous else lines.with_near_gap(born.line, 50)
    solver = api.SolverSettings(adaptive_grid=adaptive)
    scene = Scene.of(line, born.background, None, "image", None, solver, ALONE)
    engine, space = Engine(scene, 1e9), scene.image_space(density, ALONE)
    survey = Observations(
        line, None, True, scene, engine, spectral_weights(engine.hz.real, scene.spectrum), ALONE
    )
    start = Start(born.wavelet, not known, False, born.wavelet.time, False, None)
    source = Source.of(start, engine.hz, scene)
    draw = Sampler(live_shots(line.geometry), len(engine.hz), 4, 3, simultaneous).draw(0)
    problem = DrawProblem(Experiment(survey, draw, source, apart=not known), space)
    if not known:
        problem.project_out(source)
    return problem, space, scene


@pytest.mark.parametrize(("simultaneous", "density"), [(True, True), (True, False), (False, True)])
def test_the_whole_chain_from_curvelets_to_weighted_data_passes_the_dot_test(
    born, simultaneous, density
):
    problem, space, _ = make(born, simultaneous, density)
    x = gaussian(0, space.zeros().shape, "c8")
    forward = problem.predict(x)
    y = gaussian(1, forward.shape, "c8")
    assert_adjoint(x, forward, y, problem.descent(-y) - problem.descent(0 * y))


def test_the_gradient_holds_with_the_wavelet_projected_out(born):
    problem, space, _ = make(born, known=False)
    x, direction = (0.05 * gaussian(seed, space.zeros().shape, "c8") for seed in (0, 1))
    at, change = problem.predict(x), problem.predict(direction)
    slope = -np.vdot(problem.descent(at), direction).real

    def remainder(step):
        return abs(
            (problem.misfit(at + step * change) ** 2 - problem.misfit(at) ** 2) / 2 - step * slope
        )

    assert 3.3 < remainder(np.float32(0.02)) / remainder(np.float32(0.01)) < 4.7


def test_a_grid_for_each_frequency_predicts_what_the_models_own_grid_does(born):
    def prediction(adaptive):
        problem, _, scene = make(born, density=False, adaptive=adaptive)
        z, x = scene.grid.z[:, None], scene.grid.x
        bed = z - 200 - 0.1 * (x - 450)
        potential = 1e-7 * np.tanh(bed / 12) * np.exp(-((bed / 40) ** 2) - ((x - 450) / 200) ** 2)
        return problem.experiment.born(potential[None].astype("f4"))

    assert error(prediction(True), prediction(False)) < 0.02


@pytest.mark.parametrize("redraw", ["both", "sources", "frequencies", "none"])
def test_only_what_is_asked_for_is_redrawn(redraw):
    first, second = map(Sampler((True,) * 20, 60, 6, 3, True, 0, redraw).draw, (0, 1))
    assert np.array_equal(first.frequencies, second.frequencies) == (redraw in ("sources", "none"))
    assert np.array_equal(first.encoding, second.encoding) == (redraw in ("frequencies", "none"))


@pytest.mark.parametrize("ranks", [1, 3, 12])
def test_every_experiment_is_in_one_task_and_every_rank_has_work(ranks):
    tasks, count = partition(np.array([100, 200, 400, 800]), 8, ranks), np.zeros((4, 8))
    for task in tasks:
        count[task.place, task.experiments] += 1
    assert (count == 1).all() and {task.rank for task in tasks} == set(range(ranks))


def test_a_frequency_always_goes_to_the_same_rank():
    sampler, nodes, owners = Sampler((True,) * 20, 70, 16, 8, True), np.arange(10, 80) ** 2, set()
    for drawn in [*map(sampler.frequencies_of, range(20)), *sampler.sweeps()]:
        owners |= {(drawn[t.place], t.rank) for t in draw_tasks(nodes, drawn, sampler.edges, 8, 3)}
    assert sorted(frequency for frequency, _ in owners) == list(range(70))
