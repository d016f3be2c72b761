"""Spikes and noisy traces replaced by what their sound neighbours say."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.parallel import Comm, allreduce_sum, blocks
from mpiseis.parallel.exchange import borrow
from mpiseis.preprocess.faults import spikes
from mpiseis.preprocess.table import Table
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shot, Shots

LENDERS = 3  # shots to either side in which to look for a sound trace at the same offset
MENDING_HZ = 2.0  # over which powers are averaged


def despiked(shot: Shot) -> Shot:
    traces = shot.traces.copy()
    for trace, found in zip(traces, spikes(traces), strict=True):
        if found.any():
            trace[found] = np.interp(np.flatnonzero(found), np.flatnonzero(~found), trace[~found])
    return replace(shot, traces=traces)


def denoised(
    shots: Shots, table: Table, noisy: Array, sound: Array, comm: Comm
) -> tuple[Shots, Array]:
    """Noisy traces mended from sound ones at the same offset, and which of them could be."""
    count, present = len(table.labels), table.present
    parts = blocks(count, comm.size)
    needs = [np.arange(count)[max(p.start - LENDERS, 0) : p.stop + LENDERS] for p in parts]
    shapes = [(int(row.sum()), shots.time.samples) for row in present]
    gathers = borrow([shot.traces for shot in shots.own], needs, shapes, comm, shots.store)
    held, mended = dict(zip(needs[comm.rank].tolist(), gathers, strict=True)), np.zeros(noisy.shape)

    def lenders(number: int, offset: float, tolerance: float) -> list[tuple[float, Array]]:
        found = []
        for other in range(max(number - LENDERS, 0), min(number + LENDERS + 1, count)):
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
            if len(found := lenders(number, shot.offsets[row], tolerance)) >= 2:
                traces[row] = _blended(traces[row], found, shots.time)
                mended[number, columns[row]] = 1
        return replace(shot, traces=traces)

    shots = shots.like(map(mend, range(count)[parts[comm.rank]], shots))
    return shots, allreduce_sum(mended, comm) > 0


def _blended(trace: Array, lenders: list[tuple[float, Array]], time: TimeAxis) -> Array:
    """The trace, at those frequencies where it differs from two others no more than they do."""
    nearest = sorted(lenders, key=lambda lender: abs(lender[0]))
    first = nearest[0]
    second = next((each for each in nearest if each[0] * first[0] < 0), nearest[1])
    own, one, other = scipy.fft.rfft(np.array([trace, first[1], second[1]], float))
    estimate = one + (other - one) * abs(first[0]) / (abs(first[0]) + abs(second[0]))
    powers = np.abs([(one - other) / 2, own - estimate]) ** 2
    expected, found = gaussian_filter1d(powers, MENDING_HZ * time.duration, axis=1)
    share = np.minimum(expected / (found + np.finfo(float).tiny), 1)
    return scipy.fft.irfft(estimate + share * (own - estimate), time.samples)
