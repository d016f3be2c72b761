"""The job's [epsi] table."""

from typing import Literal

from pydantic import Field

from mpiseis.common.settings import Band, Interval, Settings
from mpiseis.survey import Geometry


class EpsiSettings(Settings):
    """Estimating primaries with `mpiseis epsi`."""

    method: Literal["robust", "original", "srme"] = "robust"
    """Robust EPSI, the original EPSI, or iterative SRME with adaptive subtraction."""
    gaps: Literal["relinearize", "gauss-newton", "reconstruct", "none"] = "relinearize"
    """How EPSI accounts for the multiples of missing traces, if there are any."""
    terms: int = Field(default=2, ge=0, le=10)
    """Terms of the scattering series beyond the first, for relinearize and gauss-newton."""
    transform: Literal["none", "curvelet-wavelet"] = "none"
    """The domain in which Robust EPSI seeks a sparse G."""
    iterations: int = Field(default=60, ge=1)
    """Gradient updates of G."""
    sigma: float | None = Field(default=None, ge=0, lt=1)
    """Stop at this residual over the data's norm; by default the noise found in the spectrum."""
    band_hz: Band | None = None
    """Frequencies to use; by default where the signal is within 40 dB of its peak."""
    seabed_time_s: float | None = Field(default=None, gt=0)
    """The seabed's two-way time at zero offset, without the wavelet's delay; by default found."""
    mute_s: float | None = Field(default=None, ge=0)
    """G is zero before this time; by default half the shortest seabed time."""
    wavelet_window_s: Interval | None = None
    """The wavelet is zero outside these times; by default found around its delay."""
    events: int = Field(default=4, ge=1)
    """Largest events kept in each trace of each update of the original EPSI."""
    srme_rounds: int = Field(default=3, ge=1)
    """Rounds of prediction and subtraction in SRME."""

    def treatment(self, geometry: Geometry) -> tuple[str, int]:
        """How this method treats a geometry's gaps, and with how many terms of the series."""
        if geometry.complete or self.gaps == "none" or self.method == "srme":
            return "none", 0
        if self.gaps == "reconstruct" or self.method == "original":
            return "reconstruct", 0
        return self.gaps, self.terms
