"""Sparsity-promoting least-squares RTM with multiples, by linearized Bregman: Yang and Herrmann."""

import math

import numpy as np

from mpiseis.imaging.shared.checks import image_warnings
from mpiseis.imaging.shared.progress import Progress
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.time.engine import ShotOperator
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.parallel.monitor import Monitor
from mpiseis.solvers.bregman import Dual, bregman_step
from mpiseis.solvers.space import Space
from mpiseis.solvers.wavelet_fit import Products
from mpiseis.survey import Array, Geometry, Line


def updates(geometry: Geometry, settings: LsrtmSettings) -> int:
    return math.ceil(settings.passes * math.ceil(geometry.live.sum() / settings.batch))


def batch(geometry: Geometry, settings: LsrtmSettings, update: int) -> Array:
    """The shots of an update: every pass takes them all once, in a new random order."""
    live = np.flatnonzero(geometry.live)
    number, place = divmod(update, math.ceil(len(live) / settings.batch))
    order = np.random.default_rng([settings.seed, number]).permutation(live)
    return order[place * settings.batch :][: settings.batch]


def least_squares_rtm(
    line: Line,
    scene: ImagingSetup,
    start: Start,
    schedule: Schedule,
    settings: LsrtmSettings,
    comm: Comm,
    monitor: Monitor,
) -> Image:
    """Solve eq. 3, with one batch of shots to a step."""
    operator = ShotOperator(line, scene, start, schedule.estimate, settings, comm)
    space = scene.image_space(settings.density, comm)
    count = updates(scene.geometry, settings)
    progress = Progress.begin(Dual(space.zeros()), Source.of(start, operator.hz, scene), monitor)
    while progress.done < count:
        shots = batch(scene.geometry, settings, progress.done)
        dual, source = progress.solver, progress.source
        fitting = schedule.fits(progress.done)
        potentials = operator.transfer.forward(space.potentials(dual.x))
        gradient, powers, products = _model_batch(operator, shots, potentials, source, fitting)

        misfit, data_norm = np.sqrt(allreduce_sum(powers, comm))
        descent = space.potentials_adjoint(operator.transfer.adjoint(gradient))
        dual = bregman_step(
            dual, descent, misfit, data_norm, Space(comm), settings.sigma, settings.sparsity
        )
        if fitting:
            source = schedule.fitted(source, products.over_ranks(comm), progress.done)
        progress = progress.after(dual, source, monitor)
        monitor.step("Least-squares RTM", progress.done, count, misfit / data_norm)

    source, history = progress.source, progress.solver.history
    fit, last = operator.fit(operator.transfer.forward(space.potentials(progress.mean)), source)
    for text in image_warnings(history, last, source.spectrum):
        monitor.warn(text)
    return Image(
        background=scene.medium,
        contrasts=space.contrasts(progress.mean),
        wavelet=source.wavelet,
        band=scene.band,
        stopped="last pass",
        fit=fit,
        solves=allreduce_sum(operator.engine.propagations, comm),
        history=history,
    )


def _model_batch(
    operator: ShotOperator, shots: Array, potentials: Array, source: Source, fitting: bool
) -> tuple[Array, Array, Products]:
    """This rank's share of the gradient, of ‖r‖² and ‖d‖², and of the wavelet's inner products."""
    gradient, powers = np.zeros_like(potentials), np.zeros(2)
    products = Products.zeros(len(source.hz))
    for shot in operator.distribute(shots):
        data = operator.weighted(shot, shot.observed)
        modelled = operator.weighted(shot, operator.born(shot, potentials, source.wavelet))
        operator.add_adjoint(shot, data - modelled, gradient)
        powers += [np.square(np.abs(a), dtype=float).sum() for a in (data - modelled, data)]
        if fitting:
            products = products.plus(operator.products(shot, potentials, source, modelled, data))
    return gradient, powers, products
