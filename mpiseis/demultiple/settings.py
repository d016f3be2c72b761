"""The job's [epsi] table."""

from typing import Any, Literal

from pydantic import Field

from mpiseis.common.settings import Band, Count, Duration, Iterations, Seconds, Settings, TimeWindow
from mpiseis.survey import Geometry

PUBLISHED = 60  # iterations, about as many as the papers take
QUICKER = 30  # that Robust EPSI needs if its multiples are completed afterwards

COMMON_KEYS = "method", "band_hz", "seabed_time_s"
PAPERS_KEYS = *COMMON_KEYS, "gaps", "antialias", "mute_s", "wavelet_window_s"
FINISHING_KEYS = "denoise", "local_match"  # they act after the iterations
KEYS = {  # that each method reads
    "auto": (*COMMON_KEYS, "antialias", *FINISHING_KEYS),
    "water-layer": (*COMMON_KEYS, "local_match"),
    "srme": (*PAPERS_KEYS, "srme_rounds"),
    "original": (*PAPERS_KEYS, "iterations", "sigma", "events"),
    "robust": (
        *PAPERS_KEYS,
        *("iterations", "sigma", "terms", "solve_gap", "transform", "complete"),
        *FINISHING_KEYS,
    ),
}


def _usual_iterations(keys: dict[str, Any]) -> int:
    plain = keys.get("transform") == "none" and keys.get("gaps") != "gauss-newton"
    quick = plain and keys.get("complete") and keys.get("method") != "original"
    return QUICKER if quick else PUBLISHED


class EpsiSettings(Settings):
    """The demultiple, in `run` and `epsi`.

    The keywords are the keys of a job's [epsi] table, which docs/job.md lists.
    """

    method: Literal["auto", "robust", "original", "srme", "water-layer"] = "auto"
    """How the multiples are predicted.

    In `run`, auto is direct inversion, with water-layer as its fallback. In `epsi`, it is Robust
    EPSI.
    """
    gaps: Literal[
        "auto", "radon", "radon-start", "relinearize", "gauss-newton", "reconstruct", "none"
    ] = "auto"
    """How missing traces are treated.

    Auto uses the near offsets that `run` or `prepare` has extrapolated, or else a parabolic Radon
    fill (radon). If the gap exceeds 1.25 water depths, Robust EPSI drops that fill after ten
    iterations (radon-start). Other missing traces are treated as in relinearize.
    """
    terms: int = Field(default=2, ge=0, le=10)
    """The terms of the scattering series after the first, for relinearize and gauss-newton."""
    solve_gap: bool = False
    """Make reconstruct solve fully for the gap, as published.

    That takes three times as long, and fits G's early errors.
    """
    transform: Literal["none", "curvelet-wavelet"] = "none"
    """The domain in which Robust EPSI seeks a sparse G."""
    complete: bool = Field(default_factory=lambda keys: keys.get("gaps") != "reconstruct")
    """Add the weak reflections that a sparse G lacks, so that their multiples are predicted too.

    With reconstruct the default is false.
    """
    iterations: Iterations = Field(default_factory=_usual_iterations)
    """The number of updates of G. The default is 60 for the original EPSI, for Gauss-Newton, with a
    transform, or if complete is false."""
    antialias: bool = True
    """Leave aliased steep dips out of the inversion, where they would bias the wavelet.

    `complete` then predicts their multiples.
    """
    denoise: bool = True
    """Wiener-filter the multiple model of Robust EPSI or direct inversion, to suppress noise."""
    local_match: bool = True
    """Use adaptive subtraction where it helps and preserves the primaries."""
    sigma: float | None = Field(default=None, ge=0, lt=1)
    """Stop at this relative residual.

    The default is the measured noise, which comes out too high on muted data.
    """
    band_hz: Band | None = None
    """The frequencies to use. The default is those within 40 dB of the signal's peak."""
    seabed_time_s: Duration | None = None
    """The water bottom's two-way time at zero offset, without the wavelet's delay."""
    mute_s: Seconds | None = Field(default=None, ge=0)
    """G is zero before this time, which by default is just above the water bottom."""
    wavelet_window_s: TimeWindow | None = None
    """The wavelet is zero outside these times."""
    events: Count = 4
    """The events that each update of the original EPSI picks in each trace."""
    srme_rounds: Count = 3
    """The iterations of SRME."""

    @property
    def completes(self) -> bool:
        return self.method == "robust" and self.complete

    @property
    def iterates(self) -> bool:
        """Whether the method is one of the papers'."""
        return self.method in ("robust", "original", "srme")

    def treatment(self, geometry: Geometry) -> tuple[str, int]:
        """How this method treats a geometry's gaps, and with how many terms of the series."""
        if geometry.complete or self.gaps == "none" or self.method == "srme":
            return "none", 0
        if self.gaps == "reconstruct" or self.method == "original":
            return "reconstruct", 0
        return "gauss-newton" if self.gaps == "gauss-newton" else "relinearize", self.terms
