"""The water layer's multiples alone, which need no wavelet.

Let W be the way down to the seabed and back, with the seabed's response. Every reflection but the
seabed's own rings in the water at both ends, so (I + W)·P·(I + W) is free of that ringing (Backus,
1959). W is short, and changes slowly with angle. It is the one that leaves the least.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.demultiple.antialias import leg_weights
from mpiseis.demultiple.series import Banded
from mpiseis.demultiple.setup import Wavefields
from mpiseis.demultiple.timing import Timing
from mpiseis.kernels import delay
from mpiseis.parallel import agreed, allgather_rows, allreduce_sum, block
from mpiseis.signal import ramp
from mpiseis.survey import TimeAxis
from mpiseis.survey.shots import spread_out

ANGLES = 5  # sines from 0 to 1, at each of which the seabed has a response of its own
PERIODS = -0.5, 8.0  # that a response lasts, unless the next bounce comes sooner
SHORTEST_GAP = 1.0  # periods between an event and what W makes of it, or W would cancel primaries
STEEPEST = 0.9  # the sine up to which traces count: grazing waves are no reflections
FITTED_SHOTS, FITTED_SAMPLES = 6, 20_000  # of each
PIECES = 8  # of the samples of each, which the ranks share
ROUNDS = 3  # of Gauss-Newton
RIDGE = 3e-3  # of the mean weight: a response fades where no trace shows it


class Bounce:
    """What a unit mirror at the seabed sends so far `ahead`, weighted for a sum over stations.

    `vertical` is its two-way path at no offset. Both are in metres, and of any one shape.
    """

    def __init__(
        self, ahead: Array, vertical: Array, timing: Timing, spacing: float, cable: float
    ) -> None:
        self._velocity, self._spacing = timing.sea.velocity, spacing
        paths = np.hypot(ahead, vertical)
        self._paths, self.sines = paths.astype("f4"), (np.abs(ahead) / paths).astype("f4")
        weights = leg_weights(ahead, paths, self._velocity * timing.period, cable)
        self._size = (weights * spacing * vertical / paths**1.5 / np.sqrt(2 * np.pi)).astype("f4")
        self._backward = self.sines * (ahead < 0)

    def at(self, hz: float | Array) -> Array:
        """A dipole's far field, less what is aliased of a leg backward."""
        k = np.asarray(2 * np.pi * hz / self._velocity, "f4")
        spare = np.maximum(np.float32(2 * np.pi / self._spacing) / k - 1, 0)
        unaliased = np.clip(1 + 3 * (spare - self._backward), 0, 1)
        return delay(k * self._paths - np.pi / 4) * (self._size * unaliased * k**0.5)

    def spectra(self, time: TimeAxis) -> Array:
        """(offset, frequency), as `convolution` takes them."""
        hz = scipy.fft.rfftfreq(padded_length(time), time.interval)
        return self.at(np.maximum(hz, 1e-3)[:, None]).T


def padded_length(time: TimeAxis) -> int:
    """Twice the record's, so that no convolution wraps around into it."""
    return int(scipy.fft.next_fast_len(2 * time.samples, real=True))


def convolution(green: Array, ahead: Array, time: TimeAxis) -> Callable[[Array], Array]:
    """Of a gather, over offset and time, with a G that is the same at every station.

    G is (offset, frequency), for legs that go so far `ahead`, and a record of the `padded_length`.
    """
    length = padded_length(time)
    width, zero = scipy.fft.next_fast_len(2 * len(green)), int(np.abs(ahead).argmin())
    waves = scipy.fft.fft(green.astype("c8"), width, axis=0)

    def convolved(gather: Array) -> Array:
        own = scipy.fft.fft(scipy.fft.rfft(gather.astype("f4"), length), width, axis=0)
        spectra = scipy.fft.ifft(own * waves, axis=0)[zero : zero + len(gather)]
        return scipy.fft.irfft(spectra, length)[:, : time.samples]

    return convolved


@dataclass(frozen=True, eq=False)
class Response:
    """The seabed's: (angle, lag) `samples` at some `lags` in seconds from its own time."""

    lags: Array
    samples: Array

    def at(self, hz: float, sines: Array) -> Array:
        values = self.samples @ np.exp(-2j * np.pi * hz * self.lags)
        return np.interp(sines, np.linspace(0, 1, ANGLES), values).astype("c8")


