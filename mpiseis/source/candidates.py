"""Where the seabed may be under a place: by first breaks, by the water's period, by the headers."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter, maximum_filter1d

from mpiseis.source.earth import Earth, reflection
from mpiseis.source.gathers import QUIETEST, Gather
from mpiseis.survey import Array

SEABEDS = 1700.0, 2300.0, 3500.0  # m/s: sediment, weak rock and limestone
FIRST_BREAKS = 0.4, 0.15  # of a trace's peak: a plain seabed's, and a soft one's over stronger beds
ORDERS = 4  # of arrivals that are stacked: later ones need the seabed's time too exactly
FINER = 12  # steps in a period, of times that are tried and of the traces that they are read from
ECHOES = 2  # of the stack's peaks that become candidates
LATEST_FIRING = 0.25  # s; or six periods, for a source of low frequencies


class Candidate(NamedTuple):
    """The seabed's two-way time and velocity, and the time of the signature's peak."""

    seabed_s: float
    velocity: float
    peak_s: float


class Arrivals:
    """A gather's analytic traces, finely sampled, to be stacked along the paths of rays."""

    def __init__(self, gather: Gather, velocity: float, period: float) -> None:
        self._gather, self._velocity, self._period = gather, velocity, period
        finer = int(np.ceil(FINER * gather.time.interval / period))
        length = scipy.fft.next_fast_len(2 * gather.time.samples, real=True)
        spectra = scipy.fft.rfft(gather.traces / (np.abs(gather.traces).max() or 1), length, axis=0)
        self._traces = scipy.fft.ifft(spectra, finer * length, axis=0)[
            : finer * gather.time.samples
        ]
        self._interval = gather.time.interval / finer
        power = gaussian_filter(np.abs(self._traces) ** 2, (2 * period / self._interval, 2))
        self._weights = 1 / (np.sqrt(power) + QUIETEST * np.sqrt(power.max()) + 1e-300)
        self._weights[[0, -1]] = 0  # where all times outside the record are read

    def candidates(self, peak_s: float | None, seabed_s: float | None = None) -> list[Candidate]:
        """The likeliest first. What is given is not sought."""
        period, stated = self._period, 2 * self._gather.stated_depth / self._velocity
        peaks = np.arange(-2 * period, max(6 * period, LATEST_FIRING), period / 4)
        peaks = peaks if peak_s is None else np.array([peak_s])
        direct = self._direct_peak(peaks)
        breaks = [self._first_break(level) for level in FIRST_BREAKS]
        latest = max(np.median(breaks[0]) - peaks[0], stated) + period
        cable = self._gather.cable
        least = max(period / 2, 2 * max(cable.source_depth, cable.depths.max()) / self._velocity)
        seabeds = np.arange(least, max(latest, least + period), period / FINER)
        seabeds = seabeds if seabed_s is None else np.array([seabed_s])
        stacks = np.array([self._stack(seabeds, hardness, peaks) for hardness in SEABEDS])

        def best(rows: Array, columns: Array) -> Candidate:
            part = stacks[:, rows][:, :, columns]
            kind, row, column = np.unravel_index(part.argmax(), part.shape)
            return Candidate(seabeds[rows][row], SEABEDS[kind], peaks[columns][column])

        every, strongest = np.arange(len(peaks)), stacks.max(axis=(0, 2))
        summits = _summits(strongest, FINER // 2 - 1)
        found = [
            best(np.array([k]), every) for k in summits[np.argsort(-strongest[summits])][:ECHOES]
        ]
        for time in self._water_periods(seabeds):
            found.append(best(np.flatnonzero(np.abs(seabeds - time) < period / 6), every))
        lags = self._gather.cable.offsets / self._velocity
        for time in (
            *(np.median(np.maximum(t - direct, 0) ** 2 - lags**2) for t in breaks),
            stated**2,
        ):
            rows = np.flatnonzero(np.abs(seabeds - max(time, 0) ** 0.5) < period / 4)
            if len(rows):
                found.append(best(rows, np.abs(peaks - direct) < period / 3))
        return distinct(found or [Candidate(seabeds[0], SEABEDS[0], direct)], period)

    def _water_periods(self, seabeds: Array) -> Array:
        """The time at which the gather most resembles itself with the sign turned, at each angle.

        Its whitened power at each frequency and wavenumber is summed against cos(kz·c·time). That
        needs no wavelet, and holds where a multiple outweighs the seabed's own reflection.
        """
        offsets, coarse = self._gather.cable.offsets, np.s_[:: FINER // 4]
        even = (self._traces * self._weights)[coarse] * np.hanning(len(offsets) + 2)[1:-1]
        spectra = scipy.fft.fft(even, 2 * len(even), axis=0)
        omega = 2 * np.pi * scipy.fft.fftfreq(len(spectra), self._interval * coarse.step)
        band = np.abs(omega * self._period / (2 * np.pi) - 1) < 0.6
        sines = np.linspace(0, 0.9, 2 * len(offsets))
        steering = np.exp(
            1j * np.multiply.outer(np.outer(omega[band], sines), offsets) / self._velocity
        )
        power = np.abs(steering @ spectra[band, :, None])[..., 0] ** 2
        power /= gaussian_filter(power.mean(axis=1), band.sum() / 8)[:, None] + 1e-300
        lags = np.outer(np.sqrt(1 - sines**2), seabeds)
        fine = np.arange(0, seabeds[-1] + self._period, self._period / FINER)
        correlations = power.T @ np.cos(np.outer(omega[band], fine))
        ringing = np.sum(
            [np.interp(lag, fine, each) for lag, each in zip(lags, correlations, strict=True)],
            axis=0,
        )
        troughs = _summits(-ringing, 1)
        troughs = troughs[(seabeds[troughs] > self._period) & (troughs < len(seabeds) - 1)]
        return seabeds[troughs[np.argsort(ringing[troughs])[:1]]]

    def _read(self, times: Array) -> tuple[Array, Array]:
        """The traces and their weights at (..., trace) times."""
        rows = np.clip(np.rint(times / self._interval), 0, len(self._traces) - 1).astype(int)
        columns = np.arange(times.shape[-1])
        return self._traces[rows, columns], self._weights[rows, columns]

    def _direct_peak(self, peaks: Array) -> float:
        """The first strong peak along the water's slope. Whatever else lies along it is later."""
        values, weights = self._read(peaks[:, None] + self._gather.cable.offsets / self._velocity)
        return float(
            peaks[_first_peak(np.abs((values * np.sqrt(weights)).sum(axis=1)), FIRST_BREAKS[0])]
        )

    def _first_break(self, level: float) -> Array:
        """On each trace. A gain with time keeps the direct wave, which soon fades, out of it."""
        times = self._interval * np.arange(len(self._traces))
        return times[[_first_peak(np.abs(trace) * times, level) for trace in self._traces.T]]

    def _stack(self, seabeds: Array, hardness: float, peaks: Array) -> Array:
        """The energy that a seabed's reflection and multiples explain, as (seabed, peak)."""
        velocity, offsets = self._velocity, self._gather.cable.offsets
        earth = Earth.plain(0, hardness, self._period, 1)
        omega = np.array([2 * np.pi / self._period], "c8")
        match, power = np.zeros((len(seabeds), len(peaks)), complex), 1e-300
        for order in range(1, ORDERS + 1):
            paths = np.hypot(offsets, order * velocity * seabeds[:, None])
            cosine, k = order * velocity * seabeds[:, None] / paths, omega.real / velocity
            r = reflection(earth, omega, k * offsets / paths, k * cosine, np.zeros(1))
            amplitude = ((-r) ** order * cosine**2 / paths)[:, None]
            values, weights = self._read(paths[:, None] / velocity + peaks[:, None])
            match += (amplitude.conj() * weights * values).sum(axis=2)
            power += (np.abs(amplitude) ** 2 * weights).sum(axis=2)
        return np.abs(match) ** 2 / power


def _summits(values: Array, reach: int) -> Array:
    """Where none within a reach is higher. Importing scipy.signal for this would take 0.4 s."""
    return np.flatnonzero(values >= maximum_filter1d(values, 2 * reach + 1, mode="nearest"))


def _first_peak(envelope: Array, level: float) -> int:
    return int(
        np.argmax((envelope >= level * envelope.max()) & (envelope >= np.roll(envelope, -1)))
    )


def distinct(candidates: list[Candidate], period: float) -> list[Candidate]:
    """Without those from which a fit would find the same seabed as from an earlier one."""
    kept: list[Candidate] = []
    for each in candidates:
        apart = (4 * abs(each.seabed_s - k.seabed_s) + abs(each.peak_s - k.peak_s) for k in kept)
        if min(apart, default=np.inf) > period:
            kept.append(each)
    return kept
