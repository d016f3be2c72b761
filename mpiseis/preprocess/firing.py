"""When each shot was fired, and whether it was at all, from some traces beside its neighbours'.

A late gun delays every offset alike. Structure delays each offset at another shot, since their
midpoints differ. So a delay is the median over offsets, and counts only as far as the near and the
far ones agree on it.
"""

from itertools import compress, pairwise, starmap
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allreduce_sum, block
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

COMPARED = 10  # offsets, from the nearer two thirds of the cable
SAME_OFFSET = 0.3  # of the channels' interval
FEWEST_SHOTS = 12  # that show what is usual
FINER = 4  # times, that a correlation is sampled
ALIKE = 0.6  # the correlation of two traces, below which their lag means nothing
FAINT = 0.3  # of its neighbours' amplitude: a shot that is this weak and unlike them did not fire
# In dominant periods: the scatter that is left alone, and a single shot's delay that is. The first
# leaves an error of 26 dB under the multiples.
STEADY, ON_TIME = 0.008, 0.1
ONSET = 0.1  # of a near trace's peak, at which its first arrival begins
LATEST = 1.0  # periods: a later shot has lost too much of its record to be moved back
AGREEING = 0.75  # the correlation of near and far delays; or the offsets that show one shot's


class Firing(NamedTuple):
    """For all the line's shots: their `delays` in seconds, and which `misfired` or were `late`.

    `signatures` are the cepstra of the filters that turn the commonest signature into theirs.
    """

    delays: Array
    signatures: Array
    misfired: Array
    late: Array


def firing(shots: Shots, comm: Comm) -> Firing:
    """It is the same on every rank."""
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
    traces = np.array(allgather((_at_offsets(shot, offsets, slack) for shot in shots), comm))
    numbers = np.flatnonzero(traces.any(axis=2).sum(axis=1) > COMPARED / 2)
    if len(numbers) < FEWEST_SHOTS:
        return found
    traces = np.gradient(traces[numbers] / np.abs(traces).max(), axis=-1)  # which takes out swell

    sizes = np.linalg.norm(traces, axis=(1, 2))
    faint = sizes < FAINT * median_filter(sizes, AROUND, mode="mirror")
    loud = np.flatnonzero(~faint)
    for shot in np.flatnonzero(faint):
        likeness = _lags(traces[loud[np.abs(loud - shot).argmin()]], traces[shot], time)[1]
        found.misfired[numbers[shot]] = likeness.max() < ALIKE
    numbers, nearest = numbers[loud], traces[loud, 0]
    traces = traces[loud] * time.times  # so that the direct wave counts less

    power = np.square(np.abs(scipy.fft.rfft(traces))).sum(axis=(0, 1))
    period = 1 / np.average(scipy.fft.rfftfreq(time.samples, time.interval), weights=power)
    pairs = list(pairwise(traces))[block(len(traces) - 1, comm)]
    lags, likeness = np.swapaxes(allgather((_lags(*pair, time) for pair in pairs), comm), 0, 1)
    lags = np.ma.array(lags, mask=likeness < ALIKE)
    delays, near, far = map(_delays, (lags, *np.array_split(lags, 2, axis=1)))
    alone = np.array([_delays(each) for each in np.split(lags, COMPARED, axis=1)])
    borne_out = np.mean(np.abs(alone - delays) < np.abs(delays) / 4, axis=0) >= AGREEING
    single = borne_out & (np.abs(delays) > ON_TIME * period)
    # A cable that surges moves all its arrivals too, but its offsets account for that.
    surge = departures(
        np.array(allgather((_surge(shot, offsets) for shot in shots), comm))[numbers]
    )
    near, far = (_without(each * ~single, surge) for each in (near, far))
    uneven = np.median(np.abs(_without(delays, surge))) > STEADY * period and _agree(near, far)
    if uneven:
        delays = _without(_of_first_arrivals(nearest, delays, period, time), surge)
    found.late[numbers] = single & (np.abs(delays) > LATEST * period)
    found.delays[numbers] = delays * (single | uneven) * ~found.late[numbers]

    numbers = numbers[~found.late[numbers]]
    found.signatures[numbers] = _signatures(shots, np.isin(np.arange(count), numbers), slack, comm)
    return found


