"""Midpoint gathers, their NMO stacks, and depth sections converted to the stacks' time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpiseis.common import Array, Block, brief
from mpiseis.parallel import (
    Comm,
    Share,
    agreed,
    allgather,
    allgather_rows,
    allreduce_max,
    allreduce_min,
    allreduce_sum,
    block,
)
from mpiseis.parallel.collectives import exchanged
from mpiseis.parallel.exchange import owners
from mpiseis.parallel.stretches import NOWHERE, width
from mpiseis.signal import ramp
from mpiseis.signal.deconvolution import Designature
from mpiseis.signal.sinc import Warp, linear
from mpiseis.survey import CdpNumbers, Shot, Shots, TimeAxis, Wavelet
from mpiseis.velocity.field import FieldUnder, VelocityField
from mpiseis.velocity.split import SplitMedium

MOST_STRETCH = 1.5  # NMO stretch: the recorded time over the corrected one. More is muted
LEAST_WEIGHT = 1e-3  # of an angle in a stack, since shallow water may have only wide ones
FINEST_BIN = 1 / 5  # of the receiver interval: finer numbers are coordinates, not bins


@dataclass(frozen=True, eq=False)
class Stacks:
    """The mean moveout-corrected trace of each CDP.

    The API gives every rank all of them. Within a run, a rank holds the traces of its own block.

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
    primaries: Block
    multiples: Block

    __repr__ = brief

    @property
    def input(self) -> Array:
        """The stack of the input less its direct wave."""
        return self.primaries + self.multiples

    def whole(self, comm: Comm) -> "Stacks":
        """With all ranks' traces."""
        primaries = allgather_rows(self.primaries, comm)
        return replace(self, primaries=primaries, multiples=allgather_rows(self.multiples, comm))

    def cdps(self, interval: float) -> CdpNumbers:
        """Their numbering. That of one CDP alone steps by half the receivers' `interval`."""
        step = np.diff(self.x[:2])[0] if len(self.x) > 1 else interval / 2
        return CdpNumbers(float(self.x[0] - step * self.numbers[0]), float(step))


def bins(stated: CdpNumbers | None, shots: Shots, interval: float, comm: Comm) -> CdpNumbers:
    """The `stated` CDPs if they step by one, or else bins of half a receiver `interval` from 1."""
    step, x = interval / 2, _midpoints(shots)
    if stated and abs(stated.step) >= FINEST_BIN * interval:
        used = np.unique(allgather_rows(np.unique(stated.at(x)), comm))
        if len(used) < 2 or np.median(np.diff(used)) == 1:
            return stated
    phase = np.angle(allreduce_sum(np.exp(2j * np.pi * x / step).sum(), comm))  # of most midpoints
    centred = CdpNumbers(round(step * phase / (2 * np.pi), 3), step)
    first = centred.at(np.array(allreduce_min(x.min(initial=np.inf), comm)))
    return agreed(CdpNumbers(float(centred.x(first - 1)), step), comm)


def _midpoints(shots: Shots) -> Array:
    return np.concatenate([np.empty(0), *(shot.midpoints for shot in shots.own)])


def _rows_of(rows: Array) -> slice:
    return slice(int(rows.min()), int(rows.max()) + 1) if len(rows) else NOWHERE


def stack(
    primaries: Shots,
    multiples: Shots,
    under: FieldUnder,
    delay: float,
    cdps: CdpNumbers,
    comm: Comm,
) -> Stacks:
    """Both sets of traces at t = `delay` + √(t₀² + offset²/V²), averaged at each midpoint."""
    recorded = primaries.time
    time = TimeAxis(recorded.samples, recorded.interval, max(round(recorded.start, 3), 0.0))
    own, field = cdps.at(_midpoints(primaries)), under(_midpoints(primaries))
    first = allreduce_min(int(own.min(initial=np.iinfo("i4").max)), comm)
    numbers = np.arange(first, allreduce_max(int(own.max(initial=first)), comm) + 1)
    slowness, lit = 1 / field.rms(field.x, time.times), _rows_of(own - first)
    sums = np.zeros((3, width(lit), time.samples), "f4")  # primaries, multiples, live samples
    for shot, multiple in zip(primaries, multiples.own, strict=True):
        lags = shot.offsets[:, None] * (linear(field.x, shot.midpoints) @ slowness)
        traces = np.array([shot.traces, multiple.traces])
        corrected, live = _nmo(traces, lags, delay, recorded, time)
        for trace, row in enumerate(cdps.at(shot.midpoints) - first - lit.start):
            sums[:2, row] += corrected[:, trace]
            sums[2, row] += live[trace]
    sums = Share(sums, lit, axis=1).on(block(len(numbers), comm), comm)
    fold = allreduce_sum(np.bincount(own - first, minlength=len(numbers)), comm)
    return Stacks(numbers, cdps.x(numbers), fold, time, *(sums[:2] / np.maximum(sums[2], 1)))


