"""The job's [lsrtm] table."""

from pydantic import Field

from mpiseis.common.settings import MOST_ITERATIONS, Band, Count, Settings, TimeWindow
from mpiseis.solvers.bregman import THRESHOLD


class LsrtmSettings(Settings):
    """Time-domain least-squares imaging with `mpiseis lsrtm`.

    The keywords are the keys of a job's [lsrtm] table, which docs/job.md lists.

    Examples
    --------
    >>> from mpiseis import api
    >>> api.LsrtmSettings(passes=2).batch
    2
    """

    multiples: bool = True
    """Inject the data as an areal source, so that multiples are imaged and not mistaken."""
    band_hz: Band | None = None
    """Frequencies to use; by default where the signal is within 26 dB of its peak."""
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
