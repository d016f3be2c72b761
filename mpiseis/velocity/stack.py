"""Midpoint gathers, their NMO stacks, and depth sections converted to the stacks' time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, brief
from mpiseis.parallel import Comm, allgather, allreduce_max, allreduce_sum, block, blocks
from mpiseis.signal.sinc import Transfer, Warp, linear
from mpiseis.survey import CdpNumbers, Grid, Medium, Shots, TimeAxis
from mpiseis.velocity.field import VelocityField

MOST_STRETCH = 1.5  # NMO stretch: the recorded time over the corrected one. More is muted
FINEST_BIN = 1 / 5  # of the receiver interval: finer numbers are coordinates, not bins


@dataclass(frozen=True, eq=False)
class Stacks:
    """The mean moveout-corrected trace of each CDP. Every rank holds all of them.

    Attributes
    ----------
    numbers, x, fold
        (CDP,): its number, which increases; where it lies, in metres; and its count of traces.
    time
        The traces' axis, on which zero is the peak of the source's signature.
    primaries, multiples
        (CDP, time), in the data's units.
    """

    numbers: Array
    x: Array
    fold: Array
    time: TimeAxis
    primaries: Array
    multiples: Array

    __repr__ = brief

    @property
    def input(self) -> Array:
        """The stack of the input less its direct wave."""
        return self.primaries + self.multiples

    def cdps(self, interval: float) -> CdpNumbers:
        """Their numbering. That of one CDP alone steps by half the receivers' `interval`."""
        step = np.diff(self.x[:2])[0] if len(self.x) > 1 else interval / 2
        return CdpNumbers(float(self.x[0] - step * self.numbers[0]), float(step))


def bins(stated: CdpNumbers | None, shots: Shots, interval: float, comm: Comm) -> CdpNumbers:
    """The `stated` CDPs if they step by one, or else bins of half a receiver `interval` from 1."""
    step, x = interval / 2, np.concatenate([np.empty(0), *(s.midpoints for s in shots.own)])
    if stated and abs(stated.step) >= FINEST_BIN * interval:
        used = np.unique(allgather(np.unique(stated.at(x)), comm))
        if len(used) < 2 or np.median(np.diff(used)) == 1:
            return stated
    phase = np.angle(allreduce_sum(np.exp(2j * np.pi * x / step).sum(), comm))  # of most midpoints
    centred = CdpNumbers(round(step * phase / (2 * np.pi), 3), step)
    first = centred.at(np.array(-allreduce_max(-x.min(initial=np.inf), comm)))
    return CdpNumbers(float(centred.x(first - 1)), step)


def stack(
    primaries: Shots,
    multiples: Shots,
    field: VelocityField,
    delay: float,
    cdps: CdpNumbers,
    comm: Comm,
) -> Stacks:
    """Both sets of traces at t = `delay` + √(t₀² + offset²/V²), averaged at each midpoint."""
    recorded = primaries.time
    time = TimeAxis(recorded.samples, recorded.interval, max(round(recorded.start, 3), 0.0))
    own = np.concatenate([np.empty(0, int), *(cdps.at(s.midpoints) for s in primaries.own)])
    used = allgather(np.unique(own).tolist(), comm)
    numbers = np.arange(min(used), max(used) + 1)
    slowness = 1 / field.rms(field.x, time.times)
    sums = np.zeros((3, len(numbers), time.samples), "f4")  # primaries, multiples, live samples
    for shot, multiple in zip(primaries, multiples.own, strict=True):
        lags = shot.offsets[:, None] * (linear(field.x, shot.midpoints) @ slowness)
        traces = np.array([shot.traces, multiple.traces])
        corrected, live = _nmo(traces, lags, delay, recorded, time)
        for trace, row in enumerate(cdps.at(shot.midpoints) - numbers[0]):
            sums[:2, row] += corrected[:, trace]
            sums[2, row] += live[trace]
    sums = allreduce_sum(sums, comm)
    fold = allreduce_sum(np.bincount(own - numbers[0], minlength=len(numbers)), comm)
    return Stacks(numbers, cdps.x(numbers), fold, time, *(sums[:2] / np.maximum(sums[2], 1)))


