"""From a line and a background to an `Image`: the inversion, with its set-up and finish."""

from typing import Any

import numpy as np

from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.experiment import Experiment
from mpiseis.imaging.frequency.inversion import invert
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.progress import Progress
from mpiseis.imaging.shared.result import Fit, Image, middle_shot, thresholded
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.imaging.shared.weights import spectral_weights
from mpiseis.optim.bilinear import Products, evidence
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Line

UNUSED_DRAWS = 2**30  # a number that no inversion reaches


def least_squares_image(
    line: Line,
    scene: Scene,
    start: Start,
    schedule: Schedule,
    sampler: Sampler,
    settings: ImageSettings,
    comm: Comm,
    monitor: Monitor,
) -> Image:
    memory = Memory.of(scene, sampler, 1 + settings.density, line.store, comm.size)
    engine = Engine(scene, memory.room, memory.spare)
    engine.solver.announce(monitor)
    weights = spectral_weights(engine.hz.real, scene.spectrum)
    observed = Observations(line, start.fill, settings.multiples, scene, engine, weights, comm)
    space, source = scene.image_space(settings.density, comm), Source.of(start, engine.hz, scene)
    progress = invert(observed, space, sampler, source, schedule, settings, monitor)

    source, fit = _all_frequencies(observed, space, sampler, progress, schedule.estimate, monitor)
    if fallbacks := total(engine.solver.fallbacks, comm):
        monitor.note(f"{fallbacks} condensed factors failed their residual check and were redone.")
    return Image(
        background=scene.medium,
        contrasts=space.contrasts(thresholded(progress.mean, settings.threshold, Space(comm))),
        wavelet=source.wavelet,
        band=scene.band,
        stopped=progress.solver.reason(settings.iterations),
        solves=total(observed.solves, comm),
        history=progress.solver.history,
        strengths=source.strengths if settings.shot_strengths else None,
        fit=fit,
    )


def _all_frequencies(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    progress: Progress[Any],
    estimate: bool,
    monitor: Monitor,
) -> tuple[Source, Fit]:
    """Predict the whole band, a draw's worth at a time, to fit the wavelet and to show one shot.

    That shot takes the place of each frequency's first experiment in its window.
    """
    scene, source, middle = observed.scene, progress.source, middle_shot(observed.scene.geometry)
    potentials, window = space.potentials(progress.mean), sampler.window_of(middle)
    shown, products = scene.windows[window], Products.zeros(len(source.hz))
    shot = np.zeros((3, len(source.hz), len(shown.receivers)), complex)
    for number, frequencies in enumerate(sweeps := sampler.sweeps()):
        draw = sampler.of_shots(frequencies, np.array([middle]))
        if estimate:
            draw = sampler.with_shot(sampler.draw(UNUSED_DRAWS + number, frequencies), middle)
        experiment = Experiment(observed, draw, source, apart=True)
        prediction = experiment.born(potentials)
        weighted = experiment.weighted(prediction)
        products = products.plus(DrawProblem(experiment, space).products(weighted))
        rows = (experiment.experiment == 0) & (experiment.window == window)
        parts = prediction[0], prediction[1:].sum(axis=0), experiment.data
        shot[:, experiment.frequency[rows]] = np.array(parts)[:, rows, : shot.shape[2]]
        del experiment
        monitor.step("Predicting all frequencies", number + 1, len(sweeps))

    if estimate:
        source = source.fitted(evidence(products), forgetting=0)
    assert observed.weights is not None
    recorded = scene.geometry.recorded[middle, shown.reached]
    primaries, multiples, data = total(shot, observed.comm) * recorded / observed.weights[:, None]
    modelled = source.spectrum[:, None] * primaries + multiples
    return source, Fit.of(scene, source.hz, shown, data, modelled)
