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
    """Least-squares imaging, in `run` and `image`.

    The keywords are the keys of a job's [image] table, which docs/job.md lists.
    """

    migration: bool = True
    """Start from a migration of all the primaries, and correct that. Otherwise start from zero.

    That is also done if the wavelet is to be estimated, or the multiples cannot be predicted.
    """
    multiples: bool = True
    """Image the multiples too. In `image`, false says that the data have none."""
    primaries: bool = True
    """Image the primaries. If false, the image is made of the multiples alone."""
    band_hz: Band | None = None
    """Frequencies to image.

    By default they are those within 26 dB of the signal's peak, and above deghosting's cut. A
    migration goes down to 40 dB at the low end. An image from zero ends where the stations alias.
    """
    corrected_hz: float | None = Field(default=None, gt=0, le=HIGHEST_HZ)
    """The top of the frequencies in which the migration is corrected; by default half the band's.

    The cost grows as its fourth power.
    """
    frequencies: Count | None = None
    """Frequencies in each draw; by default 48, or 12 from zero."""
    sources: Count | None = None
    """Source experiments in each draw, for each cable's length of line; by default 4, or 8 from
    zero."""
    iterations: Iterations | None = None
    """Gradient updates of the image; by default 4, or 60 from zero."""
    seed: int = Field(default=0, ge=0)
    """Seed of the draws."""
    redraw: Literal["both", "sources", "frequencies", "none"] = "both"
    """What is drawn anew after each subproblem."""
    even_draws: bool = True
    """Spread successive draws evenly over the band and the shots, for less crosstalk than
    independent ones leave."""
    encoding: Literal["auto", "gaussian", "shots"] = "auto"
    """Gaussian simultaneous sources or subsets of shots; auto is shots if traces are missing."""
    solver: Literal["spgl1", "bregman"] = "spgl1"
    """SPGL1, or linearized Bregman with a new draw for every iteration."""
    sigma: float = Field(default=0, ge=0, lt=1)
    """The residual, over the data's norm, that is put down to noise. SPGL1 stops there."""
    density: bool = True
    """Invert for a density contrast beside the velocity's."""
    start: Literal["auto", "epsi", "seabed", "zero", "impulse"] = "auto"
    """The first wavelet if none is given; auto is epsi if possible, else seabed, else impulse."""
    wavelet_update: Literal["draw", "iteration"] = "draw"
    """Fit the wavelet once a draw, or at every iteration as published, for more solves."""
    short_wavelet: bool = True
    """Hold the wavelet to a time window; otherwise each frequency is fitted alone."""
    wavelet_window_s: TimeWindow | None = None
    """That window; by default found from the first arrivals."""
    shot_strengths: bool = False
    """Also fit a source strength for each shot."""
    predict_all: bool | None = None
    """End by predicting every frequency, for a last fit of the wavelet and the report's shot.

    If false, one draw's worth is predicted. That saves much on long records, and is enough for a
    short wavelet. By default it is true only if the wavelet is estimated.
    """
    threshold: float | None = Field(default=None, ge=0, lt=1)
    """The share of the correction's energy, in its weakest curvelets, to remove at the end; by
    default 0.5, or 0.002 from zero."""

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
    """Reverse-time migration of all the data with `mpiseis rtm`.

    The keywords are the keys of a job's [rtm] table, which docs/job.md lists.
    """

    multiples: bool | None = None
    """Inject the data as an areal source; by default as image.multiples says."""
    band_hz: Band | None = None
    """Frequencies to use; by default as image.band_hz says."""


class LsrtmSettings(Settings):
    """Time-domain least-squares imaging with `mpiseis lsrtm`.

    The keywords are the keys of a job's [lsrtm] table, which docs/job.md lists.
    """

    multiples: bool = True
    """Inject the data as an areal source, so that multiples are imaged and not mistaken."""
    band_hz: Band | None = None
    """Frequencies to use; by default as for image.band_hz."""
    passes: float = Field(default=1, gt=0, le=MOST_ITERATIONS)
    """Passes over the shots; a fraction stops part of the way through one."""
    batch: Count = 2
    """Shots in each update, and so the most ranks that can work at once."""
    seed: int = Field(default=0, ge=0)
    """Seed of the order of shots."""
    sigma: float = Field(default=0, ge=0, lt=1)
    """The residual, over the data's norm, that is put down to noise."""
    sparsity: float = Field(default=THRESHOLD, ge=0, lt=1)
    """The threshold λ, as a share of the first update's largest curvelet."""
    density: bool = True
    """Invert for a density contrast beside the velocity's."""
    wavelet_window_s: TimeWindow | None = None
    """An estimated wavelet is zero outside these times; by default found from the data."""
