"""Finding what is wrong with recorded traces, by comparing each with its neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, percentile_filter, uniform_filter1d

from mpiseis.common import Array
from mpiseis.kernels import delay
from mpiseis.parallel import Comm, allgather_rows, block
from mpiseis.signal.trend import AROUND, departures
from mpiseis.survey import FEWEST_SAMPLES, WATER_VELOCITY, Shot, Shots, TimeAxis

SPIKE = 5.0  # times the samples around it; signal stays under 3 up to 0.8 of Nyquist
SPIKE_REACH = 6  # samples
NEIGHBOURS = 21  # traces, of which two patches of swell are still fewer than half
LEVEL_NEIGHBOURS = 7
NOISY = 3.0  # times the neighbours' noise floor
HARMLESS = 0.25  # of the neighbours' RMS amplitude: a lower noise floor does no harm
SWELL_HZ = 9.0  # below which swell lies, and little signal
FLOOR_SECONDS = 0.3  # the window for the noise floor: a period or two of swell
LATEST_ARRIVAL = 0.7  # of the record: a trace with a later direct wave holds too little to test
NEAR_FIELD = 3  # intervals from the source, within which a trace is unlike its neighbours
FEWEST_SHOTS = 4  # in which a channel must be seen, for its faults to be told from the earth's
OFF_CHANNEL = np.log(1.35)  # from its neighbours; sound hydrophones differ by a few per cent
UNEVEN_CABLE = 0.07  # the median second difference of log amplitudes that scatter by 4%
SILENT = np.log(10)  # below its neighbours: a channel that weak has lost its hydrophones
OFF_SHOT = np.log(1.12)  # from those around it; the earth changes a gather's amplitude more slowly
OPPOSED = -0.3  # the correlation of neighbours below which one is reversed
LOST = 1.6  # a gap of more than this many shot intervals means that shots are missing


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


def _statistics(shot: Shot, time: TimeAxis) -> Array:
    """The (6, trace) values of one shot in a `TraceTable`, from `noisy` to `tail`."""
    count = len(shot.traces)
    noisy, measures = np.zeros(count, bool), np.full((5, count), np.nan)
    level, excess, correlation, balanced, tail = measures
    interval = float(np.median(np.diff(shot.receiver_x))) if count > NEAR_FIELD else 0.0
    away, furthest = np.abs(shot.offsets), LATEST_ARRIVAL * WATER_VELOCITY * time.times[-1]
    rows = np.flatnonzero((away >= NEAR_FIELD * interval) & (away <= furthest))
    if not interval or len(rows) < NEIGHBOURS // 2 or time.samples < FEWEST_SAMPLES:
        return np.vstack([noisy, measures])
    tails = shot.traces[away <= furthest, time.samples // 2 :].std(axis=1, dtype=float)
    rounding = 1e-3 * np.median(shot.traces.std(axis=1, dtype=float))  # a floor for synthetics
    tail[away <= furthest] = np.log(tails + rounding + np.finfo(float).tiny)
    traces = shot.traces[rows] / np.abs(shot.traces).max()
    spectra, hz = scipy.fft.rfft(traces), scipy.fft.rfftfreq(time.samples, time.interval)
    swell = np.exp(-((hz / SWELL_HZ) ** 4)).astype("f4")
    whole = median_filter(traces.std(axis=1), NEIGHBOURS, mode="mirror")
    for band in (traces, scipy.fft.irfft(spectra * swell, time.samples)):
        floor = _noise_floor(band, time)
        noisy[rows] |= floor > np.maximum(NOISY * _around(floor), HARMLESS * whole)

    rows, spectra = rows[~noisy[rows]], spectra[~noisy[rows]] * (1 - swell)
    logs = np.log(np.linalg.norm(spectra, axis=1) + np.finfo("f4").tiny)
    level[rows] = logs + np.log(np.abs(shot.traces).max())
    # The direct wave makes the nearest trace the strongest by far, so ends are not judged.
    excess[rows] = logs - median_filter(logs, LEVEL_NEIGHBOURS, mode="nearest")
    balanced[rows] = level[rows] - logs + _mean_level(scipy.fft.irfft(spectra, time.samples))
    correlation[rows[1:]] = _neighbour_correlations(spectra, hz, shot.offsets[rows], interval)
    return np.vstack([noisy, measures])


def _around(values: Array) -> Array:
    """The median of the nearest traces. At the ends, mirrored ones would count swell twice."""
    half = min(NEIGHBOURS, len(values) - 1) // 2
    return np.pad(np.median(sliding_window_view(values, 2 * half + 1), axis=1), half, "edge")


def _mean_level(traces: Array) -> Array:
    """The mean logarithm of each trace's amplitude, over ten overlapping windows."""
    windows = np.exp(-np.square(np.linspace(0, 10, traces.shape[1])[:, None] - np.arange(1, 11)))
    return np.log(np.square(traces) @ windows + np.finfo(float).tiny).mean(axis=1) / 2


