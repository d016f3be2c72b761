"""Shot timing errors, misfires and signature changes, from comparing neighbouring shots.

A late gun delays every offset alike. Structure delays each offset at a different shot, since their
midpoints differ. So a shot's delay is the median over offsets, and is accepted only if the near and
the far offsets agree on it.
"""

from itertools import compress, pairwise, starmap
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from mpiseis.common import Array
from mpiseis.parallel import (
    Comm,
    agreed,
    allgather,
    allgather_rows,
    allreduce_max,
    allreduce_sum,
    block,
    blocks,
    borrow,
)
from mpiseis.preprocess.sample import shown
from mpiseis.preprocess.signatures import (
    cepstrum_length,
    change_of_signature,
    signatures_along_line,
)
from mpiseis.signal import ramp
from mpiseis.signal.traces import parabolic_peak
from mpiseis.signal.trend import AROUND, departures
from mpiseis.survey import WATER_VELOCITY, Shot, Shots, TimeAxis
from mpiseis.survey.line import nearest_station

COMPARED = 10  # offsets, from the nearer two thirds of the cable
SAME_OFFSET = 0.3  # of the channels' interval
FEWEST_SHOTS = 12  # needed to tell the usual timing
USUAL_SHOTS = 400  # at most this many shots are used to find the usual first arrival
OVERSAMPLING = 4  # the oversampling of a cross-correlation
ALIKE = 0.6  # the correlation of two traces, below which their lag means nothing
FAINT = 0.3  # of its neighbours' amplitude: a shot that is this weak and unlike them did not fire
# The timing errors that are left uncorrected, in dominant periods: the scatter of all shots, and
# the delay of a single one. That scatter leaves an error 26 dB below the multiples.
STEADY, ON_TIME = 0.008, 0.1
ONSET = 0.1  # of a near trace's peak, at which its first arrival begins
LATEST = 1.0  # periods: a later shot has lost too much of its record to be moved back
AGREEING = 0.75  # least correlation of near and far delays, and least share of offsets that agree


class Firing(NamedTuple):
    """For all the line's shots: their `delays` in seconds, and which `misfired` or were `late`.

    `signatures` are the cepstra of the filters that turn the commonest signature into theirs.
    """

    delays: Array
    signatures: Array
    misfired: Array
    late: Array


