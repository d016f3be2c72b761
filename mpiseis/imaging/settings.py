"""The job's [image], [rtm] and [lsrtm] tables."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mpiseis.common.settings import (
    HIGHEST_HZ,
    MOST_ITERATIONS,
    Band,
    Count,
    Iterations,
    Settings,
    TimeWindow,
)
from mpiseis.solvers.bregman import THRESHOLD

# From zero, small draws and many iterations cost the least, as in the papers. A correction is weak,
# and would drown in the noise of a draw whose few frequencies alias early events onto late ones.
CORRECTION_DEFAULTS: dict[str, Any] = {
    "frequencies": 48,
    "sources": 4,
    "iterations": 4,
    "threshold": 0.5,
}


class ImageSettings(Settings):
    """Least-squares migration, in `run` and `image`.

    The keywords are the keys of a job's [image] table, which docs/job.md lists.
    """

    migration: bool = True
    """Start from a Kirchhoff migration where possible. If false, start from a zero image."""
    multiples: bool = True
    """Image the multiples too. In `image`, false declares that the data have none."""
    primaries: bool = True
    """If false, only the multiples are imaged."""
    band_hz: Band | None = None
    """The frequencies to image.

    By default they start 40 dB below the signal's peak, or at deghosting's low cut, and end 26 dB
    below it. A zero start uses 26 dB at both ends, and no aliased frequencies.
    """
    corrected_hz: float | None = Field(default=None, gt=0, le=HIGHEST_HZ)
    """The highest frequency at which the migration is updated.

    The default is half the band's top, and the cost grows as its fourth power.
    """
    frequencies: Count | None = None
    """The frequencies in each draw. The default is 48, or 12 for a zero start."""
    sources: Count | None = None
    """The sources in each draw, per cable length of line.

    The default is 4, or 8 for a zero start.
    """
    iterations: Iterations | None = None
    """The number of updates. The default is 4, or 60 for a zero start."""
    seed: int = Field(default=0, ge=0)
    """The random seed of the draws."""
    redraw: Literal["both", "sources", "frequencies", "none"] = "both"
    """What changes from one draw to the next."""
    even_draws: bool = True
    """Spread the draws evenly over frequencies and shots, which reduces crosstalk."""
    encoding: Literal["auto", "gaussian", "shots"] = "auto"
    """Use Gaussian simultaneous sources or single shots. Auto takes shots if traces are missing."""
    solver: Literal["spgl1", "bregman"] = "spgl1"
    """Use SPGL1, or linearized Bregman with a new draw at every iteration."""
    sigma: float = Field(default=0, ge=0, lt=1)
    """SPGL1 stops at this relative residual."""
    density: bool = True
    """Invert for density too, which a hard water bottom's AVO needs."""
    start: Literal["auto", "epsi", "seabed", "zero", "impulse"] = "auto"
    """The first guess of the wavelet. Auto tries epsi, then seabed, then impulse."""
    wavelet_update: Literal["draw", "iteration"] = "draw"
    """Estimate the wavelet once per draw, or at every iteration as published."""
    short_wavelet: bool = True
    """Limit the wavelet to a time window. Otherwise each frequency is estimated separately."""
    wavelet_window_s: TimeWindow | None = None
    """The times of that window."""
    shot_strengths: bool = False
    """Also estimate each shot's strength."""
    predict_all: bool | None = None
    """Model every frequency at the end, for the final wavelet and the report.

    This is slow on long records, and is the default only if the wavelet is estimated.
    """
    threshold: float | None = Field(default=None, ge=0, lt=1)
    """The fraction of the update's energy to remove at the end, from its weakest curvelets.

    The default is 0.5, or 0.002 for a zero start.
    """

    def resolved(self, can_migrate: bool) -> "ResolvedImageSettings":
        """With the defaults of the route that the data and the other keys allow."""
        fits_source = self.start != "auto" or self.wavelet_update != "draw" or self.shot_strengths
        migration = can_migrate and self.migration and self.primaries and not fits_source
        usual = CORRECTION_DEFAULTS if migration else {}
        given = self.model_dump(exclude_none=True) | {"migration": migration}
        return ResolvedImageSettings.model_construct(self.model_fields_set, **usual | given)

    def predicts_all(self, estimate: bool) -> bool:
        return estimate if self.predict_all is None else self.predict_all

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shot_strengths and self.encoding == "gaussian":
            raise ValueError('shot_strengths needs encoding = "shots" or "auto"')
        if not self.multiples and self.start in ("epsi", "zero"):
            raise ValueError(f'start = "{self.start}" needs multiples = true')
        if not (self.multiples or self.primaries):
            raise ValueError("multiples and primaries cannot both be false")
        return self


class ResolvedImageSettings(ImageSettings):
    """Those of one route, with the defaults for a start from zero."""

    frequencies: Count = 12
    sources: Count = 8
    iterations: Iterations = 60
    threshold: float = 0.002


class RtmSettings(Settings):
    """Reverse-time migration, in `rtm`.

    The keywords are the keys of a job's [rtm] table, which docs/job.md lists.
    """

    multiples: bool | None = None
    """Use the areal source. The default is image.multiples."""
    band_hz: Band | None = None
    """The frequencies to use. The default is image.band_hz."""


class LsrtmSettings(Settings):
    """Least-squares RTM in the time domain, in `lsrtm`.

    The keywords are the keys of a job's [lsrtm] table, which docs/job.md lists.
    """

    multiples: bool = True
    """Use the areal source, so that multiples are imaged correctly."""
    band_hz: Band | None = None
    """The frequencies to use. The default is as for image.band_hz."""
    passes: float = Field(default=1, gt=0, le=MOST_ITERATIONS)
    """The number of passes over the shots, which may be fractional."""
    batch: Count = 2
    """The number of shots in each update, from each model window of a long line."""
    seed: int = Field(default=0, ge=0)
    """The random seed of the shots' order."""
    sigma: float = Field(default=0, ge=0, lt=1)
    """The relative residual that is attributed to noise."""
    sparsity: float = Field(default=THRESHOLD, ge=0, lt=1)
    """The threshold λ, as a fraction of the first update's largest curvelet."""
    density: bool = True
    """Invert for density too."""
    wavelet_window_s: TimeWindow | None = None
    """An estimated wavelet is zero outside these times."""
