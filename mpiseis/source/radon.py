"""Extrapolation to zero offset by a sparse parabolic Radon transform (Kabir and Verschuur, 1995).

After moveout at the water's velocity, the events on a midpoint gather's nearest traces are close to
parabolas about zero offset. The fewest parabolas that explain those traces are read in the gap.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.signal.sinc import Warp
from mpiseis.solvers.space import shrink
from mpiseis.survey import TimeAxis

# Of the seabed's moveout: faster rock leaves events curving up, and a bubble curving down.
CURVATURES = -0.5, 0.3
CURVATURE_STEP = 0.3  # of the shortest period, at the furthest offset
UNSTRETCHED = 0.6  # of the seabed's time: moveout is a plain shift before this
ITERATIONS = 40
FIRST_THRESHOLD = 0.3  # of the strongest parabola; it falls over three fifths of the iterations
PADDING = 1.15  # of the record: room for the parabolas to curve past its ends


class RadonDamping(NamedTuple):
    """The transform's regularisation.

    `prewhitening` is over the mean eigenvalue, and the last `threshold` over the largest parabola.
    `pooled` midpoints to either side join it in a supergather.
    """

    prewhitening: float
    threshold: float
    pooled: int


class WaterNmo:
    """NMO at the water's velocity, of traces whose offsets are these `lags` in the water.

    Times count from `delay`. Late events are gained too, or a threshold would pass them over.
    """

    def __init__(self, lags: Array, seabed_s: float, delay: float, time: TimeAxis) -> None:
        times, first = time.times - delay, UNSTRETCHED * seabed_s
        shift = np.hypot(first, lags[:, None]) - first
        later = np.where(times > first, np.hypot(times, lags[:, None]), times + shift)
        rooted = np.sqrt(np.maximum(times**2 - lags[:, None] ** 2, 0))
        earlier = np.where(times - shift > first, rooted, times - shift)
        self._correct, self._restore = Warp(later + delay, time), Warp(earlier + delay, time)
        self.gain = np.maximum(times / seabed_s, 1).astype("f4")
        self._seabed_moveout = np.hypot(seabed_s, lags[-1]) - seabed_s

    def corrected(self, gathers: Array) -> Array:
        return self._correct(gathers) * self.gain

    def restored(self, gathers: Array) -> Array:
        return self._restore(gathers / self.gain)

    def residuals(self, highest_hz: float) -> Array:
        """The residual moveouts that events may have, at the last lag."""
        step = CURVATURE_STEP / highest_hz
        low, high = np.ceil(np.abs(CURVATURES) * self._seabed_moveout / step) + 1
        return step * np.arange(-low, high + 1)


class ParabolicRadon:
    """The transform from (time, curvature, gather) to traces at `offsets`, over the furthest.

    At each frequency, d(h) = Σ m(q)·exp(−iω·q·h²), over the `moveouts` q at the offset h = 1.
    """

    def __init__(
        self,
        offsets: Array,
        moveouts: Array,
        time: TimeAxis,
        highest_hz: float,
        damping: RadonDamping,
    ) -> None:
        self._samples, self._threshold = time.samples, damping.threshold
        self._length = scipy.fft.next_fast_len(int(PADDING * time.samples), real=True)
        hz = scipy.fft.rfftfreq(self._length, time.interval)
        self._phases = -2j * np.pi * hz[hz <= highest_hz, None, None] * moveouts
        self._forward = self._at(offsets)
        adjoint = self._forward.conj().transpose(0, 2, 1)
        ridge = damping.prewhitening * len(moveouts) * np.eye(len(offsets))
        normal = self._forward @ adjoint + ridge
        self._inverse = np.ascontiguousarray(adjoint @ np.linalg.inv(normal), "c8")

    def extrapolated(self, traces: Array, known: Array, offsets: Array) -> Array:
        """From (gather, offset, time) traces, of which some are `known`, to other offsets.

        This is FISTA (Beck and Teboulle, 2009) with a falling threshold, and with the damped
        inverse at each frequency in place of the adjoint.
        """
        data, mask = self._spectra(traces.T), known.T

        def update(spectra: Array) -> Array:
            return self._inverse @ ((data - self._forward @ spectra) * mask)

        dense = self._traces(self._inverse @ data)
        peaks = np.abs(dense).max(axis=(0, 1)) + np.finfo("f4").tiny
        data /= peaks
        falling = np.geomspace(FIRST_THRESHOLD, self._threshold, 3 * ITERATIONS // 5)
        model = ahead = np.zeros_like(dense)
        for count, level in enumerate(np.pad(falling, (0, ITERATIONS - len(falling)), "edge")):
            new = shrink(ahead + self._traces(update(self._spectra(ahead))), level)
            model, ahead = new, new + np.float32(count / (count + 3)) * (new - model)
        spectra = self._spectra(model)
        spectra += update(spectra)  # what the threshold took off
        return (self._traces(self._at(offsets) @ spectra)[: self._samples] * peaks).T

    def _at(self, offsets: Array) -> Array:
        return np.exp(self._phases * offsets[:, None] ** 2).astype("c8")

    def _spectra(self, traces: Array) -> Array:
        return scipy.fft.rfft(traces, self._length, axis=0)[: len(self._phases)]

    def _traces(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self._length, axis=0)
