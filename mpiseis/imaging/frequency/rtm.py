"""Reverse-time migration: the adjoint of Born modelling, applied once to all the data."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Monitor
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import Engine, damped_frequencies
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.unknowns import Scattering, taper
from mpiseis.parallel import Comm, Share, allreduce_sum, block
from mpiseis.signal.sinc import Transfer
from mpiseis.solvers.space import Space
from mpiseis.survey import Line

MIGRATED_TOGETHER = 16  # shots: enough columns to pay for reading a factor
FREQUENCIES_PER_RANK = 2  # at once: a cheap one and a dear one, so that ranks finish together
SCALING_SHOTS, SCALING_FREQUENCIES = 4, 8  # that set the image's scale
LOW_CUT = 0.2  # of the dominant wavelength: the Gaussian whose smoothing in depth is subtracted


def rtm_sampler(setup: ImagingSetup, band: int, ranks: int) -> Sampler:
    shots, frequencies = tuple(w.shots for w in setup.windows), FREQUENCIES_PER_RANK * ranks
    return Sampler(setup.geometry.live, shots, band, frequencies, MIGRATED_TOGETHER, False)


def migrate(
    line: Line, setup: ImagingSetup, start: Start, multiples: bool, comm: Comm, monitor: Monitor
) -> Image:
    """The water is muted, low wavenumbers are removed, and one factor fits the rest to the data."""
    sampler = rtm_sampler(setup, len(damped_frequencies(setup)), comm.size)
    engine = Engine(setup, Memory.of(setup, sampler, 0, line.store, comm.size).room)
    engine.solver.announce(monitor)
    observed = Observations(line, start.fill, multiples, setup, engine, None, comm)
    source, gradient = Source.of(start, engine.hz, setup), np.zeros((1, *setup.grid.shape))
    turns = list(product(sampler.windows, sampler.sweeps()))
    for number, (window, frequencies) in enumerate(turns):
        shots = np.array(window)[sampler.live[window]]
        for batch in np.split(shots, range(MIGRATED_TOGETHER, len(shots), MIGRATED_TOGETHER)):
            draw = sampler.of_shots(frequencies, batch)
            experiment = Born(observed, draw, source, apart=False)
            share = experiment.born_adjoint(experiment.data, 1)
            gradient[..., share.columns] += share.values
            del experiment
        monitor.step("Migrating", number + 1, len(turns))

    scattering, grid = Scattering.of(setup.medium, setup.grid), setup.grid
    image = scattering.adjoint(allreduce_sum(gradient, comm), range(1))
    image -= gaussian_filter1d(image, LOW_CUT * setup.wavelength / grid.dz, axis=1)
    seabed = np.interp(grid.x, setup.medium.grid.x, setup.seabed)
    image *= taper(grid, seabed, setup.wavelength, grid)
    image *= scattering.slowness2.mean() / np.abs(image).max()
    own, columns = block(grid.nx, comm), block(setup.medium.grid.nx, comm)
    potentials = Share(scattering.forward(image, range(1), 1)[..., own], own)
    image *= _best_scale(observed, sampler, potentials, source)
    return Image(
        background=setup.medium,
        contrasts=Transfer(grid, setup.medium.grid.within(columns)).forward(image),
        first_column=columns.start,
        wavelet=start.wavelet,
        band=setup.band,
        stopped="one migration",
        solves=allreduce_sum(observed.engine.solves, comm),
    )


def _best_scale(
    observed: Observations, sampler: Sampler, potentials: Share, source: Source
) -> float:
    """The least-squares factor between an image's data and the line's, on a sample of them."""
    live, space = np.flatnonzero(sampler.live), Space(observed.comm)
    shots = live[np.unique(np.linspace(0, len(live) - 1, SCALING_SHOTS + 2).astype(int)[1:-1])]
    frequencies = replace(sampler, frequencies=SCALING_FREQUENCIES).frequencies_of(0)
    match = power = 0.0
    for part in np.array_split(frequencies, -(-len(frequencies) // sampler.frequencies)):
        experiment = Born(observed, sampler.of_shots(part, shots), source, apart=False)
        modelled = experiment.born(potentials)[0]
        match += space.dot(modelled, experiment.data)
        power += space.dot(modelled, modelled)
    return abs(match) / power
