"""Moveout-corrected stacks and gathers."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mpiseis.common.brief import brief
from mpiseis.parallel import Comm, allgather, allreduce_max, allreduce_sum
from mpiseis.signal.sinc import Warp
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.survey.shots import Shot, Shots
from mpiseis.velocity.field import VelocityField, along

MOST_STRETCH = 1.5  # the recorded time over the corrected one, beyond which samples are muted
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

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> one, traces = np.ones(1), np.ones((1, 3))
    >>> api.Stacks(one, one, one, api.TimeAxis(3, 0.004), traces, traces / 2).input.tolist()
    [[1.5, 1.5, 1.5]]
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
    phase = np.angle(
        allreduce_sum(np.exp(2j * np.pi * x / step).sum(), comm)
    )  # of the usual midpoint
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
    limit = np.iinfo(int).max
    first, last = (
        -allreduce_max(-own.min(initial=limit), comm),
        allreduce_max(own.max(initial=-limit), comm),
    )
    numbers = np.arange(first, last + 1)
    slowness = (1 / field.rms(field.x, time.times)).astype("f4")
    sums = np.zeros((3, len(numbers), time.samples), "f4")
    for shot, bounced in zip(primaries, multiples.own, strict=True):
        if not len(shot.traces):
            continue
        under = along(shot.midpoints, field.x, slowness)
        corrected = _corrected(shot, bounced, under, delay, recorded, time)
        for trace, row in enumerate(cdps.at(shot.midpoints) - first):
            sums[:, row] += corrected[:, trace]
    sums = allreduce_sum(sums, comm)
    fold = allreduce_sum(np.bincount(own - first, minlength=len(numbers)), comm)
    return Stacks(numbers, cdps.x(numbers), fold, time, *(sums[:2] / np.maximum(sums[2], 1)))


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
    """On every rank, the gathers of some `width` around the midpoints `x`, as they are stacked.

    Each is the primaries and the multiples as (2, trace, time), by increasing offset.
    """
    own, slowness = [], 1 / field.rms(x, time.times)
    for shot, bounced in zip(primaries.own, multiples.own, strict=True):
        for place, rows in enumerate(np.abs(shot.midpoints - x[:, None]) <= width / 2):
            if rows.any():
                near = shot.only(rows)
                both = _corrected(
                    near, bounced.only(rows), slowness[place], delay, primaries.time, time
                )
                own += [(place, abs(h), both[:2, k]) for k, h in enumerate(near.offsets)]
    traces = sorted(allgather(own, comm), key=lambda each: each[:2])
    return [
        np.stack([trace for *_, trace in gather], axis=1)
        for _, gather in groupby(traces, lambda each: each[0])
    ]


def _corrected(
    shot: Shot, bounced: Shot, slowness: Array, delay: float, recorded: TimeAxis, time: TimeAxis
) -> Array:
    """Both shots' traces on the vertical `time`, and which of their samples are not muted."""
    times = np.hypot(time.times, shot.offsets[:, None] * slowness)
    live = (times <= MOST_STRETCH * time.times) & (times + delay <= recorded.times[-1])
    correct = Warp(times + delay, recorded)
    return np.array([correct(shot.traces) * live, correct(bounced.traces) * live, live])
