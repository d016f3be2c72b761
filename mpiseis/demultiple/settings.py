"""The job's [epsi] table."""

from typing import Any, Literal

from pydantic import Field, model_validator

from mpiseis.common.settings import Band, Count, Duration, Iterations, Seconds, Settings, TimeWindow
from mpiseis.survey import Geometry

PUBLISHED = 60  # iterations, about as many as the papers take
ROBUST = "auto", "robust"
ITERATING = {
    "gaps",
    "terms",
    "solve_gap",
    "transform",
    "iterations",
    "complete",
    "sigma",
    "mute_s",
    "wavelet_window_s",
}
ADDITIONS = "antialias", "complete", "denoise", "local_match"  # steps that the papers lack


class EpsiSettings(Settings):
    """Estimating primaries with `mpiseis epsi`.

    The keywords are the keys of a job's [epsi] table, which docs/job.md lists.

    Examples
    --------
    >>> from mpiseis import api
    >>> api.EpsiSettings(method="original").iterations
    60
    """

    method: Literal["auto", "robust", "original", "srme", "water-layer"] = "auto"
    """Robust EPSI, the original EPSI, iterative SRME, or the water layer's multiples alone.

    In `run`, auto divides by the wavelet that the near traces give, and falls back on the water
    layer where that fails. It is robust in `epsi`, and wherever the job sets a key of the
    iterations: gaps, terms, solve_gap, transform, iterations, complete, sigma, mute_s or
    wavelet_window_s.
    """
    gaps: Literal[
        "auto", "radon", "radon-start", "relinearize", "gauss-newton", "reconstruct", "none"
    ] = "auto"
    """How the multiples of missing traces are accounted for.

    In `run`, auto takes the fill from the fit to the near traces. In `epsi` it is radon for SRME.
    For Robust EPSI there, auto is radon if the near gap is at most 1.25 water depths: a parabolic
    Radon fill is treated as data. For a wider gap it is radon-start, which uses that fill for up to
    ten iterations. Other missing traces are treated by a scattering series, as in relinearize.
    """
    terms: int = Field(default=2, ge=0, le=10)
    """Terms of the scattering series beyond the first, for relinearize and gauss-newton."""
    solve_gap: bool = False
    """Have reconstruct solve for the gap, as published, rather than take three steps towards it.

    That takes three times as long, and fits the gap to G's early errors.
    """
    transform: Literal["none", "curvelet-wavelet"] = "none"
    """The domain in which Robust EPSI seeks a sparse G."""
    iterations: Iterations = 30
    """Gradient updates of G.

    The default is 60 for the original EPSI, for Gauss-Newton, with a transform, or if complete is
    false.
    """
    antialias: bool = True
    """Leave aliased steep waves out of the inversion. `complete` then predicts their multiples."""
    complete: bool = True
    """End Robust EPSI by adding to G the weak events that it left out, for their multiples.

    It is false by default with reconstruct, whose gap gains more from twice the iterations.
    """
    denoise: bool = True
    """End Robust EPSI or the division by taking the noise's echo out of the multiples."""
    local_match: bool = True
    """Match the multiples to the data in windows, where that is needed and safe."""
    sigma: float | None = Field(default=None, ge=0, lt=1)
    """Stop at this residual over the data's norm; by default the noise found in the spectrum."""
    band_hz: Band | None = None
    """Frequencies to use; by default where the signal is within 40 dB of its peak."""
    seabed_time_s: Duration | None = None
    """The seabed's two-way time at zero offset, without the wavelet's delay; by default found."""
    mute_s: Seconds | None = Field(default=None, ge=0)
    """G is zero before this time; by default just above the seabed."""
    wavelet_window_s: TimeWindow | None = None
    """The wavelet is zero outside these times; by default found around its delay."""
    events: Count = 4
    """Largest events kept in each trace of each update of the original EPSI."""
    srme_rounds: Count = 3
    """Rounds of prediction and subtraction in SRME."""

    @model_validator(mode="before")
    @classmethod
    def _enough_iterations(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("gaps") == "reconstruct":
            keys = {"complete": False} | keys
        plain = keys.get("method", "auto") in ROBUST and keys.get("transform", "none") == "none"
        quick = plain and keys.get("complete", True) and keys.get("gaps") != "gauss-newton"
        return (
            keys
            if quick or keys.get("method") == "water-layer"
            else {"iterations": PUBLISHED} | keys
        )

    @property
    def robust(self) -> bool:
        """Whether the papers' method is Robust EPSI, where one is used."""
        return self.method in ROBUST

    @property
    def completes(self) -> bool:
        return self.robust and self.complete

    @property
    def iterates(self) -> bool:
        """Whether the job asks for one of the papers' methods, by name or by a key of theirs."""
        if self.method == "auto":
            return bool(ITERATING & self.model_fields_set - {"gaps"}) or self.gaps != "auto"
        return self.method != "water-layer"

    def as_released(self) -> "EpsiSettings":
        """What the same job meant to the program that wrote checkpoints of version 1."""
        changes = {
            "gaps": "relinearize" if self.gaps == "auto" else self.gaps,
            "iterations": self.iterations if "iterations" in self.model_fields_set else PUBLISHED,
        }
        return self.model_copy(update=changes | dict.fromkeys(ADDITIONS, False))

    def treatment(self, geometry: Geometry) -> tuple[str, int]:
        """How this method treats a geometry's gaps, and with how many terms of the series."""
        if geometry.complete or self.gaps == "none" or self.method == "srme":
            return "none", 0
        if self.gaps == "reconstruct" or self.method == "original":
            return "reconstruct", 0
        return "gauss-newton" if self.gaps == "gauss-newton" else "relinearize", self.terms
