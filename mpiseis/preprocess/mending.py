"""Repairing a DC bias, spikes and noisy traces, and detecting clipping and gains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from mpiseis.common import Array, Finding, doubt
from mpiseis.parallel import Comm, allgather, allgather_rows, allreduce_sum, blocks, borrow
from mpiseis.preprocess.faults import TraceTable, spikes
from mpiseis.preprocess.sample import NEAR_TRACES, nearest, sample
from mpiseis.survey import Shot, Shots, TimeAxis

BIASED = 0.02, 0.2  # of the RMS: on most traces, or on one. The mean of a wave is a tenth of that
PLATEAU = 3  # samples at a trace's extreme; a pulse that is sampled symmetrically has two
FINE = 100  # a trace whose peak is under this many counts repeats its values without clipping
UNFADED = 1.0  # late over early amplitude, after a gain by t; spreading alone gives 1
GAIN_ADVICE = "Give the gain as prepare.gain_power or gain_db, or use ungained data."
LEVEL = 0.08  # the scatter of log amplitudes under an AGC. No power of time brings it below 0.1
DONOR_SHOTS = 3  # shots to either side in which to look for a sound trace at the same offset
MENDING_HZ = 2.0  # the smoothing of the power spectra that weight a repair


def unbiased(shots: Shots, comm: Comm) -> tuple[Shots, int]:
    """Remove any DC bias from the traces, and count those that had one."""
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


def clipping(shots: Shots, comm: Comm) -> Finding | None:
    """Report clipped traces. A sample or two on the whole line may equal a peak by chance."""
    surplus = [_surplus_of_peaks(shot.traces) for shot in shots]
    if allreduce_sum(sum(int(each.sum()) for each in surplus), comm) < PLATEAU:
        return None
    pairs = zip(shots.own, surplus, strict=True)
    offsets = np.abs(allgather((x for shot, each in pairs for x in shot.offsets[each > 0]), comm))
    return doubt(
        "clipped",
        f"{len(offsets)} of {allreduce_sum(shots.count, comm)} traces are clipped, out to an "
        f"offset of {offsets.max():.0f} m, so the multiples predicted from their strongest events "
        "are too weak.",
        "If only the nearest traces are clipped, leave them out with data.min_offset_m.",
    )


def _surplus_of_peaks(traces: Array) -> Array:
    """How many more of each trace's samples lie at its extreme than a pulse puts there."""
    sizes = np.abs(traces)
    extreme = sizes.max(axis=1, initial=0)
    surplus = np.maximum((sizes >= 0.9999 * extreme[:, None]).sum(axis=1) - PLATEAU + 1, 0)
    for row in np.flatnonzero(surplus):
        if extreme[row] <= FINE * np.diff(np.unique(traces[row])).min(initial=np.inf):
            surplus[row] = 0
    return np.asarray(surplus)


def time_gain(time: TimeAxis, power: float, table: Sequence[tuple[float, float]] = ()) -> Array:
    """The gain tⁿ, constant up to the tenth sample, times a `table` of seconds and decibels."""
    decibels = np.interp(time.times, *np.transpose(table or [(0, 0)]))
    gain = np.maximum(time.times, 10 * time.interval) ** power * 10 ** (decibels / 20)
    return gain.astype("f4")


def automatic_gain(shots: Shots, comm: Comm) -> Finding | None:
    """Report an AGC, if all traces have one amplitude in the last three quarters of the record."""
    quarter, traces = shots.time.samples // 4, np.vstack([s.traces for s in sample(shots, comm)])
    windows = traces[:, shots.time.samples - 3 * quarter :].reshape(3 * len(traces), quarter)
    levels = np.log(np.linalg.norm(windows[windows.any(axis=1)].astype(float), axis=1))
    if not len(levels) or np.median(np.abs(levels - np.median(levels))) > LEVEL:
        return None
    return doubt(
        "agc",
        "The traces have the same amplitude at all times and offsets. They have had an AGC, or are "
        "all noise. An AGC breaks the relation of multiples to primaries, and cannot be undone.",
        "Use the data from before the AGC.",
        failed=True,
    )


