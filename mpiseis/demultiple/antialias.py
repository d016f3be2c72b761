"""Taking out the steep, high frequencies that a sum over stations would alias.

A product sums over bounce points. Where the slopes of its two factors add up to a cycle a station,
the sum makes an event that is not there. Holding both to half a cycle prevents that. A sample's
slope is at most that of a wave which has travelled through water alone.

At a bounce, the next leg of a multiple goes on at the slope of the last. So a leg runs back against
the others only where beds dip, and then not steeply. Steep legs backward add no multiple. They add
aliasing, since their slope adds to the others', and false events from the cable's end.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.demultiple.timing import Timing
from mpiseis.signal import ramp
from mpiseis.signal.spectrum import unaliased_hz
from mpiseis.survey import Line

RATIO = 1.2  # between the cut-off frequencies of which each sample takes a blend
BACKWARD = 0.17, 0.5  # sines from and to which a leg backward fades, as for dips of 5° and 15°
END_TAPER = 0.5  # wavelengths at the cable's end


@dataclass(frozen=True, eq=False)
class Antialias:
    """Low-passes as (filter, frequency) of an FFT's `length`, and each sample's path in water."""

    passes: Array
    length: int
    paths: Array

    @classmethod
    def of(cls, line: Line, timing: Timing, strictly: bool = False) -> "Antialias | None":
        """None if the line's band hardly passes the frequency at which aliasing begins.

        The filters' blend is centred on that limit, or `strictly` ends there. The latter leaves
        fewer false events and more true ones out, so it suits a caller that predicts those apart.
        """
        time, velocity = line.time, timing.sea.velocity
        if timing.band[1] <= RATIO * (lowest := unaliased_hz(line.geometry, velocity)):
            return None
        lowest /= RATIO if strictly else 1
        count = int(np.ceil(np.log(timing.band[1] / lowest) / np.log(RATIO)))
        length = scipy.fft.next_fast_len(5 * time.samples // 4, real=True)
        hz = np.maximum(scipy.fft.rfftfreq(length, time.interval), 1e-3)
        passes = ramp(np.arange(count)[:, None] + 0.5 - np.log(hz / lowest) / np.log(RATIO))
        return cls(
            passes.astype("f4"),
            length,
            velocity * np.maximum(time.times - timing.delay, time.interval),
        )

    def __call__(self, gather: Array, offsets: Array, backward: bool = False) -> Array:
        """Legs that run `backward` get only what a grazing leg forward leaves of the cycle."""
        count, sines = len(self.passes), np.minimum(np.abs(offsets)[:, None] / self.paths, 1)
        sines = np.maximum((1 + sines) / 2 if backward else sines, RATIO**-count).astype("f4")
        cutoff = -np.log(sines) / np.float32(np.log(RATIO))
        spectra, result = (
            scipy.fft.rfft(gather, self.length),
            gather * np.maximum(cutoff - (count - 1), 0),
        )
        for number, gains in enumerate(self.passes):
            if (shares := np.maximum(1 - np.abs(cutoff - number), 0)).any():
                result += (
                    scipy.fft.irfft(spectra * gains, self.length)[:, : len(self.paths)] * shares
                )
        return result


def antialiased(line: Line, filters: Antialias) -> Line:
    geometry, traces = line.geometry, line.store.zeros(line.traces.shape, spill_first=True)
    for (shot, gather), result in zip(line.gathers(), traces, strict=True):
        result[...] = filters(
            gather, geometry.receiver_x[line.spread.of_shot(shot)] - geometry.source_x[shot]
        )
    return replace(line, traces=traces)


def leg_weights(ahead: Array, paths: Array, wavelength: float, cable: float) -> Array:
    """Of legs that go so far `ahead` at the surface, along `paths` of these lengths in water.

    Beyond its angle, a leg backward has a Fresnel zone.
    """
    fading = (BACKWARD[1] - BACKWARD[0]) * paths + np.sqrt(wavelength * paths)
    weights = ramp(1 + (ahead + BACKWARD[0] * paths) / fading)
    return (weights * ramp((cable - np.abs(ahead)) / (END_TAPER * wavelength))).astype("f4")
