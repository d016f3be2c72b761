"""From a line and a background to an `Image`: the inversion, with its set-up and finish."""

from dataclasses import replace

import numpy as np

from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.experiment import Experiment, Observations
from mpiseis.imaging.frequency.inversion import invert
from mpiseis.imaging.frequency.plan import factor_cache
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.result import Fit, Image, middle_shot, thresholded
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.imaging.shared.weights import spectral_weights
from mpiseis.optim.bilinear import evidence
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line

UNUSED_DRAWS = 2**30  # a number that no inversion reaches


def least_squares_image(
    line: Line,
    scene: Scene,
    start: Start,
    sampler: Sampler,
    settings: ImageSettings,
    budget: float,
    comm: Comm,
    monitor: Monitor,
) -> Image:
    engine = Engine(scene, factor_cache(scene, sampler, settings, comm.size, budget))
    engine.solver.announce(monitor)
    weights = spectral_weights(engine.hz.real, scene.spectrum)
    survey = Observations(line, start.fill, settings.multiples, scene, engine, weights, comm)
    space = scene.image_space(settings.density, comm)
    progress = invert(survey, space, sampler, Source.of(start, engine.hz, scene), settings, monitor)

    source, fit = _all_frequencies(survey, space, sampler, progress.mean, progress.source, monitor)
    if fallbacks := total(engine.solver.fallbacks, comm):
        monitor.note(f"{fallbacks} condensed factors failed their residual check and were redone.")
    return Image(
        background=scene.medium,
        contrasts=space.contrasts(thresholded(progress.mean, settings.threshold, Space(comm))),
        wavelet=source.wavelet,
        band=scene.band,
        stopped=progress.solver.reason(settings.iterations),
        solves=total(survey.solves, comm),
        history=progress.solver.history,
        strengths=source.strengths if settings.shot_strengths else None,
        fit=fit,
    )


def _all_frequencies(
    survey: Observations,
    space: ImageSpace,
    sampler: Sampler,
    x: Array,
    source: Source,
    monitor: Monitor,
) -> tuple[Source, Fit]:
    """Predict the whole band, a draw's worth at a time, to fit the wavelet and to show one shot.

    That shot takes the place of each frequency's first experiment.
    """
    geometry, estimate = survey.scene.geometry, source.start.estimate
    potentials, middle = space.potentials(x), middle_shot(geometry)
    products = np.zeros((5, len(source.hz)), complex)
    shot = np.zeros((3, len(source.hz), geometry.shape[1]), complex)
    sampler = replace(sampler, sources=sampler.sources if estimate else 1)
    for number, frequencies in enumerate(sweeps := sampler.sweeps()):
        draw = sampler.draw(UNUSED_DRAWS + number, frequencies).with_shot(middle)
        experiment = Experiment(survey, draw, source, apart=True)
        prediction = experiment.born(potentials)
        products += DrawProblem(experiment, space).products(experiment.weighted(prediction))
        rows = experiment.experiment == 0
        parts = prediction[0], prediction[1:].sum(axis=0), experiment.data
        shot[:, experiment.frequency[rows]] = np.array(parts)[:, rows]
        del experiment
        monitor.step("Predicting all frequencies", number + 1, len(sweeps))

    if estimate:
        source = source.fitted(evidence(products), forgetting=0)
    assert survey.weights is not None
    shot = total(shot, survey.comm) * geometry.recorded[middle] / survey.weights[:, None]
    primaries, multiples, observed = shot
    modelled = source.spectrum[:, None] * primaries + multiples
    return source, Fit.of(survey.scene, source.hz, observed, modelled)
