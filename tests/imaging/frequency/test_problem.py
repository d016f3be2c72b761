import numpy as np
import pytest

from mpiseis import api
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.weights import spectral_weights
from mpiseis.parallel import Share
from mpiseis.signal import DataSummary
from mpiseis.velocity.split import SplitMedium
from tests import lines
from tests.lines import ALONE, assert_adjoint, error, gaussian


def gap(line):
    return line.geometry.recorded & (np.abs(line.geometry.offsets) >= 50)


def sampler_of(shots, band, frequencies, sources, **options):
    live = np.ones(shots, bool)
    return Sampler(live, (range(shots),), band, frequencies, sources, True, **options)


def make(born, simultaneous=True, density=True, known=True, shots=None, room=1e9, **solver):
    line = born.line if simultaneous else lines.masked(born.line, gap(born.line))
    summary, solver = DataSummary.of(line, ALONE), api.SolverSettings(**solver)
    given = line.geometry, line.time, summary, SplitMedium.of_whole(born.background)
    setup = ImagingSetup.of(*given, summary.spectrum.band(), None, solver)
    engine, space = Engine(setup, room), setup.image_space(density, ALONE)
    survey = Observations(
        line, None, True, setup, engine, spectral_weights(engine.hz.real, setup.spectrum), ALONE
    )
    source = Source.of(Start(born.wavelet, known, born.wavelet.time, False, None), engine.hz, setup)
    windows = tuple(window.shots for window in setup.windows)
    sampler = Sampler(line.geometry.live, windows, len(engine.hz), 4, 3, simultaneous)
    draw = sampler.draw(0) if shots is None else sampler.of_shots(sampler.frequencies_of(0), shots)
    problem = DrawProblem(Born(survey, draw, source, apart=not known), space)
    if not known:
        problem.project_out(source)
    return problem, space, setup


@pytest.mark.parametrize(
    ("made", "simultaneous", "density"),
    [
        (lines.born, True, True),
        (lines.born, True, False),
        (lines.born, False, True),
        (lines.long, False, True),
    ],
)
def test_the_whole_chain_from_curvelets_to_weighted_data_passes_the_dot_test(
    made, simultaneous, density
):
    problem, space, _ = make(made(), simultaneous, density)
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
        problem, _, setup = make(born, density=False, adaptive_grid=adaptive)
        z, x = setup.grid.z[:, None], setup.grid.x
        bed = z - 200 - 0.1 * (x - 450)
        potential = 1e-7 * np.tanh(bed / 12) * np.exp(-((bed / 40) ** 2) - ((x - 450) / 200) ** 2)
        return problem.experiment.born(Share(potential[None].astype("f4"), slice(0, setup.grid.nx)))

    assert error(prediction(True), prediction(False)) < 0.02


def test_shots_on_either_side_of_a_windows_edge_give_the_data_of_the_whole_model():
    made, shots = lines.long(), np.array([0, 49, 50, 75, 99, 100, 199])

    def data(**solver):
        problem, _, setup = make(made, False, False, shots=shots, **solver)
        potential = setup.levels.transfer(made.true.grid, setup.grid).forward(made.image[None])
        experiment, traces = problem.experiment, np.zeros((len(shots), 4, 200), complex)
        places = np.unique(experiment.frequency, return_inverse=True)[1]
        share = Share(potential.astype("f4"), slice(0, setup.grid.nx))
        for row, values in enumerate(experiment.born(share)[0]):
            window, shot = setup.windows[experiment.window[row]], experiment.shot[row]
            traces[shots == shot, places[row], window.reached] = values[: len(window.receivers)]
        return traces, [window.shots.start for window in setup.windows]

    (divided, starts), (whole, one) = data(), data(aperture_m=1e4)
    assert (starts, one) == ([0, 50, 100, 150], [0])
    assert max(map(error, divided, whole)) < 0.02


def test_factors_that_do_not_fit_are_made_again_with_the_same_result(born):
    (held, space, _), (remade, _, _) = make(born, known=False), make(born, known=False, room=1)
    x = gaussian(0, space.zeros().shape, "c8")
    assert error(remade.descent(remade.predict(x)), held.descent(held.predict(x))) < 1e-5


@pytest.mark.parametrize("redraw", ["both", "sources", "frequencies", "none"])
def test_only_what_is_asked_for_is_redrawn(redraw):
    first, second = map(sampler_of(20, 60, 6, 3, redraw=redraw).draw, (0, 1))
    assert np.array_equal(first.frequencies, second.frequencies) == (redraw in ("sources", "none"))
    assert np.array_equal(first.encoding(0), second.encoding(0)) == (
        redraw in ("frequencies", "none")
    )
