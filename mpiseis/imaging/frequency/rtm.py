"""Reverse-time migration: the adjoint of Born modelling, applied once to all the data."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product, zip_longest

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array, Monitor
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.draws import Sampler, stretches_of
from mpiseis.imaging.frequency.engine import Engine, damped_frequencies
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.unknowns import Scattering, taper
from mpiseis.parallel import Comm, Share, allreduce_sum, block
from mpiseis.signal.sinc import resampling_margin, transferred
from mpiseis.solvers.space import Space
from mpiseis.survey import Line

MIGRATED_TOGETHER = 16  # shots: enough columns to pay for reading a factor
FREQUENCIES_PER_RANK = 2  # at once: a cheap one and a dear one, so that ranks finish together
SCALING_SHOTS, SCALING_FREQUENCIES = 4, 8  # that set the image's scale
LOW_CUT = 0.2  # of the dominant wavelength: the Gaussian whose smoothing in depth is subtracted


def rtm_sampler(setup: ImagingSetup, band: int, ranks: int) -> Sampler:
    """Each group of ranks works in one window at a time."""
    shots = tuple(window.shots for window in setup.windows)
    frequencies = FREQUENCIES_PER_RANK * ranks // len(stretches_of(len(shots), ranks))
    return Sampler(setup.geometry.live, shots, band, frequencies, MIGRATED_TOGETHER, False)


def migrate(
    line: Line, setup: ImagingSetup, start: Start, multiples: bool, comm: Comm, monitor: Monitor
) -> Image:
    """The water is muted, low wavenumbers are removed, and one factor fits the rest to the data."""
    sampler = rtm_sampler(setup, len(damped_frequencies(setup)), comm.size)
    engine = Engine(setup, Memory.of(setup, sampler, 0, line.store, comm.size).room)
    engine.solver.announce(monitor)
    observed = Observations(line, start.fill, multiples, setup, engine, None, comm)
    source, medium = Source.of(start, engine.hz, setup), setup.medium
    own = block(setup.grid.nx, comm)
    grid = setup.grid.within(own)
    gradient = np.zeros((1, *grid.shape), "f4")
    turns = list(product(_batches(sampler, comm.size), sampler.sweeps()))
    for number, (batches, frequencies) in enumerate(turns):
        for shots in batches:
            experiment = Born(observed, sampler.of_shots(frequencies, shots), source, apart=False)
            gradient += experiment.born_adjoint(experiment.data, 1).on(own, comm)
            del experiment
        monitor.step("Migrating", number + 1, len(turns))

    scattering = Scattering.of(medium.around(grid.x, resampling_margin(medium.grid, grid)), grid)
    image = scattering.adjoint(gradient, range(1))
    image -= gaussian_filter1d(image, LOW_CUT * setup.wavelength / grid.dz, axis=1)
    seabed = np.interp(grid.x, medium.grid.x, setup.seabed)
    image *= taper(grid, seabed, setup.wavelength, setup.grid)
    image /= Space(comm).norm_inf(image) * setup.water_velocity**2
    potentials = Share(scattering.forward(image, range(1), 1), own)
    image *= _best_scale(observed, sampler, potentials, source)
    background = medium.own(comm)
    return Image(
        background=background,
        grid=medium.grid,
        contrasts=transferred(Share(image, own), setup.grid, background.grid, comm),
        wavelet=start.wavelet,
        band=setup.band,
        stopped="one migration",
        solves=allreduce_sum(observed.engine.solves, comm),
    )


def _batches(sampler: Sampler, ranks: int) -> Iterator[list[Array]]:
    """For each turn, the batches of shots that go through one window of every group's stretch."""
    live = [np.array(window)[sampler.live[window]] for window in sampler.windows]
    stretches = [live[stretch] for stretch in stretches_of(len(live), ranks)]
    for windows in zip_longest(*stretches, fillvalue=np.empty(0, int)):
        firsts = range(0, max(map(len, windows)), MIGRATED_TOGETHER)
        yield [np.concatenate([shots[k:][:MIGRATED_TOGETHER] for shots in windows]) for k in firsts]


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
