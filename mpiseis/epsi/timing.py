"""The band, seabed time, mute and wavelet window: found in the data, or given and checked."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.measure.first_look import FirstLook
from mpiseis.measure.seabed import (
    Picks,
    delay_from_moveout,
    seabed_times,
    wavelet_window,
)
from mpiseis.measure.spectrum import Spectrum, chosen_band
from mpiseis.optim.short_filter import window_times
from mpiseis.survey import WATER_VELOCITY, Array, Geometry, Line, TimeAxis

BAND_LEVEL = 0.01  # −40 dB, far below what aperture and deghosting leave of the multiples


@dataclass(frozen=True, eq=False)
class Timing:
    """`delay` is the wavelet's, and `seabed` the vertical two-way time under each station."""

    spectrum: Spectrum
    band: tuple[float, float]
    picks: Picks
    delay: float
    seabed: Array

    @classmethod
    def of(cls, line: Line, settings: EpsiSettings, look: FirstLook) -> "Timing":
        spectrum, picks = look.spectrum, look.picks
        band = chosen_band(settings.band_hz, "epsi.band_hz", spectrum, line.time, BAND_LEVEL)
        if given := settings.seabed_time_s:
            delay = float(np.median(picks.time - np.hypot(given, picks.offset / WATER_VELOCITY)))
            seabed: Array | None = np.full(line.geometry.shape[1], given)
        else:
            delay = delay_from_moveout(picks, line.geometry, line.time.interval)
            seabed = seabed_times(picks, delay, line.geometry)
        if seabed is None:
            raise InputError(
                "No seabed reflection could be picked: the first arrivals look like a direct wave. "
                "Remove it with `mpiseis prepare`, or give epsi.seabed_time_s."
            )
        timing, end = cls(spectrum, band, picks, delay, seabed), line.time.times[-1]
        if max(settings.mute_s or 0, seabed.min()) >= end:
            raise InputError(
                f"The data end at {end:g} s, before epsi.mute_s or epsi.seabed_time_s. "
                "Give those in seconds."
            )
        timing.window(settings, line.time)
        return timing

    def refined(self, delay: float, geometry: Geometry) -> "Timing":
        seabed = seabed_times(self.picks, delay, geometry)
        return self if seabed is None else replace(self, delay=delay, seabed=seabed)

    def muted(self, settings: EpsiSettings, time: TimeAxis) -> int:
        """The samples of G that stay zero. Without them, G = −I would explain any data."""
        mute = (
            float(np.quantile(self.seabed, 0.05)) / 2
            if settings.mute_s is None
            else settings.mute_s
        )
        return min(int(np.searchsorted(time.times, mute)), time.samples - 1)

    def window(self, settings: EpsiSettings, time: TimeAxis) -> Array:
        window = settings.wavelet_window_s or wavelet_window(
            self.delay, self.seabed, self.spectrum.dominant_hz, time
        )
        return window_times(window, time, "epsi.wavelet_window_s")
