"""From a line and a background to an `Image`: the inversion, with its set-up and finish."""

from typing import Any

import numpy as np

from mpiseis.imaging.frequency.born import Born, Observations
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.inversion import invert
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.checks import image_warnings
from mpiseis.imaging.shared.progress import Progress
from mpiseis.imaging.shared.result import Fit, Image, middle_shot, thresholded
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import FORGETTING, Source, Start
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.parallel.monitor import Monitor
from mpiseis.solvers.space import Space
from mpiseis.solvers.wavelet_fit import Products, evidence
from mpiseis.survey import Array, Line

UNUSED_DRAWS = 2**30  # a number that no inversion reaches


def least_squares_image(
    line: Line,
    scene: ImagingSetup,
    start: Start,
    schedule: Schedule,
    sampler: Sampler,
    settings: ImageSettings,
    comm: Comm,
    monitor: Monitor,
) -> Image:
    """Invert from the `start`'s wavelet and fill, on the `sampler`'s draws; then judge it."""
    multiples, planes = settings.multiples, 1 + settings.density
    observed = Observations.of(line, start.fill, multiples, scene, sampler, planes, True, comm)
    (engine := observed.engine).solver.announce(monitor)
    space = scene.image_space(settings.density, comm)
    source = Source.of(start, engine.hz, scene)
    progress = invert(observed, space, sampler, source, schedule, settings, monitor)

    sweeps = sampler.sweeps()[: None if settings.predict_all else 1]
    products, shot = _predicted(observed, space, sampler, sweeps, progress, schedule, monitor)
    source = progress.source
    if schedule.estimate:
        source = source.fitted(evidence(products), 0 if settings.predict_all else FORGETTING)
    history = progress.solver.history
    for text in image_warnings(history, products if settings.multiples else None, source.spectrum):
        monitor.warn(text)
    if fallbacks := allreduce_sum(engine.solver.fallbacks, comm):
        monitor.note(f"{fallbacks} condensed factors failed their residual check and were redone.")
    return Image(
        background=scene.medium,
        contrasts=space.contrasts(thresholded(progress.mean, settings.threshold, Space(comm))),
        wavelet=source.wavelet,
        band=scene.band,
        stopped=progress.solver.reason(settings.iterations),
        solves=allreduce_sum(observed.solves, comm),
        history=history,
        strengths=source.strengths if settings.shot_strengths else None,
        fit=_fit(observed, sampler, shot, source) if settings.predict_all else None,
    )


def _predicted(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    sweeps: list[Array],
    progress: Progress[Any],
    schedule: Schedule,
    monitor: Monitor,
) -> tuple[Products, Array]:
    """The final image's products at these groups of frequencies, and its middle shot.

    That shot takes the place of each frequency's first experiment in its window. It is returned
    as the weighted (unit primaries, multiples, data) by (frequency, window's receiver).
    """
    scene, source, middle = observed.scene, progress.source, middle_shot(observed.scene.geometry)
    potentials, window = space.potentials(progress.mean), sampler.window_of(middle)
    products = Products.zeros(len(source.hz))
    shot = np.zeros((3, len(source.hz), len(scene.windows[window].receivers)), complex)
    for number, frequencies in enumerate(sweeps):
        draw = sampler.of_shots(frequencies, np.array([middle]))
        if schedule.estimate:
            draw = sampler.with_shot(sampler.draw(UNUSED_DRAWS + number, frequencies), middle)
        experiment = Born(observed, draw, source, apart=True)
        prediction = experiment.born(potentials)
        weighted = experiment.weighted(prediction)
        products = products.plus(DrawProblem(experiment, space).products(weighted))
        rows = (experiment.experiment == 0) & (experiment.window == window)
        parts = prediction[0], prediction[1:].sum(axis=0), experiment.data
        shot[:, experiment.frequency[rows]] = np.array(parts)[:, rows, : shot.shape[2]]
        del experiment
        monitor.step("Predicting the data", number + 1, len(sweeps))
    return products, allreduce_sum(shot, observed.comm)


def _fit(observed: Observations, sampler: Sampler, shot: Array, source: Source) -> Fit:
    assert observed.weights is not None
    scene, middle = observed.scene, middle_shot(observed.scene.geometry)
    window = scene.windows[sampler.window_of(middle)]
    recorded = scene.geometry.recorded[middle, window.reached]
    primaries, multiples, data = shot * recorded / observed.weights[:, None]
    return Fit.of(scene, source.hz, window, data, source.spectrum[:, None] * primaries + multiples)