def firing(shots: Shots, comm: Comm) -> Firing:
    """Find the faults of all the line's shots. Every rank gets the same result."""
    time, usual = shots.time, shown(shots, comm)
    count = allreduce_sum(len(shots.own), comm)
    found = Firing(
        np.zeros(count), np.zeros((count, cepstrum_length(time))), *np.zeros((2, count), bool)
    )
    if count < FEWEST_SHOTS or len(usual.traces) < 1.5 * COMPARED:
        return found
    offsets = usual.offsets[np.argsort(np.abs(usual.offsets), kind="stable")]
    offsets = offsets[np.linspace(0, len(offsets) * 2 // 3, COMPARED, dtype=int)]
    slack = SAME_OFFSET * np.median(np.diff(usual.receiver_x))
    compared = _CommonOffsets(shots, offsets, slack, count, comm)
    if len(numbers := compared.numbers) < FEWEST_SHOTS:
        return found

    sizes = compared.sizes
    is_faint = sizes < FAINT * median_filter(sizes, AROUND, mode="mirror")
    faint, numbers = numbers[is_faint], numbers[~is_faint]
    beside = numbers[nearest_station(numbers, faint)]
    found.misfired[faint] = compared.lags(beside, faint, 1.0)[1].max(axis=1) < ALIKE

    period = compared.period(numbers)
    # With a gain, so that the direct wave counts less.
    lags, correlation = compared.lags(numbers[:-1], numbers[1:], time.times)
    lags = np.ma.array(lags, mask=correlation < ALIKE)
    series = [lags, *np.array_split(lags, 2, axis=1), *np.split(lags, COMPARED, axis=1)]
    shared = np.reshape(list(map(_delays, series[block(len(series), comm)])), (-1, len(numbers)))
    (delays, near, far), alone = np.split(allgather_rows(shared, comm), [3])
    confirmed = np.mean(np.abs(alone - delays) < np.abs(delays) / 4, axis=0) >= AGREEING
    single = confirmed & (np.abs(delays) > ON_TIME * period)
    # A cable that surges moves all its arrivals too, but its offsets account for that.
    surge = departures(
        np.array(allgather((_surge(shot, offsets) for shot in shots), comm))[numbers]
    )
    near, far = (_without(each * ~single, surge) for each in (near, far))
    uneven = np.median(np.abs(_without(delays, surge))) > STEADY * period and _agree(near, far)
    if uneven := agreed(uneven, comm):
        delays = _without(_of_first_arrivals(compared, numbers, delays, period), surge)
    found.late[numbers] = single & (np.abs(delays) > LATEST * period)
    found.delays[numbers] = delays * (single | uneven) * ~found.late[numbers]

    numbers = numbers[~agreed(found.late, comm)[numbers]]
    found.signatures[numbers] = _signatures(shots, np.isin(np.arange(count), numbers), slack, comm)
    return agreed(found, comm)


class _CommonOffsets:
    """Each rank's shots at a few common offsets, differentiated to suppress swell noise.

    `numbers` are the line's shots that have most of those offsets, and `sizes` their amplitudes.
    """

    def __init__(self, shots: Shots, offsets: Array, slack: float, count: int, comm: Comm) -> None:
        self.time, self._count, self._comm, self._store = shots.time, count, comm, shots.store
        self._own = block(count, comm)
        traces = np.zeros((len(shots.own), COMPARED, shots.time.samples), "f4")
        for gather, shot in zip(traces, shots, strict=True):
            gather[:] = _at_offsets(shot, offsets, slack)
        full = allgather_rows(traces.any(axis=2).sum(axis=1) > COMPARED / 2, comm)
        peak = allreduce_max(float(np.abs(traces).max(initial=0)), comm)
        self._traces = np.gradient(traces / np.float32(peak or 1), axis=-1)
        self.numbers = np.flatnonzero(full)
        self.sizes = allgather_rows(np.linalg.norm(self._traces, axis=(1, 2)), comm)[full]

    def period(self, numbers: Array) -> float:
        """The dominant period of some shots, after a gain by t."""
        spectra = (scipy.fft.rfft(each * self.time.times) for each in self._held(numbers))
        hz = scipy.fft.rfftfreq(self.time.samples, self.time.interval)
        power = sum((np.square(np.abs(each)).sum(axis=0) for each in spectra), np.zeros(len(hz)))
        return float(1 / np.average(hz, weights=allreduce_sum(power, self._comm)))

    def usual_nearest(self, numbers: Array) -> Array:
        """The median absolute value, at each time, of some shots' nearest traces."""
        some = numbers[:: -(-len(numbers) // USUAL_SHOTS)]
        return np.median(allgather_rows(np.abs(self._held(some)[:, 0]), self._comm), axis=0)

    def lags(
        self, first: Array, second: Array, gain: Array | float, offsets: int = COMPARED
    ) -> tuple[Array, Array]:
        """The (pair, offset) `_lags` of the `second` shots, which increase, behind the `first`."""
        comm, shapes = self._comm, [self._traces.shape[1:]] * self._count
        parts = blocks(self._count, comm.size)
        pairs = [slice(*second.searchsorted([part.start, part.stop])) for part in parts]
        needs = [np.unique(first[each]) for each in pairs]
        borrowed = borrow(self._traces, needs, shapes, comm, self._store)
        held = dict(zip(needs[comm.rank], borrowed, strict=True))
        found = [
            _lags(held[earlier][:offsets] * gain, later[:offsets] * gain, self.time)
            for earlier, later in zip(first[pairs[comm.rank]], self._held(second), strict=True)
        ]
        own = np.array(found, float).reshape(-1, 2, offsets)
        lags, correlation = allgather_rows(own, comm).swapaxes(0, 1)
        return lags, correlation

    def _held(self, numbers: Array) -> Array:
        own = self._own
        return self._traces[numbers[(numbers >= own.start) & (numbers < own.stop)] - own.start]


def _signatures(shots: Shots, sound: Array, slack: float, comm: Comm) -> Array:
    """The signature changes of the `sound` shots. Each is compared with the one before it."""
    own = list(compress(shots.own, sound[block(len(sound), comm)]))
    before = comm.exscan(own[-1:], op=lambda earlier, later: later or earlier) or []

    def change(first: Shot, second: Shot) -> Array:
        same = _at_offsets(second, first.offsets, slack / SAME_OFFSET / 2)
        shots.store.release()
        if 2 * same.any(axis=1).sum() < len(same):
            return np.zeros(cepstrum_length(shots.time))
        return change_of_signature(first.traces, same, shots.time)

    changes = np.array(list(starmap(change, pairwise(before + own))), float)
    changes = allgather_rows(changes.reshape(-1, cepstrum_length(shots.time)), comm)
    return signatures_along_line(changes, np.array(allgather((s.source_x for s in own), comm)))


def _of_first_arrivals(
    compared: _CommonOffsets, numbers: Array, delays: Array, period: float
) -> Array:
    """Prefer the direct wave's delays, which structure cannot bias, if they agree with `delays`."""
    usual, times = compared.usual_nearest(numbers), compared.time.times
    early = ramp((times[np.argmax(usual > ONSET * usual.max())] - times) / period + 2.5)
    lags, correlation = compared.lags(numbers[:-1], numbers[1:], early, offsets=1)
    found = _delays(np.ma.array(lags, mask=correlation < ALIKE))
    return found if _agree(found, delays) else delays


def _surge(shot: Shot, offsets: Array) -> float:
    """By how much a shot's receivers lie off the usual `offsets`, in metres."""
    if not len(shot.traces):
        return 0.0
    off = shot.offsets - offsets[:, None]
    return float(np.median(off[np.arange(len(offsets)), np.abs(off).argmin(axis=1)]))


def _without(delays: Array, surge: Array) -> Array:
    """Remove the part of the delays that the cable's `surge` explains, within water's slowness."""
    slowness = delays @ surge / (surge @ surge or 1)
    return np.asarray(delays - surge * np.clip(slowness, -1 / WATER_VELOCITY, 1 / WATER_VELOCITY))


def _agree(first: Array, second: Array) -> bool:
    return bool(first @ second > AGREEING * np.linalg.norm(first) * np.linalg.norm(second))


def _delays(lags: Array) -> Array:
    """Each shot's delay, from the unmasked (pair of shots, offset) lags."""
    return departures(np.cumsum([0, *np.ma.median(lags, axis=1).filled(0)]))


def _at_offsets(shot: Shot, offsets: Array, slack: float) -> Array:
    """A shot's traces at these offsets, as (offset, time), and zero where it has none."""
    if not len(shot.traces):
        return np.zeros((len(offsets), shot.traces.shape[1]), "f4")
    distances = np.abs(shot.offsets - offsets[:, None])
    return shot.traces[distances.argmin(axis=1)] * (distances.min(axis=1) <= slack)[:, None]


def _lags(first: Array, second: Array, time: TimeAxis) -> tuple[Array, Array]:
    """By how much each trace of the second gather is late, and their correlation at that lag."""
    length = 2 * time.samples
    before, after = scipy.fft.rfft([first, second], length)
    fine = OVERSAMPLING * scipy.fft.irfft(after * before.conj(), OVERSAMPLING * length)
    fine /= np.prod(np.linalg.norm([first, second], axis=2), axis=0)[:, None] + 1e-30
    fine, rows = scipy.fft.fftshift(fine, axes=1), np.arange(len(first))
    peaks = fine[:, 1:-1].argmax(axis=1) + 1
    steps = peaks + parabolic_peak(*(fine[rows, peaks + k] for k in (-1, 0, 1)))
    return (steps / OVERSAMPLING - time.samples) * time.interval, fine[rows, peaks]