def water_layer(
    fields: Wavefields, timing: Timing, heading: int, used: Array
) -> tuple[Array, Response]:
    """The multiples in the input's units, for the offsets that have the `heading`'s sign.

    The response is fitted to the (shot, slot) traces that are to be `used`.
    """
    line, time, sea, period = fields.line, fields.time, timing.sea, timing.period
    spacing, receivers = line.geometry.spacing, line.spread.receivers
    product = Banded(line.spread).product
    ahead = heading * spacing * (receivers - line.geometry.nearest[:, None])
    seabeds = np.sqrt(sea.seabed[receivers] * sea.seabed[line.geometry.nearest, None])
    bounce = Bounce(
        ahead, sea.velocity * seabeds, timing, spacing, spacing * (line.geometry.reach + 1)
    )
    shallowest = float(sea.seabed.min())
    first = max(PERIODS[0] * period, SHORTEST_GAP * period - shallowest)
    last = max(min(PERIODS[1] * period, shallowest - period), first + period)
    lags = time.interval * np.arange(round(first / time.interval), round(last / time.interval) + 1)
    arrivals = np.hypot(seabeds, ahead / sea.velocity)[line.shots] + timing.delay - fields.shift

    def after_seabed(shots: slice) -> Array:
        since = time.times - arrivals[shots, :, None]
        return fields.padded(shots) * ramp((since - min(last, shallowest - period)) / period + 0.5)

    upgoing, later = (fields.fourier.to_frequency(each) for each in (fields.padded, after_seabed))

    def rung(f: int, response: Response, rows: Array | float = 1.0) -> tuple[Array, Array]:
        """P·W, and what the source's side adds; on the rows that are 1."""
        water = bounce.at(fields.hz[f]) * response.at(fields.hz[f], bounce.sines)
        return product(upgoing[f] * rows, water), product(
            product(water * rows, upgoing[f]), water, onto=product(water * rows, later[f])
        )

    fit = _Fit(fields, timing, used, ahead, lags)
    response = Response(lags, np.zeros((ANGLES, len(lags))))
    hats = [
        np.interp(bounce.sines, np.linspace(0, 1, ANGLES), row).astype("f4")
        for row in np.eye(ANGLES)
    ]
    for _ in range(ROUNDS):

        def on_rows(f: int, response: Response = response) -> Array:
            near, far = rung(f, response, fit.rows)
            # Each side rings alike, so the receivers' side stands for both in the derivatives.
            both, unit = (upgoing[f] + later[f]) * fit.rows + 2 * near, bounce.at(fields.hz[f])
            parts = [upgoing[f] + near + far, *(product(both, unit * hat) for hat in hats)]
            return np.array([part[fit.shots] for part in parts])

        response = fit.stepped(
            response, [on_rows(f) for f, _ in enumerate(line.store.rows(upgoing))]
        )
    return fields.traces(fields.each(lambda f: -np.add(*rung(f, response)), out=later)), response


class _Fit:
    """Least squares on the near traces of a few shots, with all times balanced."""

    def __init__(
        self, fields: Wavefields, timing: Timing, used: Array, ahead: Array, lags: Array
    ) -> None:
        self.shots = spread_out(used.sum(axis=1), FITTED_SHOTS)
        self.rows = np.isin(np.arange(len(used)), self.shots)[:, None].astype("f4")
        self._fields, self._timing, self._used, self._ahead = fields, timing, used, ahead
        self._shifts = np.round(lags / fields.time.interval).astype(int)
        self._weights: dict[int, Array] = {}

    def stepped(self, response: Response, spectra: list[Array]) -> Response:
        """From the (part, shot, slot) primaries and their derivatives at each own frequency."""
        fields, comm = self._fields, self._fields.space.comm
        shape = -1, 1 + ANGLES, len(self.shots), self._used.shape[1]
        whole = allgather_rows(np.array(spectra, "c8").reshape(shape), comm)
        size, pieces = ANGLES * len(self._shifts), list(np.ndindex(len(self.shots), PIECES))
        sums = np.zeros((size + 1, size))
        for k, own in groupby(pieces[block(len(pieces), comm)], itemgetter(0)):
            parts = fields.fourier.on_one_rank(whole[:, :, k].transpose(1, 2, 0))
            for _, piece in own:
                sums += np.vstack(self._normal(self.shots[k], parts, piece))
        normal, (descent,) = np.split(allreduce_sum(sums, comm), [size])
        ridge, last = RIDGE * normal.diagonal().mean() or 1, response.samples.ravel()
        step = np.linalg.solve(normal + ridge * np.eye(len(last)), descent - ridge * last)
        return Response(response.lags, agreed(last + step, comm).reshape(ANGLES, -1))

    def _normal(self, shot: int, parts: Array, piece: int) -> tuple[Array, Array]:
        time, timing = self._fields.time, self._timing
        slots = np.flatnonzero(self._used[shot])
        slots = slots[np.argsort(self._ahead[shot, slots])]
        if shot not in self._weights:  # the first round's primaries are the data
            clock = TimeAxis(time.samples, time.interval, self._fields.shift)
            self._weights[shot] = balance(
                parts[0, slots], self._ahead[shot, slots], clock, timing, STEEPEST
            )
        weights = self._weights[shot]
        every = -(-np.count_nonzero(weights) // FITTED_SAMPLES)
        rows, times = np.nonzero(weights * (np.arange(len(slots)) % max(every, 1) == 0)[:, None])
        rows, times = rows[piece::PIECES], times[piece::PIECES]
        earlier = times[:, None] - self._shifts
        inside = (earlier >= 0) & (earlier < time.samples)
        columns = parts[1:, slots[rows, None], earlier * inside] * inside
        matrix = np.hstack(tuple(columns)) * weights[rows, times, None]
        return matrix.T @ matrix, -matrix.T @ (parts[0, slots[rows], times] * weights[rows, times])


def balance(
    gather: Array, offsets: Array, time: TimeAxis, timing: Timing, steepest: float
) -> Array:
    """The weights that even out a (trace, time) gather, within the angle of some sine."""
    power = gaussian_filter(
        np.square(gather / (np.abs(gather).max() or 1)),
        (5, 3 * timing.period / time.interval),
        mode="nearest",
    )
    paths = timing.sea.velocity * np.maximum(time.times - timing.delay, time.interval)
    within = ramp((steepest - np.abs(offsets)[:, None] / paths) / 0.2)
    even = np.sqrt(within.astype(power.dtype) / (power + (1e-5 * power.max() or 1)))
    return even / (np.abs(gather).max() or 1)
