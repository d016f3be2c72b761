"""What Gauss-Newton steps cannot choose: which event is the seabed, and when the gun fired.

The misfit has a local minimum at each skipped cycle. So candidates for the seabed are picked on the
data first. A fit starts from each, and the least misfit wins.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter, maximum_filter1d

from mpiseis.common import Array
from mpiseis.signal.traces import analytic
from mpiseis.source.earth import Earth, reflection
from mpiseis.source.gathers import QUIETEST, Gather
from mpiseis.source.inversion import (
    LAYERS_IN_PERIOD,
    Free,
    GatherFit,
    LocalFit,
    fit_alone,
    layer_count,
    window,
)
from mpiseis.source.source import Source

SEABEDS = 1700.0, 2300.0, 3500.0  # m/s: sediment, weak rock and limestone
FIRST_BREAKS = 0.4, 0.15  # of a trace's peak: a plain seabed's, and a soft one's over stronger beds
ORDERS = 4  # of arrivals that are stacked: later ones need the seabed's time too exactly
FINER = 12  # steps in a period, of times that are tried and of the traces that they are read from
RINGING = -0.4  # a correlation at the water's period. Bubbles and beds make troughs of up to −0.3
STACK_PEAKS = 2  # that become candidates
LATEST_FIRING = 0.25  # s; or six periods, for a source of low frequencies
PULSE_PERIODS = 7.0  # after the first multiple. Later ones bounce far apart, and bias a flat earth
BEHIND = 1.4  # times the best misfit: a fit that is further behind drops out of the next stage


class Candidate(NamedTuple):
    """The seabed's two-way time and velocity, and the time of the signature's peak."""

    seabed_s: float
    velocity: float
    peak_s: float


class SeabedPicker:
    """Picks candidates on a gather's analytic traces, in water of this `velocity`."""

    def __init__(self, gather: Gather, velocity: float, period: float) -> None:
        self._gather, self._velocity, self._period = gather, velocity, period
        self._offsets = gather.cable.offsets
        finer = int(np.ceil(FINER * gather.time.interval / period))
        length = scipy.fft.next_fast_len(2 * gather.time.samples, real=True)
        scaled = gather.traces / (np.abs(gather.traces).max() or 1)
        self._traces = analytic(scaled.T, length, finer).T
        self._interval = gather.time.interval / finer
        power = gaussian_filter(np.abs(self._traces) ** 2, (2 * period / self._interval, 2))
        self._agc = 1 / (np.sqrt(power) + QUIETEST * np.sqrt(power.max()) + 1e-300)
        self._agc[[0, -1]] = 0  # where all times outside the record are read

    def candidates(self, peak_s: float | None, seabed_s: float | None) -> list[Candidate]:
        """The likeliest first. A time that is given is not sought.

        They are the peaks of a stack along the seabed's reflection and multiples. Its best points
        near the water-bottom period, the first breaks and the headers' water depth follow.
        """
        period, velocity, cable = self._period, self._velocity, self._gather.cable
        stated = 2 * self._gather.stated_depth / velocity
        peaks = np.arange(-2 * period, max(6 * period, LATEST_FIRING), period / 4)
        peaks = peaks if peak_s is None else np.array([peak_s])
        direct = self._direct_peak(peaks)
        breaks = [self._first_breaks(level) for level in FIRST_BREAKS]
        latest = max(np.median(breaks[0]) - peaks[0], stated) + period
        least = max(period / 2, 2 * max(cable.source_depth, cable.depths.max()) / velocity)
        seabeds = np.arange(least, max(latest, least + period), period / FINER)
        seabeds = seabeds if seabed_s is None else np.array([seabed_s])
        stacks = np.array([self._stack(seabeds, each, peaks) for each in SEABEDS])

        def best(rows: Array | slice, columns: Array | slice = np.s_[:]) -> Candidate:
            part = stacks[:, rows][:, :, columns]
            kind, row, column = np.unravel_index(part.argmax(), part.shape)
            return Candidate(seabeds[rows][row], SEABEDS[kind], peaks[columns][column])

        strongest = stacks.max(axis=(0, 2))
        maxima = _local_maxima(strongest, FINER // 2 - 1)
        highest = maxima[np.argsort(-strongest[maxima])][:STACK_PEAKS]
        found = [best(np.s_[k : k + 1]) for k in highest]
        if ringing_s := self._water_period(seabeds, np.inf):
            found.append(best(np.abs(seabeds - ringing_s) < period / 6))
        lags = cable.offsets / velocity
        squares = [np.median(np.maximum(t - direct, 0) ** 2 - lags**2) for t in breaks]
        for square in (*squares, stated**2):
            rows = np.abs(seabeds - max(square, 0) ** 0.5) < period / 4
            if rows.any():
                found.append(best(rows, np.abs(peaks - direct) < period / 3))
        return _distinct(found or [Candidate(seabeds[0], SEABEDS[0], direct)], period)

    def ringing_s(self) -> float | None:
        """The water's period, if the gather rings at it more than anything else could make it."""
        last = self._gather.time.duration / 2 + 2 * self._period
        return self._water_period(np.arange(self._period, last, self._period / FINER), RINGING)

    def _water_period(self, seabeds: Array, below: float) -> float | None:
        """That of the `seabeds` with the τ-p autocorrelation's deepest trough `below` a value.

        The whitened power at each frequency and angle is summed against cos(ω·cos θ·time). That
        needs no wavelet, and holds where a multiple outweighs the seabed's own reflection.
        """
        offsets, stride = self._offsets, FINER // 4
        balanced = (self._traces * self._agc)[::stride] * np.hanning(len(offsets) + 2)[1:-1]
        spectra = scipy.fft.fft(balanced, 2 * len(balanced), axis=0)
        omega = 2 * np.pi * scipy.fft.fftfreq(len(spectra), self._interval * stride)
        band = np.abs(omega * self._period / (2 * np.pi) - 1) < 0.6
        sines = np.linspace(0, 0.9, 2 * len(offsets))
        phases = np.multiply.outer(np.outer(omega[band], sines), offsets)
        slant_stacks = np.exp(1j * phases / self._velocity) @ spectra[band, :, None]
        power = np.abs(slant_stacks[..., 0]) ** 2
        power /= gaussian_filter(power.mean(axis=1), band.sum() / 8)[:, None] + 1e-300
        lags = np.arange(0, seabeds[-1] + self._period, self._period / FINER)
        correlations = power.T @ np.cos(np.outer(omega[band], lags))
        summed = np.zeros(len(seabeds))
        for cosine, correlation in zip(np.sqrt(1 - sines**2), correlations, strict=True):
            summed += np.interp(cosine * seabeds, lags, correlation)
        troughs = _local_maxima(-summed, 1)
        troughs = troughs[(seabeds[troughs] > self._period) & (troughs < len(seabeds) - 1)]
        troughs = troughs[summed[troughs] / (power.sum() or 1) < below]
        return float(seabeds[troughs[summed[troughs].argmin()]]) if len(troughs) else None

    def _read(self, times: Array) -> tuple[Array, Array]:
        """The traces and their gain at (..., trace) times."""
        rows = np.clip(np.rint(times / self._interval), 0, len(self._traces) - 1).astype(int)
        columns = np.arange(times.shape[-1])
        return self._traces[rows, columns], self._agc[rows, columns]

    def _direct_peak(self, peaks: Array) -> float:
        """The first strong peak of a linear stack at the water's velocity: the direct wave's."""
        values, gain = self._read(peaks[:, None] + self._offsets / self._velocity)
        envelope = np.abs((values * np.sqrt(gain)).sum(axis=1))
        return float(peaks[_first_peak(envelope, FIRST_BREAKS[0])])

    def _first_breaks(self, level: float) -> Array:
        """On each trace. A gain with time keeps the direct wave, which soon fades, out of them."""
        times = self._interval * np.arange(len(self._traces))
        return times[[_first_peak(np.abs(trace) * times, level) for trace in self._traces.T]]

    def _stack(self, seabeds: Array, seabed_velocity: float, peaks: Array) -> Array:
        """The energy that a seabed's reflection and multiples explain, as (seabed, peak)."""
        velocity, offsets = self._velocity, self._offsets
        earth = Earth.plain(0, seabed_velocity, self._period, 1)
        omega = np.array([2 * np.pi / self._period], "c8")
        k = omega.real / velocity
        match, power = np.zeros((len(seabeds), len(peaks)), complex), 1e-300
        for order in range(1, ORDERS + 1):
            vertical = order * velocity * seabeds[:, None]
            paths = np.hypot(offsets, vertical)
            cosine = vertical / paths
            r = reflection(earth, omega, k * offsets / paths, k * cosine, np.zeros(1))
            amplitude = ((-r) ** order * cosine**2 / paths)[:, None]
            values, gain = self._read(paths[:, None] / velocity + peaks[:, None])
            match += (amplitude.conj() * gain * values).sum(axis=2)
            power += (np.abs(amplitude) ** 2 * gain).sum(axis=2)
        return np.abs(match) ** 2 / power


def _local_maxima(values: Array, reach: int) -> Array:
    """Where none within a reach is higher. Importing scipy.signal for this would take 0.4 s."""
    return np.flatnonzero(values >= maximum_filter1d(values, 2 * reach + 1, mode="nearest"))


def _first_peak(envelope: Array, level: float) -> int:
    strong = envelope >= level * envelope.max()
    return int(np.argmax(strong & (envelope >= np.roll(envelope, -1))))


def _distinct(candidates: list[Candidate], period: float) -> list[Candidate]:
    """Without those from which a fit would find the same seabed as from an earlier one."""
    kept: list[Candidate] = []
    for each in candidates:
        apart = (4 * abs(each.seabed_s - k.seabed_s) + abs(each.peak_s - k.peak_s) for k in kept)
        if min(apart, default=np.inf) > period:
            kept.append(each)
    return kept


def starting_fit(candidate: Candidate, source: Source) -> LocalFit:
    """A bare seabed, and a source that peaks when the candidate says."""
    earth = Earth.plain(candidate.seabed_s, candidate.velocity, source.period / LAYERS_IN_PERIOD, 1)
    return LocalFit(np.inf, earth, replace(source, peak_s=candidate.peak_s))


def best_fit(bands: list[Gather], trials: list[LocalFit], free: Free) -> LocalFit:
    """The best fit from any start: first with its layers held, then with them free in each band.

    The `bands` are one gather, ever more finely sampled. A later one only breaks a tie.
    """
    trials = _refit(bands[0], trials, Free(signature=free.signature))
    for gather in bands:
        trials = _refit(gather, trials, free)
        if len(trials) == 1:
            break
    return trials[0]


def _refit(gather: Gather, trials: list[LocalFit], free: Free) -> list[LocalFit]:
    """All are fitted to the same samples. Those that are not far behind go on, the best first."""
    windows = [window(gather, each.earth.seabed_s, each.source, PULSE_PERIODS) for each in trials]
    live, fits = np.any(windows, axis=0), []
    for _, earth, source in trials:
        if free.layers:
            earth = earth.deepened(layer_count(earth.seabed_s, source.period, PULSE_PERIODS))
        if free.signature:
            source = source.sampled(gather.time.interval, PULSE_PERIODS)
        fits.append(fit_alone(GatherFit(gather, live, earth, source), source, free))
    fits.sort(key=lambda each: each.misfit)
    fits = [each for each in fits if each.misfit <= BEHIND * fits[0].misfit]
    found = [Candidate(each.earth.seabed_s, 0, each.source.peak_s) for each in fits]
    return [fits[found.index(each)] for each in _distinct(found, fits[0].source.period)]
