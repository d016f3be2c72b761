"""Taking out the steep, high frequencies that a sum over stations would alias.

A product sums over bounce points. Where the slopes of its two factors add up to a cycle a station,
the sum makes an event that is not there. Holding both to half a cycle prevents that. A sample's
slope is at most that of a wave which has travelled through water alone.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from mpiseis.epsi.timing import Timing
from mpiseis.measure.spectrum import unaliased_hz
from mpiseis.survey import Line
from mpiseis.transforms.sinc import ramp

RATIO = 1.2  # between the cut-off frequencies of which each sample takes a blend


def antialiased(line: Line, timing: Timing, strictly: bool = False) -> Line:
    """The line itself, if its band hardly passes the frequency at which aliasing begins.

    The filters' blend is centred on that limit, or `strictly` ends there. The latter leaves fewer
    false events and more true ones out, so it suits a caller that predicts those separately.
    """
    geometry, time, velocity = line.geometry, line.time, timing.picks.velocity
    if timing.band[1] <= RATIO * unaliased_hz(geometry, velocity):
        return line
    lowest = unaliased_hz(geometry, velocity) / (RATIO if strictly else 1)
    count = int(np.ceil(np.log(timing.band[1] / lowest) / np.log(RATIO)))
    length = scipy.fft.next_fast_len(5 * time.samples // 4, real=True)
    hz = np.maximum(scipy.fft.rfftfreq(length, time.interval), 1e-3)
    passes = ramp(np.arange(count)[:, None] + 0.5 - np.log(hz / lowest) / np.log(RATIO)).astype(
        "f4"
    )
    paths = velocity * np.maximum(time.times - timing.delay, time.interval)
    traces = line.store.zeros(line.traces.shape, seldom=True)
    for (shot, gather), result in zip(line.gathers(), traces, strict=True):
        offsets = np.abs(geometry.receiver_x[line.spread.of_shot(shot)] - geometry.source_x[shot])
        sines = np.clip(offsets[:, None] / paths, RATIO**-count, 1).astype("f4")
        cutoff, spectra = -np.log(sines) / np.float32(np.log(RATIO)), scipy.fft.rfft(gather, length)
        result[...] = gather * np.maximum(cutoff - (count - 1), 0)
        for number, gains in enumerate(passes):
            low = scipy.fft.irfft(spectra * gains, length)[:, : time.samples]
            result += low * np.maximum(1 - np.abs(cutoff - number), 0)
    return replace(line, traces=traces)
