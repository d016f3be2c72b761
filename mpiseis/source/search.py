"""Choosing among the candidates for a seabed, by the misfit that each leads to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from mpiseis.source.candidates import Candidate, distinct
from mpiseis.source.earth import Earth
from mpiseis.source.gathers import Gather
from mpiseis.source.inversion import Free, refined
from mpiseis.source.place import LAYERS_IN_PERIOD, Place, layer_count, window
from mpiseis.source.source import Source
from mpiseis.survey import Array

PULSE_PERIODS = 7.0  # after the first multiple. Later ones bounce far apart, and bias a level earth
BEHIND = 1.4  # times the best misfit: a fit that is further behind drops out of the next stage
ROUNDS = 2, 6  # of Gauss-Newton: without layers, and with them


class LocalFit(NamedTuple):
    misfit: float
    earth: Earth
    source: Source


def fitted(
    gather: Gather, live: Array, earth: Earth, source: Source, free: Free, evenly: bool = True
) -> LocalFit:
    """One gather by itself."""
    place = Place(gather, live, earth, source)
    source = refined([place], source, free, ROUNDS[free.layers], MPI.COMM_SELF, evenly)
    return LocalFit(place.misfit(source.signature), place.earth, source)


def starting_fit(candidate: Candidate, source: Source) -> LocalFit:
    """A bare seabed, and a source that peaks when the candidate says."""
    seabed_s, velocity, peak_s = candidate
    earth = Earth.plain(seabed_s, velocity, source.period / LAYERS_IN_PERIOD, 1)
    return LocalFit(np.inf, earth, replace(source, peak_s=peak_s))


def best_fit(bands: list[Gather], trials: list[LocalFit], free: Free) -> LocalFit:
    """The best fit from any start: first with its layers held, then with them free in each band.

    The `bands` are one gather, ever more finely sampled. A later one only breaks a tie.
    """
    stages = [(bands[0], Free(signature=free.signature)), *((gather, free) for gather in bands)]
    for number, (gather, freed) in enumerate(stages):
        if number < 2 or len(trials) > 1:
            trials = _refitted(gather, trials, freed)
    return trials[0]


def _refitted(gather: Gather, trials: list[LocalFit], free: Free) -> list[LocalFit]:
    """All are fitted to the same samples. Those that are not far behind go on, the best first."""
    windows = [window(gather, each.earth.seabed_s, each.source, PULSE_PERIODS) for each in trials]
    live, found = np.any(windows, axis=0), []
    for _, earth, source in trials:
        if free.layers:
            earth = earth.deepened(layer_count(earth.seabed_s, source.period, PULSE_PERIODS))
        if free.signature:
            source = source.sampled(gather.time.interval, PULSE_PERIODS)
        found.append(fitted(gather, live, earth, source, free))
    found.sort(key=lambda each: each.misfit)
    found = [each for each in found if each.misfit <= BEHIND * found[0].misfit]
    marks = [Candidate(each.earth.seabed_s, 0, each.source.peak_s) for each in found]
    return [found[marks.index(mark)] for mark in distinct(marks, found[0].source.period)]