def _signatures(shots: Shots, sound: Array, slack: float, comm: Comm) -> Array:
    """Of the line's `sound` shots. A rank compares its first one with the last of those before."""
    own = list(compress(shots.own, sound[block(len(sound), comm)]))
    before = comm.exscan(own[-1:], op=lambda earlier, later: later or earlier) or []

    def change(first: Shot, second: Shot) -> Array:
        same = _at_offsets(second, first.offsets, slack / SAME_OFFSET / 2)
        shots.store.release()
        if 2 * same.any(axis=1).sum() < len(same):
            return np.zeros(cepstrum_length(shots.time))
        return change_of_signature(first.traces, same, shots.time)

    changes = np.array(allgather(starmap(change, pairwise(before + own)), comm))
    return signatures_along_line(changes, np.array(allgather((s.source_x for s in own), comm)))


def _of_first_arrivals(nearest: Array, delays: Array, period: float, time: TimeAxis) -> Array:
    """If they agree with the `delays`. No structure bends a direct wave, so its trend is surer."""
    usual = np.median(np.abs(nearest), axis=0)
    onset = time.times[np.argmax(usual > ONSET * usual.max())]
    early = nearest * ramp((onset - time.times) / period + 2.5)
    lags, likeness = _lags(early[:-1], early[1:], time)
    found = _delays(np.ma.array(lags, mask=likeness < ALIKE)[:, None])
    return found if _agree(found, delays) else delays


def _surge(shot: Shot, offsets: Array) -> float:
    """By how much a shot's receivers lie off the usual `offsets`, in metres."""
    if not len(shot.traces):
        return 0.0
    off = shot.offsets - offsets[:, None]
    return float(np.median(off[np.arange(len(offsets)), np.abs(off).argmin(axis=1)]))


def _without(delays: Array, surge: Array) -> Array:
    """Less the part that goes with the `surge`, at no more than the water's slowness."""
    slowness = delays @ surge / (surge @ surge or 1)
    return np.asarray(delays - surge * np.clip(slowness, -1 / WATER_VELOCITY, 1 / WATER_VELOCITY))


def _agree(first: Array, second: Array) -> bool:
    return bool(first @ second > AGREEING * np.linalg.norm(first) * np.linalg.norm(second))


def _delays(lags: Array) -> Array:
    """Each shot's, from the (pair of shots, offset) lags that are not masked."""
    return departures(np.cumsum([0, *np.ma.median(lags, axis=1).filled(0)]))


def _at_offsets(shot: Shot, offsets: Array, slack: float) -> Array:
    """(offset, time), and zero where the shot has no such trace."""
    if not len(shot.traces):
        return np.zeros((len(offsets), shot.traces.shape[1]), "f4")
    distances = np.abs(shot.offsets - offsets[:, None])
    return shot.traces[distances.argmin(axis=1)] * (distances.min(axis=1) <= slack)[:, None]


def _lags(first: Array, second: Array, time: TimeAxis) -> tuple[Array, Array]:
    """By how much each trace of the second gather is late, and their correlation at that lag."""
    length = 2 * time.samples
    before, after = scipy.fft.rfft([first, second], length)
    fine = FINER * scipy.fft.irfft(after * before.conj(), FINER * length)
    fine /= np.prod(np.linalg.norm([first, second], axis=2), axis=0)[:, None] + 1e-30
    fine, rows = scipy.fft.fftshift(fine, axes=1), np.arange(len(first))
    peaks = fine[:, 1:-1].argmax(axis=1) + 1
    steps = peaks + parabolic_peak(*(fine[rows, peaks + k] for k in (-1, 0, 1)))
    return (steps / FINER - time.samples) * time.interval, fine[rows, peaks]
