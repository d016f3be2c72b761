"""What a line's spectrum says: where its signal lies, and which bands it can carry."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.errors import InputError
from mpiseis.monitor import Monitor
from mpiseis.parallel import Comm, total
from mpiseis.survey import WATER_VELOCITY, Array, Line

SIGNAL_LEVEL = 0.05  # of the peak amplitude (−26 dB): where the band ends
NOISE_QUANTILE = 0.1  # of the spectrum's values: the level of a white floor, if there is one
SMOOTHING = 0.15  # of the centre frequency: wide enough to fill the multiples' notches


def mean_amplitude(line: Line, comm: Comm) -> tuple[Array, Array]:
    """Frequencies in Hz, and the RMS over all recorded traces of |∫p·exp(−iωt)dt| at each."""
    hz = scipy.fft.rfftfreq(line.time.samples, line.time.interval)
    power = np.zeros(len(hz))
    for gather in line.traces:
        power += np.square(np.abs(scipy.fft.rfft(gather.astype(float)))).sum(axis=0)
    traces = max(int(line.geometry.recorded.sum()), 1)
    return hz, np.sqrt(total(power, comm) / traces) * line.time.interval


def signal_and_noise(hz: Array, amplitude: Array) -> tuple[Array, float]:
    """The smoothed amplitude spectrum with its white floor taken out, and that floor."""
    power = np.square(amplitude / amplitude.max())
    floor = float(np.quantile(power, NOISE_QUANTILE))
    if floor > 0.25 * np.quantile(power, 0.9):  # signal all the way to Nyquist: no floor shows
        floor = 0.0
    excess = np.maximum(power - floor, 0)
    centre = np.average(hz, weights=excess)
    smooth = np.exp(gaussian_filter1d(np.log(excess + 1e-8), SMOOTHING * centre / hz[1] / 2))
    return np.sqrt(smooth) * amplitude.max(), float(np.sqrt(floor) * amplitude.max())


def useful_band(hz: Array, amplitude: Array, level: float = SIGNAL_LEVEL) -> tuple[float, float]:
    """The frequencies between which the signal exceeds a share of its peak, and half the noise."""
    if not amplitude.any():
        raise InputError("The data are all zero. Check data.path and data.min_offset_m.")
    signal, noise = signal_and_noise(hz, amplitude)
    strong = hz[1:][signal[1:] >= min(max(level * signal.max(), noise / 2), signal[1:].max() / 2)]
    return float(strong[0]), float(strong[-1])


def check_band(band: tuple[float, float], line: Line, key: str) -> None:
    if band[1] > line.time.nyquist:
        raise InputError(
            f"{key} reaches {band[1]:g} Hz, past the data's Nyquist frequency of "
            f"{line.time.nyquist:g} Hz. Lower it, or leave it out to use the data's own band."
        )


def warn_of_aliasing(
    line: Line, highest_hz: float, monitor: Monitor, velocity: float = WATER_VELOCITY
) -> None:
    """The areal source sums over receivers, so it needs two of them in the shortest wavelength."""
    safe_hz = velocity / (2 * line.geometry.spacing)
    if highest_hz > safe_hz * (1 + 1e-6):
        monitor.warn(
            f"Receivers {line.geometry.spacing:g} m apart alias the areal source above "
            f"{safe_hz:.1f} Hz, and the band reaches {highest_hz:.1f} Hz: steep multiples will be "
            "mispredicted. Lower band_hz, or interpolate receivers with `mpiseis prepare`."
        )