def unfading(shots: Shots, comm: Comm) -> Finding | None:
    """Report a gain, if the near traces are as strong at the end as after the first arrivals."""
    ratios = [ratio for shot in sample(shots, comm) for ratio in _late_over_early(shot, shots.time)]
    if not ratios or np.median(ratios) < UNFADED:
        return None
    return doubt(
        "gained",
        "The traces do not decay with time. They are mostly noise, or they have had a gain or AGC, "
        "which breaks the relation of multiples to primaries.",
        GAIN_ADVICE,
    )


def _late_over_early(shot: Shot, time: TimeAxis) -> list[float]:
    """After a gain by t, each near trace's amplitude in its last quarter over its early maximum."""
    power = np.square(nearest(shot, NEAR_TRACES).traces * np.maximum(time.times, 0))
    quarter = time.samples // 4
    loudest = uniform_filter1d(power[:, :-quarter], max(quarter // 2, 1)).max(axis=1, initial=0)
    early = uniform_filter1d(power[:, : 2 * quarter], max(quarter // 2, 1)).max(axis=1, initial=0)
    arrived = early > 0.01 * loudest  # else the water is so deep that there is nothing to compare
    return np.sqrt(power[arrived, -quarter:].mean(axis=1) / early[arrived]).tolist()


def despiked(shot: Shot) -> Shot:
    traces = shot.traces.copy()
    for trace, found in zip(traces, spikes(traces), strict=True):
        if found.any():
            trace[found] = np.interp(np.flatnonzero(found), np.flatnonzero(~found), trace[~found])
    return replace(shot, traces=traces)


def denoised(
    shots: Shots, table: TraceTable, noisy: Array, sound: Array, comm: Comm
) -> tuple[Shots, Array]:
    """Repair noisy traces from good ones at the same offset, and say which could be repaired."""
    count, present = len(table.labels), table.present
    parts = blocks(count, comm.size)
    needs = [np.arange(count)[max(p.start - DONOR_SHOTS, 0) : p.stop + DONOR_SHOTS] for p in parts]
    shapes = [(int(row.sum()), shots.time.samples) for row in present]
    gathers = borrow([shot.traces for shot in shots.own], needs, shapes, comm, shots.store)
    held, mended = dict(zip(needs[comm.rank].tolist(), gathers, strict=True)), np.zeros_like(noisy)

    def donors(number: int, offset: float, tolerance: float) -> list[tuple[float, Array]]:
        found = []
        for other in range(max(number - DONOR_SHOTS, 0), min(number + DONOR_SHOTS + 1, count)):
            offsets = table.offsets[other, present[other]]
            order = np.argsort(offsets, kind="stable")  # that of the shot's traces
            same = (np.abs(offsets - offset) <= tolerance) & sound[other, present[other]]
            rows = np.flatnonzero(same[order])[:1]
            found += [
                (table.source_x[other] - table.source_x[number], held[other][r]) for r in rows
            ]
        return found

    def mend(number: int, shot: Shot) -> Shot:
        traces, columns = shot.traces.copy(), table.columns(shot)
        for row in np.flatnonzero(noisy[number, columns]):
            tolerance = 0.1 * np.median(np.diff(shot.receiver_x))
            if len(found := donors(number, shot.offsets[row], tolerance)) >= 2:
                traces[row] = _blended(traces[row], found, shots.time)
                mended[number, columns[row]] = True
        return replace(shot, traces=traces)

    shots = shots.like(map(mend, range(count)[parts[comm.rank]], shots))
    return shots, allgather_rows(mended[parts[comm.rank]], comm)


def _blended(trace: Array, donors: list[tuple[float, Array]], time: TimeAxis) -> Array:
    """Interpolate two donors, and keep the trace at the frequencies where it agrees with them."""
    nearest = sorted(donors, key=lambda donor: abs(donor[0]))
    first = nearest[0]
    second = next((each for each in nearest if each[0] * first[0] < 0), nearest[1])
    own, one, other = scipy.fft.rfft(np.array([trace, first[1], second[1]], float))
    estimate = one + (other - one) * abs(first[0]) / (abs(first[0]) + abs(second[0]))
    powers = np.abs([(one - other) / 2, own - estimate]) ** 2
    expected, found = gaussian_filter1d(powers, MENDING_HZ * time.duration, axis=1)
    share = np.minimum(expected / (found + np.finfo(float).tiny), 1)
    return scipy.fft.irfft(estimate + share * (own - estimate), time.samples)
