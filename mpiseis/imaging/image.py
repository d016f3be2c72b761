"""From a line and a background to an `Image`: by inversion, or by one migration of all the data."""

from dataclasses import replace

import numpy as np

from mpiseis.imaging.draws import Sampler
from mpiseis.imaging.engine import Engine
from mpiseis.imaging.experiment import Experiment, Survey
from mpiseis.imaging.inversion import Schedule, invert
from mpiseis.imaging.plan import factor_cache
from mpiseis.imaging.problem import DrawProblem
from mpiseis.imaging.settings import ImageSettings
from mpiseis.migration.data import spectral_weights
from mpiseis.migration.model import ImageSpace
from mpiseis.migration.result import Fit, Image, middle_shot, thresholded
from mpiseis.migration.scene import Scene
from mpiseis.migration.source import Source, Start
from mpiseis.monitor import Monitor
from mpiseis.optim.bilinear import evidence
from mpiseis.optim.short_filter import window_times
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line, Wavelet

SETTLING_ITERATIONS = 40  # by which the image is near enough its true amplitude and colour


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
    survey = Survey(line, start.fill, settings.multiples, scene, engine, weights, comm)
    space = scene.image_space(settings.density, comm)
    window = settings.wavelet_window_s or (scene.window if settings.short_wavelet else None)
    times = window_times(window or scene.widest_window, scene.time, "image.wavelet_window_s")
    spectrum = start.wavelet.spectrum(engine.hz) / scene.scale
    source = Source.starting(engine.hz, times if window else None, spectrum, len(sampler.live))
    source = source.anchored(scene.spectrum.dominant_hz) if start.trusted else source

    settled = min(SETTLING_ITERATIONS, 2 * settings.iterations // 3)
    schedule = Schedule(np.inf if not start.estimate else settled if start.trusted else 0, settled)
    x, solver, source = invert(survey, space, sampler, source, schedule, settings, monitor)
    products, fit = _all_frequencies(survey, space, sampler, x, source, start.estimate, monitor)
    wavelet = start.wavelet
    if start.estimate:
        found = source.fitted(evidence(products), forgetting=0).wavelet(times)
        wavelet = Wavelet(found.time, found.samples * scene.scale)
    contrasts = space.contrasts(thresholded(x, settings.threshold, Space(comm)))
    if fallbacks := total(engine.solver.fallbacks, comm):
        monitor.note(
            f"{fallbacks} condensed factorizations failed their residual check and were redone whole."
        )
    primaries, multiples, observed = fit
    modelled = primaries * (wavelet.spectrum(engine.hz) / scene.scale)[:, None] + multiples
    shown = Fit(
        float(scene.geometry.source_x[middle_shot(scene.geometry)]),
        *(scene.gather(s, engine.hz) for s in (observed, modelled)),
    )
    stopped = solver.reason(settings.iterations)
    return Image(
        scene.medium,
        contrasts,
        wavelet,
        source.strengths,
        scene.band,
        solver.history,
        stopped,
        total(survey.solves, comm),
        shown,
    )


def _all_frequencies(
    survey: Survey,
    space: ImageSpace,
    sampler: Sampler,
    x: Array,
    source: Source,
    estimate: bool,
    monitor: Monitor,
) -> tuple[Array, Array]:
    """One prediction over the whole band, a draw's worth of frequencies at a time.

    Returns the inner products that fit the wavelet, and the middle shot's unit primaries,
    multiples and data. That shot takes the place of each frequency's first experiment.
    """
    count, geometry = len(source.hz), survey.scene.geometry
    potentials, products = space.potentials(x), np.zeros((5, count), complex)
    shot = np.zeros((3, count, geometry.shape[1]), complex)
    sampler = replace(sampler, sources=sampler.sources if estimate else 1)
    for number, frequencies in enumerate(sweeps := sampler.sweeps()):
        draw = sampler.draw(2**30 + number, frequencies).with_shot(middle_shot(geometry))
        experiment = Experiment(survey, draw, source.strengths)
        prediction = experiment.born(potentials)
        products += DrawProblem(experiment, space, None).products(
            experiment.weighted(prediction), count
        )
        rows = experiment.experiment == 0
        parts = prediction[0], prediction[1:].sum(axis=0), experiment.data
        shot[:, experiment.frequency[rows]] = np.array(parts)[:, rows]
        del experiment
        monitor.step("Predicting all frequencies", number + 1, len(sweeps))
    assert survey.weights is not None
    return products, total(shot, survey.comm) / survey.weights[:, None] * geometry.recorded[
        middle_shot(geometry)
    ]
