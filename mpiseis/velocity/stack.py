"""Moveout-corrected stacks."""

from dataclasses import dataclass

import numpy as np

from mpiseis.parallel import Comm, largest, total
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.survey.shots import Shots
from mpiseis.transforms.warp import Warp
from mpiseis.velocity.field import VelocityField, along

MOST_STRETCH = 1.5  # the recorded time over the corrected one, beyond which samples are muted
FINEST_BIN = 1 / 16  # of the receiver interval: finer numbers are coordinates, not bins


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

    @property
    def input(self) -> Array:
        """The stack of the input less its direct wave."""
        return self.primaries + self.multiples


def bins(stated: CdpNumbers | None, shots: Shots, interval: float, comm: Comm) -> CdpNumbers:
    """The `stated` CDPs, or else bins of half a receiver `interval` that count from 1."""
    if stated and abs(stated.step) >= FINEST_BIN * interval:
        return stated
    step, x = interval / 2, np.concatenate([np.empty(0), *(s.midpoints for s in shots.own)])
    phase = np.angle(total(np.exp(2j * np.pi * x / step).sum(), comm))  # of the usual midpoint
    centred = CdpNumbers(round(step * phase / (2 * np.pi), 3), step)
    first = centred.at(np.array(-largest(-x.min(initial=np.inf), comm)))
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
    first, last = -largest(-own.min(initial=limit), comm), largest(own.max(initial=-limit), comm)
    numbers, vertical = np.arange(first, last + 1), time.times
    slowness = (1 / field.rms(field.x, vertical)).astype("f4")
    sums = np.zeros((3, len(numbers), time.samples), "f4")
    for shot, bounced in zip(primaries, multiples.own, strict=True):
        if not len(shot.traces):
            continue
        times = np.hypot(vertical, shot.offsets[:, None] * along(shot.midpoints, field.x, slowness))
        live = (times <= MOST_STRETCH * vertical) & (times + delay <= recorded.times[-1])
        correct = Warp(times + delay, recorded)
        corrected = np.array([correct(shot.traces) * live, correct(bounced.traces) * live, live])
        for trace, row in enumerate(cdps.at(shot.midpoints) - first):
            sums[:, row] += corrected[:, trace]
    sums = total(sums, comm)
    fold = total(np.bincount(own - first, minlength=len(numbers)), comm)
    return Stacks(numbers, cdps.x(numbers), fold, time, *(sums[:2] / np.maximum(sums[2], 1)))
