"""The band, seabed time, mute and wavelet window: found in the data, or given and checked.

G is zero until one period before the seabed's reflection, and the multiples until about as long
before the first of them. The wavelet lasts as long as the near traces showed the source to ring.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from mpiseis.common import Array, InputError
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.signal import BAND_LEVEL, DataSummary, Spectrum, ramp
from mpiseis.signal.seabed import SEABED_STATIONS, FirstBreaks, picked_sea, wavelet_window
from mpiseis.signal.spectrum import chosen_band
from mpiseis.solvers.wavelet_fit import window_times
from mpiseis.survey import Geometry, Line, Sea, TimeAxis

MUTE_PERIODS = 1.0  # above the seabed: for a spike's side lobes, and the error of the delay
FASTEST_ROCK = 6000.0  # m/s: nothing comes before a reflection that has travelled at this speed


@dataclass(frozen=True, eq=False)
class Timing:
    """`delay` is the wavelet's, and the `sea` is under each station.

    If both rest on first arrivals alone, the `first_breaks` stay until multiples refine them.
    """

    spectrum: Spectrum
    band: tuple[float, float]
    sea: Sea
    delay: float
    ringing_s: float
    first_breaks: FirstBreaks | None = None

    @classmethod
    def of(cls, line: Line, settings: EpsiSettings, summary: DataSummary) -> "Timing":
        spectrum, sea = summary.spectrum, summary.sea
        band = chosen_band(settings.band_hz, "epsi.band_hz", spectrum, line.time, BAND_LEVEL)
        if sea is None:
            raise InputError(
                "No seabed reflection could be picked: the first arrivals look like a direct wave. "
                "Remove it with `mpiseis prepare`, or give epsi.seabed_time_s."
            )
        check_times(settings, line.time)
        timing = cls(
            spectrum, band, sea, summary.delay, line.signature.ringing_s, summary.first_breaks
        )
        timing.window(settings, line.time)
        return timing

    @property
    def period(self) -> float:
        """The dominant one, in seconds."""
        return 1 / self.spectrum.dominant_hz

    def refined(self, delay: float, geometry: Geometry) -> "Timing":
        sea = self.first_breaks and picked_sea(self.first_breaks, delay, geometry)
        settled = replace(self, first_breaks=None)
        return replace(settled, delay=delay, sea=sea) if sea else settled

    def onsets(self, mute_s: float | None, line: Line) -> Array:
        """The time before which G stays zero, as (own shots, slot).

        Without a mute, G = −I would explain any data.
        """
        if mute_s is None:
            return self.earliest(line)
        return np.full(line.recorded[line.shots].shape, mute_s)

    def earliest(self, line: Line, bounces: int = 1) -> Array:
        """Just before the soonest that anything comes back from so many bounces at the seabed.

        That takes the shallowest seabed between source and receiver, and the fastest rock.
        """
        geometry, receivers = line.geometry, line.spread.receivers[line.shots]
        seabed = median_filter(self.sea.seabed, SEABED_STATIONS, mode="nearest")[receivers]
        steps = receivers - geometry.nearest[line.shots, None]
        ahead = np.minimum.accumulate(np.where(steps >= 0, seabed, np.inf), axis=1)
        behind = np.minimum.accumulate(np.where(steps <= 0, seabed, np.inf)[:, ::-1], axis=1)
        shallowest = np.where(steps >= 0, ahead, behind[:, ::-1])
        margin = np.minimum(MUTE_PERIODS * self.period, shallowest / 2)
        return np.hypot(bounces * shallowest, steps * geometry.spacing / FASTEST_ROCK) - margin

    def window(self, settings: EpsiSettings, time: TimeAxis) -> Array:
        window = settings.wavelet_window_s or wavelet_window(
            self.delay, self.sea.seabed, self.spectrum.dominant_hz, time, self.ringing_s
        )
        return window_times(window, time, "epsi.wavelet_window_s")


def check_times(settings: EpsiSettings, time: TimeAxis) -> None:
    if max(settings.mute_s or 0, settings.seabed_time_s or 0) >= (end := time.times[-1]):
        raise InputError(
            f"The data end at {end:g} s, before epsi.mute_s or epsi.seabed_time_s. "
            "Give those in seconds."
        )


def mute_before_first_multiple(multiples: Array, line: Line, timing: Timing) -> None:
    """What is predicted earlier comes from noise, or from what is left of the direct wave."""
    onsets = timing.earliest(line, bounces=2) + timing.delay
    for gather, times in zip(line.store.rows(multiples), onsets, strict=True):
        early = slice(line.time.times.searchsorted(times.max()))
        gather[:, early] *= ramp(1 + (line.time.times[early] - times[:, None]) / timing.period)
