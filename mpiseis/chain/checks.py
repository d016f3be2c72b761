"""Evidence on a demultiple that needs no true answer, from one shot at each of some places."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.epsi.matching import Matching
from mpiseis.epsi.timing import Timing
from mpiseis.epsi.waterlayer import Bounce, Response, balance
from mpiseis.parallel import Comm, joined
from mpiseis.survey import Array, Line, Wavelet
from mpiseis.transforms.sinc import ramp

STEEPEST = 0.85  # the sine at which evidence has faded out: half of it is at 50°, as a stack's mute
PLANTED = 0.17, 0.28, 0.45, 0.59, 0.78, 0.89  # of the way from the seabed to the record's end
PLANTED_SIZE = 2.0  # times the RMS around them: a reflector that an interpreter would pick
COVERED = 0.75  # of the best place's share: the far quarter of a cable lies mostly in the mute
MOST_SHOTS = 48


class Check(NamedTuple):
    """Of the shot at `x`, after the first multiple, with all times balanced.

    The primaries are `quieter` than the data, in dB. `ringing` is their correlation with themselves
    one bounce in the water later: 0 for none, and −1 for nothing else. `kept` is the share that
    survives of planted primaries. `noise` is the data's, over the amplitude that was removed.
    `covered` is the share of its cable over which shots were fired, as its multiples need.
    """

    x: float
    quieter: float
    ringing: float
    kept: float
    noise: float
    covered: float


class Prediction(NamedTuple):
    """Multiples before any match, and what made them: a wavelet, or a seabed's response."""

    multiples: Array
    maker: Wavelet | Response | None


