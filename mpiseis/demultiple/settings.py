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
    """How `run` and `epsi` predict the multiples. A key that the method does not use draws a note.

    The keywords are the keys of a job's [epsi] table, which docs/job.md lists.
    """

    method: Literal["auto", "robust", "original", "srme", "water-layer"] = "auto"
    """Robust EPSI, the original EPSI, iterative SRME, or the water layer's multiples alone.

    In `run`, auto is direct inversion with the wavelet that the near traces give, which falls back
    on the water layer where it fails. In `epsi`, auto is robust.
    """
    gaps: Literal[
        "auto", "radon", "radon-start", "relinearize", "gauss-newton", "reconstruct", "none"
    ] = "auto"
    """How the multiples of missing traces are accounted for.

    Auto takes any fill that `run` or `prepare` has made from the fit to the near traces. Without
    one it is radon for SRME. For Robust EPSI it is then radon if the near gap is at most 1.25 water
    depths: a parabolic Radon fill is treated as data. For a wider gap it is radon-start, which uses
    that fill for up to ten iterations. Other missing traces are treated as in relinearize.
    """
    terms: int = Field(default=2, ge=0, le=10)
    """Terms of the scattering series beyond the first, for relinearize and gauss-newton."""
    solve_gap: bool = False
    """Have reconstruct solve for the gap, as published, rather than take three steps towards it.

    That takes three times as long, and fits the gap to G's early errors.
    """
    transform: Literal["none", "curvelet-wavelet"] = "none"
    """The domain in which Robust EPSI seeks a sparse G."""
    complete: bool = Field(default_factory=lambda keys: keys.get("gaps") != "reconstruct")
    """End Robust EPSI by adding to G the weak events that it left out, for their multiples.

    It is false by default with reconstruct, whose gap gains more from twice the iterations.
    """
    iterations: Iterations = Field(default_factory=_usual_iterations)
    """Gradient updates of G, in Robust EPSI and the original EPSI.

    The default is 60 for the original EPSI, for Gauss-Newton, with a transform, or if complete is
    false.
    """
    antialias: bool = True
    """Leave aliased steep waves out of the inversion. `complete` then predicts their multiples."""
    denoise: bool = True
    """After Robust EPSI or direct inversion, Wiener-filter the noise out of the multiples."""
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
