"""Evidence on a demultiple that needs no true answer, from shots at some locations.

Injected test events are given the multiples that the prediction would give them, and then pass the
local match. So what is kept of them shows what the match and the water layer's response take.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.prediction import Prediction
from mpiseis.demultiple.timing import Timing
from mpiseis.demultiple.waterlayer import Bounce, Response, balance, convolution, padded_length
from mpiseis.kernels import delay
from mpiseis.parallel import Comm, allgather, blocks, borrow
from mpiseis.signal import ramp
from mpiseis.survey import Line, Wavelet
from mpiseis.survey.shots import fullest

STEEPEST = 0.85  # the sine at which evidence has faded out: half of it is at 50°, as a stack's mute
INJECTED = 0.17, 0.28, 0.45, 0.59, 0.78, 0.89  # of the way from the seabed to the record's end
INJECTED_SIZE = 2.0  # times the RMS around them: a reflector that an interpreter would pick
COVERED = 0.75  # of the best location's share: the far quarter of a cable lies mostly in the mute
BEHIND = 0.25  # of the cable: traces further behind the source add nothing to those on it
LOUDEST = 1e3  # times the data's peak: a prediction that diverges must not overflow its check
MOST_SHOTS = 48


class Check(NamedTuple):
    """Of the shot at `x`, after the first multiple, with all times balanced.

    The primaries are `quieter` than the data, in dB. `ringing` is their correlation with themselves
    one bounce in the water later: 0 for none, and −1 for nothing else. `kept` is the share that
    survives of injected test events. `noise` is the data's, over the amplitude removed.
    `covered` is the share of its cable over which shots were fired, as its multiples need.
    """

    x: float
    quieter: float
    ringing: float
    kept: float
    noise: float
    covered: float


def checked(
    line: Line,
    used: Array,
    prediction: Prediction,
    matches: Sequence[Matching | None],
    locations: Array,
    comm: Comm,
) -> list[list[Check]]:
    """For each match, at the shots with most `used` traces nearest to some locations.

    The line's first and last such shots are checked too.
    """
    full, locations = fullest(used.sum(axis=1)), locations[:: -(-len(locations) // MOST_SHOTS)]
    nearest = np.abs(line.geometry.source_x[full] - locations[:, None]).argmin(axis=1)
    shots = np.unique(full[[0, *nearest, -1]])
    needs = [shots[part] for part in blocks(len(shots), comm.size)]
    shapes = [line.traces.shape[1:]] * len(used)
    gathers = (
        borrow(a, needs, shapes, comm, line.store) for a in (line.traces, prediction.multiples)
    )
    own = []
    for shot, data, multiples in zip(needs[comm.rank], *gathers, strict=True):
        alone = _Shot(line, shot, full, used[shot], data, prediction.timing)
        own.append(alone.checks(multiples, prediction.response or prediction.wavelet, matches))
        line.store.release()
    return [list(each) for each in zip(*allgather(own, comm), strict=True)]


class _Shot:
    """One gather by itself, as if the earth were level under it, scaled to a peak of 1."""

    def __init__(
        self, line: Line, shot: int, shots: Array, used: Array, data: Array, timing: Timing
    ) -> None:
        geometry, time = line.geometry, line.time
        self._time, self._timing, self._spacing = time, timing, geometry.spacing
        self._x = float(geometry.source_x[shot])
        offsets = geometry.receiver_x[line.spread.of_shot(shot)] - self._x
        fired = geometry.source_x[shots[[0, -1]]] - self._x
        self._covered = float(np.mean((offsets[used] >= fired[0]) & (offsets[used] <= fired[1])))
        self._seabed = timing.sea.under(self._x + np.quantile(offsets[used], 0.5) / 4)

        ahead = offsets * (np.sign(np.sum(offsets * used)) or 1)
        self._slots = slots = np.flatnonzero(ahead >= -BEHIND * ahead.max())
        self._ahead, self._used = ahead[slots], used[slots]
        self._unit = float(np.abs(data).max()) or 1.0
        self._data = data[slots] / self._unit
        weights = balance(self._data, self._ahead, time, timing, STEEPEST)
        self._weights = weights * (self._used & (self._ahead > 0))[:, None]
        first = timing.delay + np.hypot(2 * self._seabed, self._ahead / timing.sea.velocity)
        since = (time.times - first[:, None]).astype("f4")
        self._late = self._weights * ramp(since / timing.period + 1)

        self._length = padded_length(time)
        self._hz = scipy.fft.rfftfreq(self._length, time.interval)
        path = np.full(len(slots), timing.sea.velocity * self._seabed)
        cable = geometry.spacing * (geometry.reach + 1)
        self._bounce = Bounce(self._ahead, path, timing, geometry.spacing, cable)
        self._water = self._bounce.spectra(time)

    def checks(
        self, multiples: Array, maker: Wavelet | Response | None, matches: Sequence[Matching | None]
    ) -> list[Check]:
        data, late, spectrum, time = self._data, self._late, self._timing.spectrum, self._time
        multiples = np.clip(multiples[self._slots] / self._unit, -LOUDEST, LOUDEST)
        noise = np.mean((spectrum.noise / self._unit) ** 2) / (time.interval * time.duration)
        # Each injected event rings as the prediction has it, and loses what the match takes. A
        # seabed's response is chosen to cancel, so what it predicts on the event is lost too.
        events, green = self._injected(), self._green(maker, data - multiples)
        echoed = convolution(-2 * green, self._ahead, time)
        injected, weights, cancelled = events.sum(axis=0), self._weights**2, 0.0
        if isinstance(maker, Response):
            cancelled = sum(np.vdot(echoed(event), event * weights) for event in events)
        rung, bounced = echoed(injected), convolution(self._water, self._ahead, time)

        def check(match: Matching | None) -> Check:
            def primaries(data: Array, multiples: Array) -> Array:
                return data - (match(data, multiples, self._used) if match else multiples)

            found = primaries(data, multiples)
            change = primaries(data + injected + rung, multiples + rung) - found
            left = np.vdot(change, injected * weights) - cancelled
            return Check(
                self._x,
                10 * np.log10(_ratio(np.sum((late * data) ** 2), np.sum((late * found) ** 2))),
                self._ringing(found, bounced(found)),
                _ratio(left, np.vdot(injected, injected * weights)),
                _ratio(noise * np.sum(late**2), np.sum((late * (data - found)) ** 2), 0) ** 0.5,
                self._covered,
            )

        return list(map(check, matches))

    def _green(self, maker: Wavelet | Response | None, primaries: Array) -> Array:
        if maker is None:
            return np.zeros_like(self._water)
        if isinstance(maker, Response):
            return self._water * np.array([maker.at(hz, self._bounce.sines) for hz in self._hz]).T
        time, q = self._time, maker.spectrum(self._hz) / self._unit
        inverse = q.conj() / (np.abs(q) ** 2 + (0.03 * np.abs(q).max() or 1) ** 2)
        inverse *= self._spacing * time.interval * np.exp(-2j * np.pi * self._hz * time.start)
        return scipy.fft.rfft(
            primaries * (self._ahead >= 0)[:, None], self._length
        ) * inverse.astype("c8")

    def _ringing(self, gather: Array, later: Array) -> float:
        """The most negative correlation within a quarter of a period of the seabed's time."""
        reach = max(round(self._timing.period / self._time.interval / 4), 1)
        size = np.linalg.norm(self._late * gather) * np.linalg.norm(self._late * later)
        weighted = self._late**2 * gather
        sums = [np.vdot(weighted, np.roll(later, lag, axis=1)) for lag in range(-reach, reach + 1)]
        return float(min(sums) / (size or 1))

    def _injected(self) -> Array:
        """(event, trace, time) reflections with the data's spectrum, in compacting sediment."""
        timing, time, spectrum = self._timing, self._time, self._timing.spectrum
        # A pulse of a period or two, or it would hold the ringing that is to be removed.
        smooth = gaussian_filter1d(spectrum.signal, spectrum.dominant_hz / 5 / spectrum.hz[1])
        pulse = np.interp(self._hz, spectrum.hz, smooth) * ramp(2 * self._hz * timing.period)
        pulse = pulse * np.exp(2j * np.pi * self._hz * (time.start - timing.delay))
        pulse *= INJECTED_SIZE / scipy.fft.irfft(np.abs(pulse), self._length).max()
        near = np.flatnonzero(self._used)[np.argsort(np.abs(self._ahead[self._used]))[:12]]
        level = np.sqrt(
            gaussian_filter1d(
                np.median(self._data[near] ** 2, axis=0), 4 * timing.period / time.interval
            )
        )
        depths = np.multiply(INJECTED, max(time.times[-1] - timing.delay - self._seabed, 0))[
            :, None
        ]
        apexes, velocities = self._seabed + depths, timing.sea.velocity * (1.1 + 0.3 * depths)
        arrivals = np.hypot(apexes, self._ahead / velocities)
        arrivals = np.minimum(arrivals, 1.5 * time.duration + time.start)  # or they would wrap
        sizes = np.interp(apexes + timing.delay, time.times, level)[..., None]
        phases = arrivals[..., None].astype("f4") * (2 * np.pi * self._hz).astype("f4")
        spectra = (sizes * pulse).astype("c8") * delay(phases)
        return scipy.fft.irfft(spectra, self._length)[..., : time.samples]


def _ratio(above: float, below: float, nothing: float = 1.0) -> float:
    return float(above / below) if below else nothing


def inner(covered: Array) -> Array:
    """Which locations lie clear of the line's ends, where no method can predict the multiples."""
    return covered >= COVERED * covered.max()


def typical(checks: list[Check]) -> Check:
    """The medians, away from the line's ends."""
    table = np.array(checks)
    return Check(*np.median(table[inner(table[:, -1])], axis=0).tolist())
