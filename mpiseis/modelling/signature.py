"""The source wavelets of synthetic lines."""

import numpy as np

from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.survey import Array, Wavelet

HIGHEST = 2.9  # times the peak frequency, where a Ricker's spectrum is down to 0.5%
ONSET_PERIODS = 2.0  # of the peak frequency: how long before its peak the wavelet starts
# A gun's bubble loses energy at each collapse, so the next is weaker, blunter and sooner.
BUBBLES, BUBBLE_DECAY, BUBBLE_SHORTENING = 4, 0.45, 0.94
LOW_CUT, HIGH_CUT = 0.3, 1.9  # the recorder's, times the peak frequency; the second suits HIGHEST


def source_wavelet(settings: SyntheticSettings) -> Wavelet:
    """A Ricker wavelet or an air gun's, with the chosen phase rotation and copy."""
    period, interval = 1 / settings.peak_hz, settings.interval_s
    gun, hz = settings.source == "air-gun", np.linspace(0, 5 * settings.peak_hz, 400)
    tail = period * bool(settings.bubble) + gun * (BUBBLES + 1) * settings.bubble_period_s
    reach = round(ONSET_PERIODS * period / interval)
    steps = np.arange(-reach, reach + round(tail / interval) + 1)
    time = interval * (round(settings.delay_s / interval) + steps)
    spectrum = Wavelet.ricker(settings.peak_hz, settings.delay_s, period / 16).spectrum(hz)
    if gun:
        spectrum = np.abs(spectrum).max() * _air_gun(hz, settings)
    spectrum *= np.exp(1j * np.radians(settings.phase_deg))
    spectrum *= 1 + settings.bubble * np.exp(-2j * np.pi * hz * period)
    return Wavelet(time, 2 * hz[1] * (np.exp(2j * np.pi * np.outer(time, hz)) @ spectrum).real)


def _air_gun(hz: Array, settings: SyntheticSettings) -> Array:
    relative, order = hz / settings.peak_hz, np.arange(BUBBLES + 1)[:, None]
    lags = settings.bubble_period_s * (1 - BUBBLE_SHORTENING**order) / (1 - BUBBLE_SHORTENING)
    pulses = np.exp(-2j * np.pi * hz * (settings.delay_s + lags) - order * relative**2 / 2)
    recorder = (relative / (relative - 1j * LOW_CUT)) ** 2 * np.exp(-((relative / HIGH_CUT) ** 4))
    return recorder * (BUBBLE_DECAY**order * pulses).sum(axis=0)