def sorted_gathers(
    primaries: Shots, multiples: Shots, x: Array, width: float, comm: Comm
) -> Iterator[tuple[int, Array, Array]]:
    """This rank's block of the gathers of some `width` around the midpoints `x`, unless empty.

    Each is its index in `x`, its increasing absolute offsets, and both sets' (2, trace, time).
    """
    kind = [("gather", int), ("offset", float), ("traces", "f4", (2, primaries.time.samples))]
    pieces = [np.empty(0, kind)]
    for shot, multiple in zip(primaries, multiples.own, strict=True):
        gathers, rows = np.nonzero(np.abs(shot.midpoints - x[:, None]) <= width / 2)
        pieces.append(piece := np.empty(len(rows), kind))
        piece["gather"], piece["offset"] = gathers, np.abs(shot.offsets[rows])
        piece["traces"] = np.stack([shot.traces[rows], multiple.traces[rows]], axis=1)
    own = np.concatenate(pieces)
    holders = owners(len(x), comm)[own["gather"]]
    sent = [own[holders == rank] for rank in range(comm.size)]
    received = np.concatenate(exchanged(sent, comm))
    for k in np.unique(received["gather"]).tolist():
        gather = received[received["gather"] == k]
        gather = gather[np.argsort(gather["offset"], kind="stable")]
        yield k, gather["offset"], np.ascontiguousarray(gather["traces"].swapaxes(0, 1))


def corrected_gathers(
    primaries: Shots,
    multiples: Shots,
    under: FieldUnder,
    delay: float,
    time: TimeAxis,
    x: Array,
    width: float,
    comm: Comm,
) -> list[Array]:
    """On every rank, the traces of all `sorted_gathers` as they are stacked."""
    own, slowness = [], 1 / under(x).rms(x, time.times)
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
class Recording:
    """This rank's `primaries` on the cable, their `wavelet`, and the kind of source.

    If they hold their receivers' ghost, that has travelled at `ghost_velocity`.
    """

    primaries: Shots
    wavelet: Wavelet
    point_source: bool
    ghost_velocity: float | None

    def zero_phase(self, band: tuple[float, float] | None = None) -> Callable[[Shot], Array]:
        """What gives any such shot's traces without signature and ghosts, as `Designature` does."""
        designature = Designature(self.wavelet, self.primaries.time, self.point_source, band)
        if speed := self.ghost_velocity:
            return lambda shot: designature(shot.traces, 2 * shot.receiver_depth / speed)
        return lambda shot: designature(shot.traces)


def stacking_weights(sines: Array) -> Array:
    """For reflections at the angles of these sines.

    A stack cancels multiples by their moveout, which grows as the angle squared. So the nearest
    angles, which share one moveout, count less. The widest suffer from stretch and shear waves.
    """
    degrees = np.degrees(np.arcsin(np.abs(sines)))
    return np.asarray(ramp((degrees + 2) / 12) * ramp((43 - degrees) / 16) + LEAST_WEIGHT)


def zero_phase_stack(
    recording: Recording, band: tuple[float, float], under: FieldUnder, like: Stacks, comm: Comm
) -> Array:
    """(own CDP, time): the reflection coefficient of each sample, within a band.

    By stationary phase, a line source's reflection spreads as V·√(2πt) once moveout has stretched
    it, and a point source's as the square of that.
    """
    shots, time, zero_phase = recording.primaries, like.time, recording.zero_phase(band)
    field, cdps = under(_midpoints(shots)), like.cdps(1.0)

    def rows_at(x: Array) -> Array:
        return np.asarray(np.clip(cdps.at(x) - like.numbers[0], 0, len(like.x) - 1))

    slowness, lit = 1 / field.rms(field.x, time.times), _rows_of(rows_at(_midpoints(shots)))
    sums = np.zeros((2, width(lit), time.samples), "f4")  # the traces, and their weights
    for shot in shots:
        own = linear(field.x, shot.midpoints) @ slowness
        lags = shot.offsets[:, None] * own
        corrected, live = _nmo(zero_phase(shot), lags, 0.0, shots.time, time)
        slant_s = np.maximum(np.hypot(time.times, lags), time.interval)
        spreading = np.sqrt(2 * np.pi * slant_s) / own
        weights = live * stacking_weights(lags / slant_s)
        corrected *= weights * time.interval * spreading ** (2 if recording.point_source else 1)
        for trace, row in enumerate(rows_at(shot.midpoints) - lit.start):
            sums[:, row] += corrected[trace], weights[trace]
    sums = Share(sums, lit, axis=1).on(block(len(like.x), comm), comm)
    return np.asarray(sums[0] / np.maximum(sums[1], LEAST_WEIGHT))


@dataclass(frozen=True, eq=False)
class InTime:
    """Conversion from depth to a `time` axis under positions `x`, by a background's `field`."""

    field: VelocityField
    x: Array
    time: TimeAxis

    @classmethod
    def of(cls, background: SplitMedium, x: Array, time: TimeAxis) -> "InTime":
        field = VelocityField.of_medium(background.around(x), np.sort(x), float(time.times[-1]))
        return cls(field, x, time)

    def converted(self, traces: Array, dz: float) -> Array:
        """(..., x, time) from (..., x, nz). It is zero below the last depth."""
        return Warp(self._depths, TimeAxis(traces.shape[-1], dz))(traces)

    def reflectivity(self, for_each_metre: Array, dz: float) -> Array:
        """Likewise, for each sample."""
        return np.asarray(self.converted(for_each_metre, dz) * np.gradient(self._depths, axis=1))

    @cached_property
    def _depths(self) -> Array:
        depths = (linear(self.field.times, self.time.times) @ self.field.depth.T).T
        return np.asarray(depths[np.searchsorted(self.field.x, self.x)])
