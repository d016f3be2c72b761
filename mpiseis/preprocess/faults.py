"""Finding what is wrong with recorded traces, by comparing each with its neighbours."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d

from mpiseis.kernels import delay
from mpiseis.survey import FEWEST_SAMPLES, WATER_VELOCITY, Array, TimeAxis
from mpiseis.survey.shots import Shot

SPIKE = 5.0  # times all that is around it; band-limited waves stay under 3 up to 0.8 of Nyquist
SPIKE_REACH = 6  # samples
NEIGHBOURS = 21  # traces, of which two patches of swell are still fewer than half
LEVEL_NEIGHBOURS = 7
NOISY = 3.0  # times the neighbours' floor
AUDIBLE = 0.25  # of the neighbours' whole amplitude: a lower floor does no harm
SWELL_HZ = 9.0  # below which swell lies, and little signal
FLOOR_SECONDS = 0.3  # the window of a floor: a period or two of swell
HEARD = 0.7  # of the record: a trace that the water's waves reach later holds too little to judge
NEAR_FIELD = 3  # intervals from the source, within which a trace is unlike its neighbours


def spikes(traces: Array) -> Array:
    """The samples that stand far above those around them, on their own trace and the next ones."""
    if len(traces) < 2:
        return np.zeros(traces.shape, bool)
    sizes = np.abs(traces)
    found = sizes > SPIKE * np.sqrt(np.square(traces, dtype=float).mean())
    around = np.ones((3, 2 * SPIKE_REACH + 1), bool)
    around[1, SPIKE_REACH - 1 : SPIKE_REACH + 2] = False  # a spike may have been filtered a little
    rows, times = np.nonzero(found)
    windows = sliding_window_view(np.pad(sizes, [(1, 1), (SPIKE_REACH,) * 2]), around.shape)
    found[rows, times] = sizes[rows, times] > SPIKE * windows[rows, times][:, around].max(axis=1)
    return found


@dataclass(frozen=True, eq=False)
class Symptoms:
    """For each trace of a shot: how it compares with its neighbours. NaN is where nothing tells.

    `noisy` traces have noise from end to end. `level` is the logarithm of the amplitude, and
    `excess` that less the neighbours'. `likeness` is the correlation with the trace before.
    """

    noisy: Array
    level: Array
    excess: Array
    likeness: Array

    @classmethod
    def of(cls, shot: Shot, time: TimeAxis) -> "Symptoms":
        count = len(shot.traces)
        noisy, (level, excess, likeness) = np.zeros(count, bool), np.full((3, count), np.nan)
        interval = float(np.median(np.diff(shot.receiver_x))) if count > NEAR_FIELD else 0.0
        away, heard = np.abs(shot.offsets), HEARD * WATER_VELOCITY * time.times[-1]
        rows = np.flatnonzero((away >= NEAR_FIELD * interval) & (away <= heard))
        if not interval or len(rows) < NEIGHBOURS // 2 or time.samples < FEWEST_SAMPLES:
            return cls(noisy, level, excess, likeness)
        traces = shot.traces[rows] / np.abs(shot.traces).max()
        spectra, hz = scipy.fft.rfft(traces), scipy.fft.rfftfreq(time.samples, time.interval)
        swell = np.exp(-((hz / SWELL_HZ) ** 4)).astype("f4")
        whole = median_filter(traces.std(axis=1), NEIGHBOURS, mode="mirror")
        for band in (traces, scipy.fft.irfft(spectra * swell, time.samples)):
            floor = _floor(band, time)
            noisy[rows] |= floor > np.maximum(NOISY * _around(floor), AUDIBLE * whole)

        rows, spectra = rows[~noisy[rows]], spectra[~noisy[rows]] * (1 - swell)
        logs = np.log(np.linalg.norm(spectra, axis=1) + np.finfo("f4").tiny)
        level[rows] = logs + np.log(np.abs(shot.traces).max())
        # The direct wave makes the nearest trace the strongest by far, so ends are not judged.
        excess[rows] = logs - median_filter(logs, LEVEL_NEIGHBOURS, mode="nearest")
        likeness[rows[1:]] = _likeness(spectra, hz, shot.offsets[rows], interval)
        return cls(noisy, level, excess, likeness)


def _around(values: Array) -> Array:
    """The median of the nearest traces. At the ends, mirrored ones would count swell twice."""
    half = min(NEIGHBOURS, len(values) - 1) // 2
    return np.pad(np.median(sliding_window_view(values, 2 * half + 1), axis=1), half, "edge")


def _floor(traces: Array, time: TimeAxis) -> Array:
    """The amplitude in each trace's quieter windows."""
    length = int(np.clip(FLOOR_SECONDS / time.interval, 2, time.samples // 4))
    centred = traces - traces.mean(axis=1, keepdims=True)
    power = uniform_filter1d(np.square(centred), length)[:, :: length // 2]
    return np.sqrt(np.maximum(np.quantile(power, 0.2, axis=1), 0))


def _likeness(spectra: Array, hz: Array, offsets: Array, interval: float) -> Array:
    """Of successive traces that are near each other, at frequencies that cannot alias.

    The further one is late by up to their distance over the water's velocity. Half is taken out.
    """
    apart, lags = np.diff(offsets)[:, None], np.diff(np.abs(offsets))[:, None] / WATER_VELOCITY
    kept = np.exp(-np.square(np.square(np.square(hz * apart / WATER_VELOCITY / 0.4)))).astype("f4")
    before, after = spectra[:-1] * kept * delay(np.pi * hz * lags), spectra[1:] * kept
    norms = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1) + np.finfo(float).tiny
    correlations = (before.conj() * after).real.sum(axis=1) / norms
    return np.where(apart[:, 0] < 2.5 * interval, correlations, np.nan)
