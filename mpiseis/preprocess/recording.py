"""What the recorder or an earlier program did to the samples: a bias, clipping, or a gain."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from mpiseis.common.concern import Concern
from mpiseis.parallel import Comm, allgather, allreduce_sum
from mpiseis.preprocess.sample import NEAR_TRACES, nearest, sample
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shot, Shots

BIASED = 0.02, 0.2  # of the RMS: on most traces, or on one. The mean of a wave is a tenth of that
PLATEAU = 3  # samples at a trace's extreme; a pulse that is sampled symmetrically has two
FINE = 100  # steps of the recorder up to that extreme: a weaker trace repeats its values anyway
UNFADED = 1.0  # of amplitude times time, late over early. Spreading alone keeps it level
GAIN_ADVICE = "Give the power of time as prepare.gain_power, or use the data from before the gain."


def unbiased(shots: Shots, comm: Comm) -> tuple[Shots, int]:
    """The shots without any constant that their traces have, and how many traces had one."""
    taper = np.hanning(shots.time.samples + 2)[1:-1]  # a wave cut by the record's end is no bias

    def bias(traces: Array) -> Array:
        return traces @ taper / taper.sum()

    shares = [
        np.abs(bias(shot.traces)) / (shot.traces.std(axis=1, dtype=float) + 1e-300)
        for shot in shots
    ]
    usual = np.median(allgather((np.median(each) for each in shares if len(each)), comm) or [0])
    masks = [each > (0 if usual > BIASED[0] else BIASED[1]) for each in shares]
    if not (count := allreduce_sum(sum(int(mask.sum()) for mask in masks), comm)):
        return shots, 0
    return shots.like(
        replace(shot, traces=shot.traces - (bias(shot.traces) * mask)[:, None])
        for shot, mask in zip(shots, masks, strict=True)
    ), count


def clipping(shots: Shots, comm: Comm) -> Concern | None:
    own = [(shot.offsets[_clipped(shot.traces)], len(shot.traces)) for shot in shots]
    offsets = np.abs(allgather((x for found, _ in own for x in found), comm))
    if not len(offsets):
        return None
    return Concern(
        f"{len(offsets)} of {allreduce_sum(shots.count, comm)} traces are clipped, out to an "
        f"offset of {offsets.max():.0f} m, so their strongest events predict multiples that are "
        "too weak.",
        "If only the nearest traces are clipped, leave them out with data.min_offset_m.",
    )


def _clipped(traces: Array) -> Array:
    sizes = np.abs(traces)
    extreme = sizes.max(axis=1, initial=0)
    flat = np.flatnonzero((sizes >= 0.9999 * extreme[:, None]).sum(axis=1) >= PLATEAU)
    steps = [np.diff(np.unique(traces[row])).min(initial=np.inf) for row in flat]
    return flat[extreme[flat] > FINE * np.array(steps)]


def time_gain(time: TimeAxis, power: float) -> Array:
    """tⁿ, held from the start to the tenth sample, so that it can be undone."""
    return (np.maximum(time.times, 10 * time.interval) ** power).astype("f4")


def unfading(shots: Shots, comm: Comm) -> Concern | None:
    """Whether the near traces are as strong at their end as after their first arrivals."""
    ratios = [ratio for shot in sample(shots, comm) for ratio in _late_over_early(shot, shots.time)]
    if not ratios or np.median(ratios) < UNFADED:
        return None
    return Concern(
        "The traces do not fade with time. They are all noise, or they have had a gain or AGC, "
        "which breaks the relation of multiples to primaries.",
        GAIN_ADVICE,
    )


def _late_over_early(shot: Shot, time: TimeAxis) -> list[float]:
    """Of amplitude times time: a record's last quarter, over the loudest window before it."""
    power = np.square(nearest(shot, NEAR_TRACES).traces * np.maximum(time.times, 0))
    quarter = time.samples // 4
    loudest = uniform_filter1d(power[:, :-quarter], max(quarter // 2, 1)).max(axis=1, initial=0)
    early = uniform_filter1d(power[:, : 2 * quarter], max(quarter // 2, 1)).max(axis=1, initial=0)
    arrived = early > 0.01 * loudest  # else the water is so deep that there is nothing to compare
    return np.sqrt(power[arrived, -quarter:].mean(axis=1) / early[arrived]).tolist()
