"""Filters that treat each trace alone: band-pass, point to line source, and derivative."""

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.signal.sinc import ramp
from mpiseis.survey import TimeAxis

SKIRT = 1.25  # the band-pass reaches zero at this multiple of its upper edge, and half the lower


def filter_length(time: TimeAxis) -> int:
    """An FFT length at which a filter's response has half a record to die out in."""
    return scipy.fft.next_fast_len(3 * time.samples // 2, real=True)


def frequencies(time: TimeAxis) -> Array:
    """The frequencies in Hz of `to_spectra`."""
    return scipy.fft.rfftfreq(filter_length(time), time.interval)


def to_spectra(traces: Array, time: TimeAxis) -> Array:
    return scipy.fft.rfft(traces, filter_length(time))


def to_traces(spectra: Array, time: TimeAxis) -> Array:
    return scipy.fft.irfft(spectra, filter_length(time))[..., : time.samples].astype(np.float32)


def analytic(traces: Array, length: int, finer: int = 1) -> Array:
    """Analytic traces with `finer` times the samples, and 1/(2·finer) times the amplitude.

    `length` is the FFT's. SciPy's `hilbert` cannot oversample, and is slow to import.
    """
    spectra = scipy.fft.rfft(traces, length)
    return scipy.fft.ifft(spectra, finer * length)[..., : finer * traces.shape[-1]]


def parabolic_peak(before: Array, here: Array, after: Array) -> Array:
    """Where the parabola through three successive samples peaks, in samples from the middle one."""
    slope, bend = after - before, 2 * (2 * here - before - after)
    return slope / np.maximum(bend, np.abs(slope) + np.finfo("f4").tiny)  # a sample at the most


def to_line_source(traces: Array, time: TimeAxis, velocity: float, delay: float) -> Array:
    """Turn a point source's traces into a line source's, for a shot fired at `delay` seconds.

    Far from the source, the 2D Green's function is the 3D one times √(2πr/ik) = c·√(2πt/iω)
    (Bleistein, 1986). This is exact in the water, and too weak for paths through faster rock.
    """
    gain = _spreading(time, velocity, delay)
    omega = 2 * np.pi * frequencies(time)
    half_integral = np.append(0, 1 / np.sqrt(1j * omega[1:]))
    return to_traces(to_spectra(traces * gain, time) * half_integral, time)


def to_point_source(traces: Array, time: TimeAxis, velocity: float, delay: float) -> Array:
    """The inverse of `to_line_source`, from the first sample after the shot."""
    gain = _spreading(time, velocity, delay)
    half_derivative = np.sqrt(2j * np.pi * frequencies(time))
    sharpened = to_traces(to_spectra(traces, time) * half_derivative, time)
    fired = time.times >= delay + time.interval
    return np.divide(sharpened, gain, out=np.zeros_like(sharpened), where=fired)


def _spreading(time: TimeAxis, velocity: float, delay: float) -> Array:
    return velocity * np.sqrt(2 * np.pi * np.maximum(time.times - delay, 0))


def band_pass(traces: Array, time: TimeAxis, band: tuple[float, float]) -> Array:
    return to_traces(to_spectra(traces, time) * pass_band(frequencies(time), band), time)


def pass_band(hz: Array, band: tuple[float, float]) -> Array:
    """A zero-phase filter that passes the band unchanged, with cosine skirts outside it."""
    low, high = band
    rise = np.clip(2 * hz / low - 1, 0, 1) if low else 1.0
    fall = np.clip((SKIRT * high - hz) / ((SKIRT - 1) * high), 0, 1)
    return ramp(rise * fall)


def derivative(values: Array, spacing: float, axis: int = -1) -> Array:
    """Exact up to Nyquist, for values that are taken as mirrored at both ends."""
    values = np.moveaxis(values, axis, -1)
    k = np.pi * np.arange(values.shape[-1], dtype="f4") / np.float32(values.shape[-1] * spacing)
    sines = np.roll(k * scipy.fft.dct(values, norm="ortho"), -1, -1)
    return np.moveaxis(-scipy.fft.idst(sines, norm="ortho"), -1, axis)
