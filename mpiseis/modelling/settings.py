"""The job's [synthetic] table, and the source wavelet that it describes."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mpiseis.common import Array
from mpiseis.common.settings import (
    Depth,
    Duration,
    Interval,
    Length,
    SampleInterval,
    Seconds,
    Settings,
    Spacing,
)
from mpiseis.survey import Wavelet

MOST_STATIONS = 10**4  # every rank holds a map of all pairs of them
MOST_NODES = 2 * 10**7  # of a built-in model, which takes 400 bytes a node to make
MAX_HZ_RATIO = 2.9  # times the peak frequency, where a Ricker's spectrum is down to 0.5%
ONSET_PERIODS = 2.0  # of the peak frequency: how long before its peak the wavelet starts
# A gun's bubble loses energy at each collapse, so the next is weaker, blunter and sooner.
BUBBLES, BUBBLE_DECAY, BUBBLE_SHORTENING = 4, 0.45, 0.94
LOW_CUT, HIGH_CUT = 0.3, 1.9  # the recorder's, times the peak frequency; to suit MAX_HZ_RATIO


class SyntheticSettings(Settings):
    """The synthetic line that `model` makes.

    The keywords are the keys of a job's [synthetic] table, which docs/job.md lists.
    """

    earth: Literal["layered", "sediment", "salt"] | None = None
    """A built-in model. The default is model.velocity, or else layered."""
    width_m: Length = 1800
    """The built-in model's width."""
    depth_m: Length = 700
    """Its depth."""
    spacing_m: Spacing = 5
    """Its grid spacing."""
    water_depth_m: float = Field(default=150, gt=0)
    """Its mean water depth."""
    density: bool = True
    """Give it a variable density."""
    smoothing_m: float = Field(default=30, gt=0, le=1e4)
    """The standard deviation of the Gaussian that smooths the slowness into the background."""
    engine: Literal["frequency", "time"] = "frequency"
    """Use the Helmholtz solver, or time stepping in Devito."""
    physics: Literal["full", "born"] = "full"
    """Use the full wave equation, or Born modelling with the frequency engine."""
    surface: Literal["free", "feedback", "absorbing"] = "free"
    """Model a free surface, multiples by feedback over the stations, or primaries alone.

    In Born data, aliased waves make no multiples.
    """
    stations: int = Field(default=80, ge=2, le=MOST_STATIONS)
    """The number of stations, which are centred on the model."""
    station_spacing_m: Spacing = 15
    """The station spacing."""
    offsets_m: Interval | None = None
    """Keep only this range of signed offsets."""
    source_depth_m: Depth = 0
    """The source depth. Zero gives a dipole at the surface."""
    receiver_depth_m: Depth = 0
    """The receiver depth. Zero gives the upgoing field."""
    duration_s: Duration = 1.4
    """The record length."""
    interval_s: SampleInterval = 0.008
    """The sample interval."""
    source: Literal["ricker", "air-gun"] = "ricker"
    """Use a Ricker wavelet, or an air gun with four bubbles."""
    bubble_period_s: float = Field(default=0.11, gt=0, le=0.5)
    """The air gun's bubble period."""
    peak_hz: float = Field(default=15, ge=0.5, le=1e4)
    """The Ricker wavelet's peak frequency, which also sets the air gun's bandwidth."""
    delay_s: Seconds = Field(default=0.1, ge=0)
    """The time of the wavelet's peak."""
    phase_deg: float = 0
    """The wavelet's phase rotation."""
    bubble: float = Field(default=0, gt=-1, lt=1)
    """The strength of a copy of the wavelet that follows one period later."""
    noise_db: float | None = Field(default=None, ge=-200, le=200)
    """Add band-limited Gaussian noise at this signal-to-noise ratio."""
    seed: int = Field(default=0, ge=0)
    """The random seed of the layers and the noise."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.physics == "born" and (self.surface == "free" or self.engine == "time"):
            raise ValueError(
                'physics = "born" needs engine = "frequency" and '
                'surface = "feedback" or "absorbing"'
            )
        if self.engine == "time" and self.surface == "feedback":
            raise ValueError('surface = "feedback" needs engine = "frequency"')
        if (self.source_depth_m or self.receiver_depth_m) and self.surface != "free":
            raise ValueError('source and receiver depths need surface = "free"')
        if self.water_depth_m > 0.8 * self.depth_m:
            raise ValueError("water_depth_m must be under 80% of depth_m")
        if self.spacing_m > min(self.depth_m, self.width_m) / 8:
            raise ValueError("spacing_m must be under an eighth of depth_m and width_m")
        if (nodes := self.depth_m * self.width_m / self.spacing_m**2) > MOST_NODES:
            raise ValueError(
                f"spacing_m, width_m and depth_m give {nodes:.2g} nodes, past the limit of "
                f"{MOST_NODES:,}. Raise spacing_m"
            )
        if self.delay_s >= self.duration_s:
            raise ValueError("delay_s must be under duration_s; both are in seconds")
        return self


def source_wavelet(settings: SyntheticSettings) -> Wavelet:
    """A Ricker wavelet or an air gun's, with the chosen phase rotation and copy."""
    period, interval = 1 / settings.peak_hz, settings.interval_s
    gun, hz = settings.source == "air-gun", np.linspace(0, 5 * settings.peak_hz, 400)
    tail = period if settings.bubble else 0.0
    if gun:
        tail += (BUBBLES + 1) * settings.bubble_period_s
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
