"""The few shots that all ranks learn from, so that ranks do not change a result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from mpi4py import MPI

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather_rows, on_root
from mpiseis.parallel.exchange import share
from mpiseis.signal import Spectrum
from mpiseis.survey import SEA_WATER, Shot, Shots, TimeAxis
from mpiseis.survey.shots import spread_out

SAMPLE_SHOTS = 5
TAPER_BINS = 4  # of wavenumber, over which a Hann taper spreads a wave to −50 dB
NEAR_TRACES = 24  # of each, whose spectrum is that of the shallow reflections


class Picture(NamedTuple):
    """One shot's (receiver, time) `gather` after a step."""

    title: str
    receiver_x: Array
    time: TimeAxis
    gather: Array

    @classmethod
    def of(cls, title: str, shots: Shots, comm: Comm) -> "Picture":
        shot = shown(shots, comm)
        return cls(title, shot.receiver_x, shots.time, shot.traces.copy())


def sample(shots: Shots, comm: Comm) -> list[Shot]:
    sizes = allgather_rows(np.array([len(shot.traces) for shot in shots.own], int), comm)
    return share(shots.own, spread_out(sizes, SAMPLE_SHOTS), len(sizes), comm)


def shown(shots: Shots, comm: Comm) -> Shot:
    """The sample's middle shot."""
    some = sample(shots, comm)
    return some[len(some) // 2]


def nearest(shot: Shot, count: int) -> Shot:
    """With its `count` nearest pressure traces. Closer than its depth, no source is a point."""
    distance = np.abs(shot.offsets)
    rows = np.argsort(np.where(distance < shot.source_depth, np.inf, distance), kind="stable")
    return replace(shot.only(np.sort(rows[:count])), vertical=None)


def spectrum_of(some: list[Shot], time: TimeAxis) -> Spectrum:
    return Spectrum.of_gathers((shot.traces for shot in some), time, MPI.COMM_SELF)


def noise_share(some: list[Shot], time: TimeAxis) -> float:
    """How much of the amplitude in these shots' quietest windows is noise.

    If all ahead of the first arrivals is zero, those windows hold late reflections. But noise alone
    can vary along the cable faster than a wave in water, once the source's near field has passed.
    """
    spectrum, shares = spectrum_of(some, time), []
    along = np.pad(np.hanning(time.samples - time.samples // 2), (time.samples // 2, 0))
    along /= np.sqrt(np.mean(along**2))
    for shot in some:
        gaps = np.diff(shot.receiver_x)
        if len(gaps) < NEAR_TRACES // 2 or np.ptp(gaps) > np.median(gaps) / 2:
            continue
        across = np.hanning(len(shot.traces))
        waves = np.abs(scipy.fft.rfft2(shot.traces * np.outer(across, along))) * time.interval
        cycles = np.abs(scipy.fft.fftfreq(len(across)))[:, None] - TAPER_BINS / len(across)
        slow = (cycles > spectrum.hz * np.median(gaps) / SEA_WATER[0]) & (spectrum.noise > 0)
        slow &= spectrum.hz >= spectrum.band()[0]
        ratios = (waves / np.linalg.norm(across) / (spectrum.noise + 1e-300))[slow]
        if len(ratios):
            shares.append(np.median(ratios) / np.log(2) ** 0.5)  # the RMS, of Rayleigh's law
    return float(min(np.median(shares or [1]), 1))


def near_spectrum(shots: Shots, comm: Comm) -> Spectrum:
    some = [nearest(shot, NEAR_TRACES) for shot in sample(shots, comm)]
    return on_root(lambda: spectrum_of(some, shots.time), comm)