def _noise_floor(traces: Array, time: TimeAxis) -> Array:
    """The amplitude in each trace's quieter windows."""
    length = int(np.clip(FLOOR_SECONDS / time.interval, 2, time.samples // 4))
    centred = traces - traces.mean(axis=1, keepdims=True)
    power = uniform_filter1d(np.square(centred), length)[:, :: length // 2]
    return np.sqrt(np.maximum(np.quantile(power, 0.2, axis=1), 0))


def _neighbour_correlations(spectra: Array, hz: Array, offsets: Array, interval: float) -> Array:
    """The correlations of adjacent traces, at frequencies that are not spatially aliased.

    The further trace is late by up to their distance over the water velocity. Half of that delay is
    removed first.
    """
    apart, lags = np.diff(offsets)[:, None], np.diff(np.abs(offsets))[:, None] / WATER_VELOCITY
    kept = np.exp(-np.square(np.square(np.square(hz * apart / WATER_VELOCITY / 0.4)))).astype("f4")
    before, after = spectra[:-1] * kept * delay(np.pi * hz * lags), spectra[1:] * kept
    norms = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1) + np.finfo("f4").tiny
    correlations = (before.conj() * after).real.sum(axis=1) / norms
    return np.where(apart[:, 0] < 2.5 * interval, correlations, np.nan)


@dataclass(frozen=True, eq=False)
class TraceTable:
    """How each trace of the line compares with its neighbours, as (shot, channel); NaN if unknown.

    `noisy` traces have noise from end to end. `level` is the log amplitude, and `excess` is that
    less the neighbours'. `balanced` is the log amplitude with all times weighted alike, so that no
    single event decides it. `correlation` is with the trace before. `tail` is the log amplitude of
    the record's second half, which is measured at the nearest offsets too.
    """

    channels: Array
    labels: Array
    source_x: Array
    offsets: Array
    noisy: Array
    level: Array
    excess: Array
    correlation: Array
    balanced: Array
    tail: Array

    @classmethod
    def of(cls, shots: Shots, examine: bool, comm: Comm) -> "TraceTable":
        """Measure all ranks' shots. Without `examine`, the table holds their geometry alone."""
        numbers = np.concatenate([np.empty(0, int), *(shot.channels for shot in shots.own)])
        channels = np.unique(allgather_rows(np.unique(numbers), comm))
        own = np.full((len(shots.own), 7, len(channels)), np.nan, "f4")
        for values, shot in zip(own, shots, strict=True):
            columns = channels.searchsorted(shot.channels)
            values[0, columns] = shot.offsets
            if examine and len(shot.traces):
                values[1:, columns] = _statistics(shot, shots.time)
        table = allgather_rows(own, comm).swapaxes(0, 1)
        labels = allgather_rows(np.array([shot.label for shot in shots.own], int), comm)
        source_x = allgather_rows(np.array([shot.source_x for shot in shots.own], float), comm)
        return cls(channels, labels, source_x, table[0], table[1] == 1, *table[2:])

    @property
    def present(self) -> Array:
        return np.isfinite(self.offsets)

    def columns(self, shot: Shot) -> Array:
        return self.channels.searchsorted(shot.channels)

    def bad_channels(self) -> Array:
        """Which channels are noisy in most shots."""
        return self.noisy.sum(axis=0) > np.maximum(self.present.sum(axis=0) / 2, FEWEST_SHOTS - 1)

    def silent_channels(self) -> Array:
        """Which channels record no reflections, even if they are adjacent or at the cable's end.

        They are dead but for noise, or are auxiliaries such as a time break or near-field
        hydrophone.
        """
        silent = np.zeros(len(self.channels), bool)
        # Tails can grow steeply along the cable, and only their median follows a slope.
        for levels, percentile in (_medians(self.level), 60), (_medians(self.tail), 50):
            if len(known := np.flatnonzero(np.isfinite(levels))):
                width = 2 * LEVEL_NEIGHBOURS + 1
                around = percentile_filter(levels[known], percentile, width, mode="mirror")
                silent[known] |= levels[known] < around - SILENT
        return silent

    def gains(self) -> Array:
        """The factor that brings each channel into line with its neighbours."""
        excess, correlation = _medians(self.excess), _medians(self.correlation)
        gains = np.where(np.abs(excess) > OFF_CHANNEL, np.exp(-excess), 1.0)
        # Polarity changes where adjacent traces correlate negatively. Most channels are right.
        order = self._along_cable[np.isfinite(excess[self._along_cable])]
        turns, unknown = correlation[order] < OPPOSED, ~(np.abs(correlation[order]) > -OPPOSED)
        # A single reversed channel beside a gap shows one polarity change. The gap hides the other.
        lone = turns & ~np.roll(turns, 1) & ~np.roll(turns, -1)
        after = np.roll(lone, 1) & unknown
        turns |= after | (np.roll(lone & ~np.roll(after, -1), -1) & unknown)
        signs = np.cumprod(np.where(turns, -1, 1))
        gains[order] *= signs if signs.sum() >= 0 else -signs
        return gains

    def sensitivities(self, silent: Array) -> Array:
        """Each channel's amplitude over the cable's trend, or 1 if the channels scatter little."""
        levels, found = _medians(self.balanced), np.ones(len(self.channels))
        order = self._along_cable[(np.isfinite(levels) & ~silent)[self._along_cable]]
        if len(order) > NEIGHBOURS and np.median(np.abs(np.diff(levels[order], 2))) > UNEVEN_CABLE:
            found[order] = np.exp(departures(levels[order]))
        return found

    @cached_property
    def _along_cable(self) -> Array:
        """The channels' order: by position on a fixed spread, and by offset on a towed one."""
        places = self.offsets + self.source_x[:, None]
        steadier = min(places, self.offsets, key=lambda x: np.nansum(np.abs(np.diff(x, axis=0))))
        return np.argsort(_medians(steadier, 1))

    def strengths(self, comm: Comm) -> Array:
        """Each shot's amplitude over that of the shots around it, or 1 where that is near 1."""
        steps = np.zeros(len(self.labels))
        known = np.flatnonzero(np.isfinite(self.level).any(axis=1))
        if len(known) < AROUND:
            return np.exp(steps)
        pairs = np.column_stack([known[:-1], known[1:]])[block(len(known) - 1, comm)]
        changes = allgather_rows(np.array([self._step(*pair) for pair in pairs], float), comm)
        levels = np.cumsum([0, *changes])
        excess = levels - median_filter(levels, AROUND, mode="nearest")
        off = np.abs(excess) > OFF_SHOT
        if off.mean() > 0.1:  # all are uneven, and then a median is too rough a trend
            excess = departures(levels)
            off[:] = True
        steps[known] = excess * off
        return np.exp(steps)

    def _step(self, first: int, second: int) -> float:
        """The change in level from one shot to another, at the same offsets."""
        (x, before), (places, after) = (
            (self.offsets[shot, known], self.level[shot, known])
            for shot in (first, second)
            for known in [np.isfinite(self.level[shot])]
        )
        order = np.argsort(x)
        changes = after - np.interp(places, x[order], before[order], np.nan, np.nan)
        changes = changes[np.isfinite(changes)]
        return float(np.median(changes)) if len(changes) else 0.0

    def dead_channels(self) -> Array:
        """The channel numbers within the cable's range that no shot has."""
        expected = np.arange(self.channels[0], self.channels[-1])
        sparse = len(expected) >= 2 * len(self.channels)
        return expected[:0] if sparse else np.setdiff1d(expected, self.channels)

    def lost_shots(self) -> int:
        """How many shots are missing, judging by the gaps between the others."""
        gaps = np.diff(self.source_x[self.present.any(axis=1)])
        ratios = gaps / np.median(gaps) if len(gaps) else gaps
        return int((ratios.round() - 1)[ratios > LOST].sum())


def _medians(values: Array, fewest: int = FEWEST_SHOTS) -> Array:
    """The median of each column's finite values, or NaN where there are too few."""
    enough, medians = np.isfinite(values).sum(axis=0) >= fewest, np.full(values.shape[1], np.nan)
    medians[enough] = np.nanmedian(values[:, enough], axis=0)
    return medians
