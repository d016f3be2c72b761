"""Where the source's signature changes along the line, as when a gun drops out, and by what filter.

A change of source multiplies the spectrum at every offset alike, from one shot to the next. A
change of the earth reaches each offset at another shot. An air gun's signature has nearly minimum
phase, so the ratio of two amplitude spectra gives the whole filter. It is held as its cepstrum, so
that filters add, and the negative is the inverse.
"""

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.signal import ramp
from mpiseis.signal.mutes import after_mute
from mpiseis.survey import TimeAxis

LASTING_S = 0.4  # a few bubbles. At longer lags, the earth's changes outweigh the source's
LEAST_CHANGE = 0.08  # of the signature: a smaller one leaves an error of 22 dB under the multiples
UNUSUAL = 3.0  # times the usual change from one shot to the next
FLOOR = 0.03  # of a spectrum's peak, below which noise may rule


def cepstrum_length(time: TimeAxis) -> int:
    return max(min(round(LASTING_S / time.interval), time.samples // 2), 1)


def change_of_signature(first: Array, second: Array, time: TimeAxis) -> Array:
    """From one shot's (offset, time) traces to another's at the same offsets.

    Each trace counts least in its notches, and where it disagrees with the others.
    """
    both = np.array([first, second]) * ramp(4 * np.linspace(1, 0, time.samples)).astype("f4")
    power = np.abs(scipy.fft.rfft(both / (np.abs(both).max() or 1), 2 * time.samples)) ** 2

    lags_s = time.interval * np.arange(time.samples + 1)
    lifter = np.exp(-0.5 * (2 * np.pi * lags_s / LASTING_S) ** 2)

    def smoothed(values: Array) -> Array:
        """Over frequency, by fading out the long lags."""
        by_lag = scipy.fft.dct(values.astype(float), type=1)
        return np.asarray(np.abs(scipy.fft.idct(by_lag * lifter, type=1))) + 1e-20

    usual = smoothed(power.mean(axis=0))
    steps = np.diff(np.log(power + FLOOR**2 * usual), axis=0)[0] / 2
    weights = power.min(axis=0) / usual + 1e-10
    scatter = smoothed(weights * (steps - np.average(steps, axis=0, weights=weights)) ** 2)
    step = np.average(steps, axis=0, weights=weights / (scatter / smoothed(weights) + FLOOR**2))

    heard = np.mean(usual / (usual + FLOOR**2 * usual.max(axis=1, keepdims=True)), axis=0) ** 2
    mean, lags = np.average(step, weights=heard), cepstrum_length(time)
    cepstrum = 2 * scipy.fft.irfft((step - mean) * heard / heard.max())[:lags]
    cepstrum[0] = mean
    return np.asarray(cepstrum * ramp(3 * np.linspace(1, 0, lags)))


def signatures_along_line(changes: Array, x: Array) -> Array:
    """Each shot's filter on the commonest signature, from the `changes` between shots at `x`.

    Only a change of shape counts, and only if it is far more than the earth makes over that way.
    """
    sizes, apart = np.linalg.norm(changes[:, 1:], axis=1), np.abs(np.diff(x))
    intervals = np.maximum(apart / (np.median(apart) or 1), 1)
    changed = sizes > np.maximum(LEAST_CHANGE, UNUSUAL * np.median(sizes) * intervals)
    found = np.cumsum(np.pad(changes * changed[:, None], [(1, 0), (0, 0)]), axis=0)
    stretches = np.cumsum([0, *changed])
    found -= found[np.argmax(stretches == np.bincount(stretches).argmax())]
    # After a passing fault, the two changes' errors are all that is left.
    found[np.linalg.norm(found[:, 1:], axis=1) < sizes[changed].min(initial=np.inf) / 2] = 0
    return found


def filtered_by(traces: Array, cepstrum: Array) -> Array:
    samples = traces.shape[-1]
    spectrum = np.exp(scipy.fft.rfft(cepstrum, 2 * samples)).astype("c8")
    filtered = scipy.fft.irfft(scipy.fft.rfft(traces, 2 * samples) * spectrum)[..., :samples]
    return filtered * after_mute(traces)
