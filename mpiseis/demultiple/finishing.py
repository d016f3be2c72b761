"""What is done to predicted multiples, whichever method made them. Each step works in place."""

import numpy as np

from mpiseis.demultiple.denoise import Denoising
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.timing import Timing
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.signal.sinc import ramp
from mpiseis.survey import Array, Line

TRIAL_SHOTS = 16
WORTH_MATCHING = 0.15  # of the energy: primaries alone pass the guard in about one window of twenty


def denoise(
    multiples: Array, line: Line, used: Array, timing: Timing, hz: Array, gain: Array
) -> None:
    """Around the (shot, slot) traces to be `used`. `gain` is G's power in a row, at some `hz`.

    Noise n in P makes n·G, and as much again through its copy n/q in G.
    """
    spectrum, time = timing.spectrum, line.time
    noise = np.interp(hz, spectrum.hz, spectrum.noise) ** 2 / (time.interval * time.duration)
    size = float(spectrum.amplitude.max() / time.interval)  # keeps powers within single precision
    lag = line.geometry.spacing / timing.sea.velocity
    denoised = Denoising(time, lag, timing.period, hz, 2 * gain * noise / size**2)
    for gather, own in zip(line.store.rows(multiples), used[line.shots], strict=True):
        if len(slots := np.flatnonzero(own)):
            around = gather[max(slots[0] - denoised.reach, 0) : slots[-1] + denoised.reach + 1]
            around[...] = size * denoised(around / np.float32(size))


def local_match(line: Line, timing: Timing) -> Matching:
    period, wavelength = timing.period / line.time.interval, timing.sea.velocity * timing.period
    return Matching.guarded(period, wavelength / line.geometry.spacing)


def poor_share(multiples: Array, line: Line, used: Array, match: Matching, comm: Comm) -> float:
    """Of the multiples' energy in a few shots: what lies in windows that a match would improve."""
    every, energies = max(line.geometry.shape[0] // TRIAL_SHOTS, 1), np.zeros(2)
    for (shot, gather), model in zip(line.gathers(), multiples, strict=True):
        if shot % every == every // 2 and used[shot].any():
            energies += match.judged(gather, model, used[shot])[1]
    poor, whole = allreduce_sum(energies, comm)
    return float(poor / (whole or 1))


def match_locally(multiples: Array, line: Line, used: Array, match: Matching) -> None:
    """To the (shot, slot) traces that are to be `used`."""
    for (shot, gather), model in zip(line.gathers(), multiples, strict=True):
        if used[shot].any():
            model[...] = match(gather, model, used[shot])


def mute_before_first_multiple(multiples: Array, line: Line, timing: Timing) -> None:
    """What is predicted earlier comes from noise, or from what is left of the direct wave."""
    onsets = timing.earliest(line, bounces=2) + timing.delay
    for gather, times in zip(line.store.rows(multiples), onsets, strict=True):
        early = slice(line.time.times.searchsorted(times.max()))
        gather[:, early] *= ramp(1 + (line.time.times[early] - times[:, None]) / timing.period)