def checked(
    line: Line,
    used: Array,
    timing: Timing,
    prediction: Prediction,
    match: Matching | None,
    places: Array,
    comm: Comm,
) -> list[Check]:
    """At the shots with most `used` traces that lie nearest to some places, on every rank."""
    full = np.flatnonzero(used.sum(axis=1) >= 0.8 * used.sum(axis=1).max())
    places = places[:: -(-len(places) // MOST_SHOTS)]
    shots = np.unique(full[np.abs(line.geometry.source_x[full] - places[:, None]).argmin(axis=1)])
    own = (
        _Shot(line, shot, full, used[shot], timing).check(prediction, match)
        for shot in shots
        if line.shots.start <= shot < line.shots.stop
    )
    return joined(own, comm)


class _Shot:
    """One gather by itself, as if the earth were level under it."""

    def __init__(self, line: Line, shot: int, shots: Array, used: Array, timing: Timing) -> None:
        geometry, self._time, self._timing = line.geometry, line.time, timing
        self._x, self._row = float(geometry.source_x[shot]), shot - line.shots.start
        offsets = geometry.receiver_x[line.spread.of_shot(shot)] - self._x
        self._ahead, self._used = offsets * (np.sign(np.sum(offsets * used)) or 1), used
        fired = geometry.source_x[shots[[0, -1]]] - self._x
        self._covered = float(np.mean((offsets[used] >= fired[0]) & (offsets[used] <= fired[1])))
        self._data = line.traces[self._row].astype(float)
        self._seabed = timing.sea.under(self._x + np.quantile(offsets[used], 0.5) / 4)
        weights = balance(self._data, offsets, line.time, timing, STEEPEST)
        self._weights = weights * (used & (self._ahead > 0))[:, None]
        since = (
            line.time.times
            - timing.delay
            - np.hypot(2 * self._seabed, offsets / timing.sea.velocity)[:, None]
        )
        self._late = self._weights * ramp(since / timing.period + 1)
        self._length = scipy.fft.next_fast_len(2 * line.time.samples, real=True)
        self._hz = scipy.fft.rfftfreq(self._length, line.time.interval)
        self._zero, spacing = int(np.abs(offsets).argmin()), geometry.spacing
        path = np.full(len(offsets), timing.sea.velocity * self._seabed)
        self._bounce = Bounce(self._ahead, path, timing, spacing, spacing * (geometry.reach + 1))
        self._water = np.array([self._bounce.at(max(hz, 1e-3)) for hz in self._hz]).T
        self._spacing = spacing

    def check(self, prediction: Prediction, match: Matching | None) -> Check:
        def primaries(data: Array, multiples: Array) -> Array:
            return data - (match(data, multiples, self._used) if match else multiples)

        data, late, multiples = (
            self._data,
            self._late,
            prediction.multiples[self._row].astype(float),
        )
        found, spectrum, time = primaries(data, multiples), self._timing.spectrum, self._time
        noise = np.mean(spectrum.noise**2) / (time.interval * time.duration)
        # Each planted event rings as the prediction has it, and loses what the match takes. A
        # seabed's response is chosen to cancel, so what it predicts on the event is lost too.
        events, green = self._planted(), self._green(prediction.maker, data - multiples)
        echoes = np.array([-2 * self._convolved(event, green) for event in events])
        planted, rung, weighted = events.sum(axis=0), echoes.sum(axis=0), events * self._weights**2
        again = primaries(data + planted + rung, multiples + rung)
        left = np.sum((again - found) * weighted.sum(axis=0))
        left -= np.sum(echoes * weighted) * isinstance(prediction.maker, Response)
        return Check(
            self._x,
            10 * np.log10(_ratio(np.sum((late * data) ** 2), np.sum((late * found) ** 2))),
            self._ringing(found),
            _ratio(left, np.sum(planted * weighted.sum(axis=0))),
            _ratio(noise * np.sum(late**2), np.sum((late * (data - found)) ** 2), 0) ** 0.5,
            self._covered,
        )

    def _convolved(self, gather: Array, green: Array) -> Array:
        """With a G that is (slot, frequency), over offset and time."""
        width = scipy.fft.next_fast_len(2 * len(gather))
        left, right = (
            scipy.fft.fft(a, width, axis=0) for a in (scipy.fft.rfft(gather, self._length), green)
        )
        spectra = scipy.fft.ifft(left * right, axis=0)[self._zero : self._zero + len(gather)]
        return scipy.fft.irfft(spectra, self._length)[:, : self._time.samples]

    def _green(self, maker: Wavelet | Response | None, primaries: Array) -> Array:
        if maker is None:
            return np.zeros_like(self._water)
        if isinstance(maker, Response):
            return self._water * np.array([maker.at(hz, self._bounce.sines) for hz in self._hz]).T
        time, q = self._time, maker.spectrum(self._hz)
        inverse = q.conj() / (np.abs(q) ** 2 + (0.03 * np.abs(q).max() or 1) ** 2)
        inverse *= self._spacing * time.interval * np.exp(-2j * np.pi * self._hz * time.start)
        return scipy.fft.rfft(primaries * (self._ahead >= 0)[:, None], self._length) * inverse

    def _ringing(self, gather: Array) -> float:
        """The most negative correlation within a quarter of a period of the seabed's time."""
        later, reach = (
            self._convolved(gather, self._water),
            max(round(self._timing.period / self._time.interval / 4), 1),
        )
        size = np.linalg.norm(self._late * gather) * np.linalg.norm(self._late * later)
        sums = [
            np.sum(self._late**2 * gather * np.roll(later, lag, axis=1))
            for lag in range(-reach, reach + 1)
        ]
        return float(min(sums) / (size or 1))

    def _planted(self) -> Array:
        """(event, trace, time) reflections with the data's spectrum, in compacting sediment."""
        timing, time, spectrum = self._timing, self._time, self._timing.spectrum
        # A pulse of a period or two, or it would hold the ringing that is to be removed.
        smooth = gaussian_filter1d(spectrum.signal, spectrum.dominant_hz / 5 / spectrum.hz[1])
        pulse = np.interp(self._hz, spectrum.hz, smooth) * ramp(2 * self._hz * timing.period)
        pulse = pulse * np.exp(2j * np.pi * self._hz * (time.start - timing.delay))
        pulse *= PLANTED_SIZE / scipy.fft.irfft(np.abs(pulse), self._length).max()
        near = np.flatnonzero(self._used)[np.argsort(np.abs(self._ahead[self._used]))[:12]]
        level = np.sqrt(
            gaussian_filter1d(
                np.median(self._data[near] ** 2, axis=0), 4 * timing.period / time.interval
            )
        )
        depths = np.multiply(PLANTED, max(time.times[-1] - timing.delay - self._seabed, 0))[:, None]
        apexes, velocities = self._seabed + depths, timing.sea.velocity * (1.1 + 0.3 * depths)
        arrivals = np.hypot(apexes, self._ahead / velocities)
        arrivals = np.minimum(arrivals, 1.5 * time.duration + time.start)  # or they would wrap
        sizes = np.interp(apexes + timing.delay, time.times, level)[..., None]
        spectra = sizes * pulse * np.exp(-2j * np.pi * arrivals[..., None] * self._hz)
        return scipy.fft.irfft(spectra, self._length)[..., : time.samples]


def _ratio(above: float, below: float, nothing: float = 1.0) -> float:
    return float(above / below) if below else nothing


def inner(covered: Array) -> Array:
    """Which places lie clear of the line's ends, where no method can predict the multiples."""
    return covered >= COVERED * covered.max()


def typical(checks: list[Check]) -> Check:
    """The medians, away from the line's ends."""
    table = np.array(checks)
    return Check(*np.median(table[inner(table[:, -1])], axis=0).tolist())
