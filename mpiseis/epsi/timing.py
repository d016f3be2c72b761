"""The band, seabed time, mute and wavelet window: found in the data, or given and checked."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from mpiseis.common.errors import InputError
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.measure.first_look import FirstLook
from mpiseis.measure.seabed import (
    SEABED_STATIONS,
    Picks,
    delay_from_moveout,
    seabed_times,
    wavelet_window,
)
from mpiseis.measure.spectrum import Spectrum, chosen_band
from mpiseis.optim.short_filter import window_times
from mpiseis.survey import WATER_VELOCITY, Array, Geometry, Line, TimeAxis

BAND_LEVEL = 0.01  # −40 dB, far below what aperture and deghosting leave of the multiples
MUTE_PERIODS = (
    1.0  # above the seabed: for a spike's side lobes, and the error of the wavelet's delay
)
FASTEST_ROCK = 6000.0  # m/s: nothing comes before a reflection that has travelled at this speed


@dataclass(frozen=True, eq=False)
class Timing:
    """`delay` is the wavelet's, and `seabed` the vertical two-way time under each station.

    Both are `settled` if the job gave them, or once the multiples have refined them.
    """

    spectrum: Spectrum
    band: tuple[float, float]
    picks: Picks
    delay: float
    seabed: Array
    ringing_s: float
    settled: bool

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
        timing, end = (
            cls(spectrum, band, picks, delay, seabed, line.signature.ringing_s, bool(given)),
            line.time.times[-1],
        )
        if max(settings.mute_s or 0, seabed.min()) >= end:
            raise InputError(
                f"The data end at {end:g} s, before epsi.mute_s or epsi.seabed_time_s. "
                "Give those in seconds."
            )
        timing.window(settings, line.time)
        return timing

    def refined(self, delay: float, geometry: Geometry) -> "Timing":
        seabed = seabed_times(self.picks, delay, geometry)
        settled = replace(self, settled=True)
        return settled if seabed is None else replace(settled, delay=delay, seabed=seabed)

    def onsets(self, settings: EpsiSettings, line: Line) -> Array:
        """The time before which G stays zero, as (own shots, slot).

        Without a mute, G = −I would explain any data.
        """
        if settings.mute_s is None:
            return self.earliest(line)
        return np.full(line.recorded[line.shots].shape, settings.mute_s)

    def earliest(self, line: Line, bounces: int = 1) -> Array:
        """Just before the soonest that anything comes back from so many bounces at the seabed.

        That takes the shallowest seabed between source and receiver, and the fastest rock.
        """
        geometry, receivers = line.geometry, line.spread.receivers[line.shots]
        seabed = median_filter(self.seabed, SEABED_STATIONS, mode="nearest")[receivers]
        steps = receivers - geometry.nearest[line.shots, None]
        ahead = np.minimum.accumulate(np.where(steps >= 0, seabed, np.inf), axis=1)
        behind = np.minimum.accumulate(np.where(steps <= 0, seabed, np.inf)[:, ::-1], axis=1)
        shallowest = np.where(steps >= 0, ahead, behind[:, ::-1])
        margin = np.minimum(MUTE_PERIODS / self.spectrum.dominant_hz, shallowest / 2)
        return np.hypot(bounces * shallowest, steps * geometry.spacing / FASTEST_ROCK) - margin

    def window(self, settings: EpsiSettings, time: TimeAxis) -> Array:
        window = settings.wavelet_window_s or wavelet_window(
            self.delay, self.seabed, self.spectrum.dominant_hz, time, self.ringing_s
        )
        return window_times(window, time, "epsi.wavelet_window_s")
