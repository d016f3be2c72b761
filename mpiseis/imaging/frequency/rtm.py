"""Reverse-time migration: the adjoint of Born modelling, applied once to all the data."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.imaging.frequency.draws import Sampler, live_shots
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.experiment import Experiment, Observations
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.scattering import Scattering
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.unknowns import taper
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line
from mpiseis.transforms.sinc import Transfer

MIGRATED_TOGETHER = 16
FREQUENCIES_PER_RANK = (
    2  # at once: a cheap one and a dear one, roughly, so that ranks finish together
)
SCALING_SHOTS, SCALING_FREQUENCIES = 4, 8  # that set the image's scale
LOW_CUT = 0.2  # of the dominant wavelength: the Gaussian whose smoothing in depth is subtracted


def rtm_sampler(scene: Scene, band: int, ranks: int) -> Sampler:
    return Sampler(
        live_shots(scene.geometry), band, FREQUENCIES_PER_RANK * ranks, MIGRATED_TOGETHER, False
    )


def migrate(
    line: Line, scene: Scene, start: Start, multiples: bool, comm: Comm, monitor: Monitor
) -> Image:
    """The water is muted, low wavenumbers are removed, and one factor fits the rest to the data."""
    engine = Engine(scene, 0)
    engine.solver.announce(monitor)
    survey = Observations(line, start.fill, multiples, scene, engine, None, comm)
    source = Source.of(start, engine.hz, scene)
    sampler = rtm_sampler(scene, len(engine.hz), comm.size)
    shots = np.flatnonzero(sampler.live)
    gradient = np.zeros((1, *scene.grid.shape))
    for number, frequencies in enumerate(sweeps := sampler.sweeps()):
        for batch in np.split(shots, range(MIGRATED_TOGETHER, len(shots), MIGRATED_TOGETHER)):
            experiment = Experiment(
                survey, sampler.of_shots(frequencies, batch), source, apart=False
            )
            gradient += experiment.born_adjoint(experiment.data, 1)
            del experiment
        monitor.step("Migrating", number + 1, len(sweeps))

    scattering, grid = Scattering(scene.medium, scene.grid), scene.grid
    image = scattering.adjoint(total(gradient, comm), range(1))
    image -= gaussian_filter1d(image, LOW_CUT * scene.wavelength / grid.dz, axis=1)
    image *= taper(grid, np.interp(grid.x, scene.medium.grid.x, scene.seabed), scene.wavelength)
    image *= scattering.slowness2.mean() / np.abs(image).max()
    image *= _best_scale(survey, sampler, scattering.forward(image, range(1), 1), source)
    return Image(
        background=scene.medium,
        contrasts=Transfer(grid, scene.medium.grid).forward(image),
        wavelet=start.wavelet,
        band=scene.band,
        stopped="one migration",
        solves=total(survey.solves, comm),
    )


def _best_scale(survey: Observations, sampler: Sampler, potentials: Array, source: Source) -> float:
    """The least-squares factor between an image's data and the line's, on a sample of them."""
    live, space = np.flatnonzero(sampler.live), Space(survey.comm)
    shots = live[np.unique(np.linspace(0, len(live) - 1, SCALING_SHOTS + 2).astype(int)[1:-1])]
    frequencies = replace(sampler, frequencies=SCALING_FREQUENCIES).frequencies_of(0)
    match = power = 0.0
    for part in np.array_split(frequencies, -(-len(frequencies) // sampler.frequencies)):
        experiment = Experiment(survey, sampler.of_shots(part, shots), source, apart=False)
        modelled = experiment.born(potentials)[0]
        match += space.dot(modelled, experiment.data)
        power += space.dot(modelled, modelled)
    return abs(match) / power
