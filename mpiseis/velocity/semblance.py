"""How well hyperbolas line up the midpoint gathers at some places along the line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.parallel import Comm, allgather, block, blocks
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shots
from mpiseis.velocity.field import VelocityField

VELOCITIES = np.geomspace(1350, 5500, 118)  # m/s, 1.2% apart: finer than a peak is wide
# The longest offset over V·t₀, for about 30° of incidence. Beyond it, layers bend the moveout away
# from a hyperbola, and the velocity that stacks best is above the RMS one.
APERTURE = 0.55
FEWEST_TRACES = 8  # the nearest, which are used at all times
STEPS_PER_PERIOD = 4  # of vertical time
SAMPLES_PER_PERIOD = 24  # so that the nearest sample will do: its phase is off by 8° at most
PLACES_PER_CABLE = 6
MOST_PLACES = 64
FULL = 0.75  # of the widest range of offsets, which a gather must have
TINY = np.finfo("f4").tiny


@dataclass(frozen=True, eq=False)
class Semblance:
    """Semblance as (velocity, time), at `VELOCITIES` and vertical `times`, under one midpoint.

    `before` is the input's and `after` the primaries'. `power` is that of the primaries' stack,
    and `share` is that over the sum of it and the multiples'. `offsets` is the range that was used
    at each time, as √(longest² − nearest²).
    """

    x: float
    times: Array
    before: Array
    after: Array
    power: Array
    share: Array
    offsets: Array


def places(shots: Shots, comm: Comm) -> tuple[Array, float, float]:
    """Midpoints with nearly full gathers; the width that holds every offset; the longest offset."""
    own = [(s.source_x, *s.offsets[[0, -1]]) for s in shots.own if len(s.traces)]
    x, low, high = np.array(allgather(own, comm)).T
    reach = np.maximum(np.abs(low), np.abs(high))
    width = float(np.median(np.diff(x))) if len(x) > 1 else float(reach[0])
    tried = np.linspace((x + low / 2).min(), (x + high / 2).max(), 16 * MOST_PLACES)
    offsets = 2 * (tried[:, None] - x)
    seen = (offsets >= low - width) & (offsets <= high + width)
    sizes = np.abs(offsets)
    spans = sizes.max(axis=1, where=seen, initial=0) - sizes.min(axis=1, where=seen, initial=1e9)
    full = tried[spans >= FULL * spans.max()]
    count = int(np.clip(PLACES_PER_CABLE * np.ptp(full) / reach.max() + 1, 1, MOST_PLACES))
    chosen = np.linspace(0, len(full) - 1, count) if count > 1 else np.array([len(full) / 2])
    return np.unique(np.round(full[chosen.astype(int)])), width, float(reach.max())


def panels(
    primaries: Shots,
    multiples: Shots,
    x: Array,
    width: float,
    shaped: Callable[[Array], Array],
    period: float,
    guide: VelocityField,
    comm: Comm,
) -> list[Semblance]:
    """On every rank, the panels of the gathers of some `width` around the midpoints `x`.

    `shaped` turns the signature into a short pulse at time zero. The `guide` only limits offsets.
    """
    time, own = primaries.time, block(len(x), comm)
    times = np.arange(0, time.times[-1], period / STEPS_PER_PERIOD)[1:]
    found: list[list[tuple[Array, Array]]] = [[] for _ in x]
    for shot, bounced in zip(primaries, multiples.own, strict=True):
        near = np.abs(shot.midpoints - x[:, None]) <= width / 2
        for place in np.flatnonzero(near.any(axis=1)):
            rows = near[place]
            traces = np.array([shot.traces[rows], bounced.traces[rows]])
            found[place].append((np.abs(shot.offsets[rows]), traces))
    parts, made = comm.alltoall([found[part] for part in blocks(len(x), comm.size)]), []
    for place, speeds, *pieces in zip(x[own], guide.rms(x[own], times), *parts, strict=True):
        if some := [each for piece in pieces for each in piece]:
            offsets, traces = (
                np.concatenate(a, axis=k) for k, a in enumerate(zip(*some, strict=True))
            )
            order = np.argsort(offsets, kind="stable")
            gathers = _analytic(shaped(traces[:, order]), time, period)
            made.append(_panel(place, times, offsets[order], *gathers, APERTURE * speeds * times))
    return allgather(made, comm)


def _analytic(traces: Array, time: TimeAxis, period: float) -> tuple[Array, TimeAxis]:
    """Finely sampled analytic traces, whose power does not oscillate. They end in a zero."""
    length = scipy.fft.next_fast_len(time.samples + time.samples // 8, real=True)
    factor = int(np.ceil(SAMPLES_PER_PERIOD * time.interval / period))
    fine = TimeAxis(factor * time.samples, time.interval / factor, time.start)
    gained = traces * np.maximum(time.times, 0).astype("f4")
    spectra = scipy.fft.rfft(gained / (np.abs(gained).max() + TINY), length)
    analytic = scipy.fft.ifft(spectra, factor * length)[..., : fine.samples] * factor
    analytic[..., -1] = 0
    return analytic, fine


def _panel(
    x: float, times: Array, offsets: Array, gathers: Array, time: TimeAxis, longest: Array
) -> Semblance:
    """`gathers` are the primaries and the multiples by increasing offset."""
    counts = np.maximum(offsets.searchsorted(longest, "right"), min(FEWEST_TRACES, len(offsets)))
    used, starts = np.arange(len(offsets))[:, None] < counts, time.samples * np.arange(len(offsets))
    flat, squares = gathers.reshape(2, -1), (times**2).astype("f4")
    powers, energies = (
        np.empty((3, len(VELOCITIES), len(times))),
        np.empty((2, len(VELOCITIES), len(times))),
    )
    for k, velocity in enumerate(VELOCITIES):
        arrivals = np.sqrt(squares + ((offsets[:, None] / velocity) ** 2).astype("f4"))
        samples = ((arrivals - np.float32(time.start)) / np.float32(time.interval) + 0.5).astype(
            int
        )
        samples[~used | (samples < 0) | (samples >= time.samples)] = time.samples - 1
        after, removed = flat.take(samples + starts[:, None], axis=1)
        stacks = after.sum(axis=0), removed.sum(axis=0)
        powers[:, k] = np.abs([stacks[0] + stacks[1], *stacks]) ** 2
        for kind, values in enumerate((after + removed, after)):
            energies[kind, k] = np.square(values.view("f4")).sum(axis=0).reshape(-1, 2).sum(axis=1)
    powers, energies = (gaussian_filter1d(a, STEPS_PER_PERIOD / 4) for a in (powers, energies))
    # Any traces have a semblance of one over their number, by chance.
    before, after = np.maximum(powers[:2] / (energies + TINY) - 1, 0) / np.maximum(counts - 1, 1)
    share = powers[1] / (powers[1] + powers[2] + TINY)
    spans = np.sqrt(offsets[counts - 1] ** 2 - offsets[0] ** 2)
    return Semblance(float(x), times, before, after, powers[1] / counts**2, share, spans)
