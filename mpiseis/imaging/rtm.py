"""Reverse-time migration: the adjoint of Born modelling, applied once to all the data."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.imaging.draws import Draw, Sampler, live_shots
from mpiseis.imaging.engine import Engine
from mpiseis.imaging.experiment import Experiment, Survey
from mpiseis.migration.model import taper
from mpiseis.migration.result import Image
from mpiseis.migration.scattering import Scattering
from mpiseis.migration.scene import Scene
from mpiseis.migration.source import Start
from mpiseis.monitor import Monitor
from mpiseis.optim.problem import HISTORY
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line
from mpiseis.transforms.sinc import Transfer

SHOTS_AT_ONCE = 16
FREQUENCIES_PER_RANK = (
    2  # at once: a cheap one and a dear one, roughly, so that ranks finish together
)
LOW_CUT = 0.2  # of the dominant wavelength: the Gaussian whose smoothing in depth is subtracted


def rtm_sampler(scene: Scene, band: int, ranks: int) -> Sampler:
    return Sampler(
        live_shots(scene.geometry), band, FREQUENCIES_PER_RANK * ranks, SHOTS_AT_ONCE, False
    )


def migrate(
    line: Line, scene: Scene, start: Start, multiples: bool, comm: Comm, monitor: Monitor
) -> Image:
    """The water is muted, low wavenumbers are removed, and one factor fits the result to the data."""
    engine = Engine(scene, 0)
    engine.solver.announce(monitor)
    survey = Survey(line, start.fill, multiples, scene, engine, None, comm)
    sampler = rtm_sampler(scene, len(engine.hz), comm.size)
    wavelet, ones = start.wavelet.spectrum(engine.hz) / scene.scale, np.ones(len(sampler.live))
    shots = np.eye(len(ones), dtype="f4")[:, np.array(sampler.live)]
    gradient = np.zeros((1, *scene.grid.shape))
    for number, frequencies in enumerate(sweeps := sampler.sweeps()):
        for first in range(0, shots.shape[1], SHOTS_AT_ONCE):
            batch = np.repeat(
                shots[None, :, first : first + SHOTS_AT_ONCE], len(frequencies), axis=0
            )
            experiment = Experiment(survey, Draw(frequencies, batch, False), ones, wavelet)
            gradient += experiment.born_adjoint(experiment.data, 1)
            del experiment
        monitor.step("Migrating", number + 1, len(sweeps))

    scattering = Scattering(scene.medium, scene.grid)
    image = scattering.adjoint(total(gradient, comm), range(1))
    image -= gaussian_filter1d(image, LOW_CUT * scene.wavelength / scene.grid.dz, axis=1)
    image *= taper(
        scene.grid, np.interp(scene.grid.x, scene.medium.grid.x, scene.seabed), scene.wavelength
    )
    image *= scattering.slowness2.mean() / np.abs(image).max()
    image *= _best_scale(survey, sampler, scattering.forward(image, range(1), 1), wavelet)
    contrasts = Transfer(scene.grid, scene.medium.grid).forward(image)
    return Image(
        scene.medium,
        contrasts,
        start.wavelet,
        ones,
        scene.band,
        np.empty(0, HISTORY),
        "one migration",
        total(survey.solves, comm),
        None,
    )


def _best_scale(survey: Survey, sampler: Sampler, potentials: Array, wavelet: Array) -> float:
    """The least-squares factor between an image's data and the line's, on a small draw of them."""
    draw, space, sums = (
        replace(sampler, frequencies=8, sources=4).draw(0),
        Space(survey.comm),
        np.zeros(2),
    )
    for part in np.array_split(np.arange(len(draw.frequencies)), -(-8 // sampler.frequencies)):
        if len(part):
            experiment = Experiment(
                survey,
                Draw(draw.frequencies[part], draw.encoding[part], False),
                np.ones(len(sampler.live)),
                wavelet,
            )
            modelled = experiment.born(potentials)[0]
            sums += space.dot(modelled, experiment.data), space.dot(modelled, modelled)
    return float(abs(sums[0]) / sums[1])
