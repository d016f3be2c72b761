"""A line's amplitude spectrum: its signal band, its noise level, and its aliasing limit.

The noise is that of the traces' quietest windows, which lie ahead of the first arrivals. If the
data were muted there, or the cable is short, those windows hold late reflections. `prepare`
measures how much of them is noise, from waves too slow for water, and states that share.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from mpiseis.common import Array, InputError, Monitor, doubt
from mpiseis.parallel import Comm, agreed, allreduce_sum
from mpiseis.survey import Geometry, Line, TimeAxis

SIGNAL_LEVEL = 0.05  # of the peak amplitude (−26 dB): where the band ends
BAND_LEVEL = 0.01  # −40 dB, far below what aperture and deghosting leave of the multiples
SMOOTHING = 0.075  # of the centre frequency: wide enough to fill the multiples' notches
QUIET_SHARE = 0.05  # of short windows, taken to hold nothing but noise
NOISE_WINDOWS = 8  # to a trace


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Amplitudes of ∫p·exp(−iωt)dt, as the RMS over recorded traces."""

    hz: Array
    amplitude: Array
    noise: Array

    @classmethod
    def of(cls, line: Line, comm: Comm, every: int = 1) -> "Spectrum":
        """Measure the spectrum of a line, on `every` n-th shot."""
        gathers = (gather[line.recorded[n]] for n, gather in line.gathers() if n % every == 0)
        return cls.of_gathers(gathers, line.time, comm).quieter(line.noise_share)

    @classmethod
    def of_gathers(cls, gathers: Iterable[Array], time: TimeAxis, comm: Comm) -> "Spectrum":
        """Measure the spectrum of all ranks' gathers of live (receiver, time) traces."""
        hz = scipy.fft.rfftfreq(time.samples, time.interval)
        length = min(max(time.samples // NOISE_WINDOWS, 16), time.samples)
        power, quiet, traces, windows = np.zeros(len(hz)), np.zeros(length // 2 + 1), 0, 0
        for gather in gathers:
            power += np.square(np.abs(scipy.fft.rfft(gather.astype(float)))).sum(axis=0)
            quietest = _quietest_windows(gather, length)
            quiet += quietest.sum(axis=0)
            traces, windows = traces + len(gather), windows + len(quietest)
        power = allreduce_sum(power, comm) / max(allreduce_sum(traces, comm), 1)
        power[0] = 0  # a constant is an instrument's bias, not a wave
        if not power.any():
            raise InputError("The data hold no signal. Check data.path and data.min_offset_m.")
        quiet = allreduce_sum(quiet, comm) / max(allreduce_sum(windows, comm), 1) * time.samples
        quiet = maximum_filter1d(quiet, 3)  # short windows round off the edges of a band of noise
        noise = np.minimum(np.interp(hz, scipy.fft.rfftfreq(length, time.interval), quiet), power)
        return agreed(cls(hz, np.sqrt(power) * time.interval, np.sqrt(noise) * time.interval), comm)

    @cached_property
    def signal(self) -> Array:
        """The amplitude less the noise, smoothed."""
        peak = self.amplitude.max()
        excess = np.maximum(self.amplitude**2 - self.noise**2, 1e-2 * self.amplitude**2) / peak**2
        width = SMOOTHING * np.average(self.hz, weights=excess) / self.hz[1]
        return peak * np.exp(gaussian_filter1d(np.log(excess + 1e-10), width) / 2)

    @cached_property
    def dominant_hz(self) -> float:
        return float(np.average(self.hz, weights=self.signal**2))

    def quieter(self, share: float) -> "Spectrum":
        """A copy with the noise amplitude multiplied by `share`."""
        return replace(self, noise=share * self.noise)

    def signal_share(self, hz: Array) -> Array:
        """The signal's share of the power at some frequencies."""
        signal, noise = (np.interp(hz, self.hz, each) for each in (self.signal, self.noise))
        return (signal / np.hypot(signal, noise)) ** 2

    def band(self, level: float = SIGNAL_LEVEL) -> tuple[float, float]:
        """The band in which the signal exceeds `level` times its peak, and half the noise."""
        signal = self.signal[1:]
        floor = np.minimum(np.maximum(level * signal.max(), self.noise[1:] / 2), signal.max() / 2)
        strong = self.hz[1:][signal >= floor]
        return float(strong[0]), float(strong[-1])

    def whitening(self, hz: Array, power: float, water_level: float) -> Array:
        """Weights that divide out a `power` of the signal's spectrum, but do not boost noise."""
        signal = self.signal
        floor = np.maximum(self.noise, water_level * signal.max())
        return np.interp(hz, self.hz, np.hypot(signal, floor) / signal.max()) ** -power


def _quietest_windows(gather: Array, length: int) -> Array:
    """The power per sample of a gather's quietest windows, as (window, frequency).

    Noise fills every window, and events do not. Windows are chosen by the traces on either side, so
    that a window's own noise does not bias the choice.
    """
    taper = np.hanning(length + 2)[1:-1]
    windows = sliding_window_view(gather, length, axis=1)[:, ::length].astype(float)
    live = (windows != 0).mean(axis=2) > 0.9  # neither dead nor muted
    windows -= gather.mean(axis=1)[:, None, None]
    loudness = np.square(windows * taper).sum(axis=2)
    usable = live[:-2] & live[1:-1] & live[2:]
    beside = (loudness[:-2] + loudness[2:])[usable]
    quiet = windows[1:-1][usable][np.argsort(beside)[: int(np.ceil(QUIET_SHARE * len(beside)))]]
    return np.square(np.abs(scipy.fft.rfft(quiet * taper))) / np.square(taper).sum()


def chosen_band(
    given: tuple[float, float] | None,
    key: str,
    spectrum: Spectrum,
    time: TimeAxis,
    level: float = SIGNAL_LEVEL,
) -> tuple[float, float]:
    """The job's band once it is checked, or else the data's own."""
    if given is None:
        return spectrum.band(level)
    if given[1] > time.nyquist:
        raise InputError(
            f"{key} reaches {given[1]:g} Hz, above the data's Nyquist frequency of "
            f"{time.nyquist:g} Hz. Lower it, or leave it out to use the data's own band."
        )
    if given[1] - given[0] < 2 / time.duration:
        raise InputError(
            f"{key} is narrower than this record length can resolve. Make it "
            f"{2 / time.duration:.2g} Hz wide or more."
        )
    return given


def unaliased_hz(geometry: Geometry, velocity: float) -> float:
    """The areal source sums over receivers, so it needs two of them in the shortest wavelength."""
    return velocity / (2 * geometry.spacing)


def check_aliasing(geometry: Geometry, highest_hz: float, safe_hz: float, monitor: Monitor) -> None:
    if highest_hz > safe_hz * (1 + 1e-6):
        text = (
            f"Receivers {geometry.spacing:g} m apart are spatially aliased above {safe_hz:.1f} Hz, "
            f"but the band reaches {highest_hz:.1f} Hz, so steeply dipping multiples will be "
            "mispredicted."
        )
        advice = "Lower band_hz, or interpolate receivers with `mpiseis prepare`."
        monitor.report(doubt("aliased", text, advice))