def sorted_gathers(
    primaries: Shots, multiples: Shots, x: Array, width: float, comm: Comm
) -> Iterator[tuple[int, Array, Array]]:
    """This rank's block of the gathers of some `width` around the midpoints `x`, unless empty.

    Each is its index in `x`, its increasing absolute offsets, and both sets' (2, trace, time).
    """
    pieces: list[list[tuple[Array, Array]]] = [[] for _ in x]
    for shot, multiple in zip(primaries, multiples.own, strict=True):
        near = np.abs(shot.midpoints - x[:, None]) <= width / 2
        for k in np.flatnonzero(near.any(axis=1)):
            traces = np.array([shot.traces[near[k]], multiple.traces[near[k]]])
            pieces[k].append((np.abs(shot.offsets[near[k]]), traces))
    received = comm.alltoall([pieces[part] for part in blocks(len(x), comm.size)])
    for k, from_ranks in enumerate(zip(*received, strict=True), block(len(x), comm).start):
        if gather := [piece for from_rank in from_ranks for piece in from_rank]:
            offsets = np.concatenate([offsets for offsets, _ in gather])
            order = np.argsort(offsets, kind="stable")
            yield k, offsets[order], np.hstack([traces for _, traces in gather])[:, order]


def corrected_gathers(
    primaries: Shots,
    multiples: Shots,
    field: VelocityField,
    delay: float,
    time: TimeAxis,
    x: Array,
    width: float,
    comm: Comm,
) -> list[Array]:
    """On every rank, the traces of all `sorted_gathers` as they are stacked."""
    own, slowness = [], 1 / field.rms(x, time.times)
    for k, offsets, traces in sorted_gathers(primaries, multiples, x, width, comm):
        own.append(_nmo(traces, offsets[:, None] * slowness[k], delay, primaries.time, time)[0])
    return allgather(own, comm)


def _nmo(
    traces: Array, lags: Array, delay: float, recorded: TimeAxis, time: TimeAxis
) -> tuple[Array, Array]:
    """The traces on the vertical `time`, and their unmuted samples. `lags` are offset over V."""
    times = np.hypot(time.times, lags)
    live = (times <= MOST_STRETCH * time.times) & (times + delay <= recorded.times[-1])
    return Warp(times + delay, recorded)(traces) * live, live


@dataclass(frozen=True, eq=False)
class InTime:
    """Depth-to-time conversion by a background's `field`, under the CDPs of the `stacks`."""

    field: VelocityField
    stacks: Stacks

    @classmethod
    def of(cls, background: Medium, stacks: Stacks) -> "InTime":
        last = float(stacks.time.times[-1])
        return cls(VelocityField.of_medium(background, np.sort(stacks.x), last), stacks)

    def in_depth(self, values: Array, grid: Grid) -> Array:
        """(nz, CDP) from (nz, nx)."""
        x = self.field.x
        step = x[1] - x[0] if len(x) > 1 else grid.dx
        under = Transfer(grid, replace(grid, nx=max(len(x), 2), dx=step, x0=x[0])).forward(values)
        return under[:, np.searchsorted(x, self.stacks.x)]

    def section(self, values: Array, grid: Grid) -> Array:
        """(CDP, time) from (nz, nx). It is zero below the grid."""
        depths = (linear(self.field.times, self.stacks.time.times) @ self.field.depth.T).T
        depths = depths[np.searchsorted(self.field.x, self.stacks.x)]
        return Warp(depths, TimeAxis(grid.nz, grid.dz))(self.in_depth(values, grid).T)

    def rms(self) -> Array:
        """The RMS velocity as (CDP, time)."""
        return self.field.rms(self.stacks.x, self.stacks.time.times)
