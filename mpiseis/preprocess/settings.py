"""The [prepare] table of a job file."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from mpiseis.common.settings import (
    FURTHEST_M,
    Band,
    Depth,
    Duration,
    HeaderNumber,
    JobPath,
    SampleInterval,
    Seconds,
    Settings,
    Spacing,
)


def _in_order(table: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(first[0] >= second[0] for first, second in pairwise(table)):
        raise ValueError("give pairs of seconds and decibels, with the times increasing")
    return table


Decibels = Annotated[float, Field(ge=-200, le=200)]
GainTable = Annotated[tuple[tuple[Seconds, Decibels], ...], AfterValidator(_in_order)]


class PrepareSettings(Settings):
    """Preprocessing, in `run` and `prepare`.

    The keywords are the keys of a job's [prepare] table, which docs/job.md lists.
    """

    edit: bool = True
    """Correct spikes, swell noise, bad channels, uneven shots and a time gain."""
    bad_channels: tuple[HeaderNumber, ...] = ()
    """The channel numbers to kill."""
    reversed_channels: tuple[HeaderNumber, ...] = ()
    """The channel numbers whose polarity to reverse."""
    bad_shots: tuple[HeaderNumber, ...] = ()
    """The field record numbers to kill."""
    remove_direct: bool | None = None
    """Subtract the direct wave. This is the default for receivers below the surface."""
    deghost: bool | None = None
    """Remove the receiver ghost. This is the default for receivers below the surface."""
    vertical_velocity: JobPath | None = None
    """A file of vertical particle velocity, for dual-sensor deghosting."""
    point_source: bool | None = None
    """Apply the √t correction from 3D to 2D spreading."""
    reciprocity: bool = True
    """Fill missing traces by exchanging source and receiver."""
    band_hz: Band | None = None
    """The pass band of an optional zero-phase filter, which reaches zero at 0.5 and 1.25 times
    these corners."""
    interval_s: SampleInterval | None = Field(default=None, ge=1e-5)
    """The sample interval to resample to. `run` returns its traces at the input's interval."""
    spacing_m: Spacing | None = None
    """The station spacing. The default is the group interval."""
    max_gap_m: float | None = Field(default=None, ge=0, le=FURTHEST_M)
    """The widest gap between receivers or shots to interpolate."""
    source_depth_m: Depth | None = Field(default=None, gt=0)
    """The depth of all sources."""
    receiver_depth_m: Depth | None = Field(default=None, gt=0)
    """The depth of all receivers."""
    water_velocity_m_s: Annotated[float, Field(ge=1300, le=1700)] | None = None
    """The water velocity."""
    signature_s: Duration | None = None
    """The signature's length after its peak, including the bubbles."""
    directivity: bool = True
    """Remove the directivity of the arrays and the source ghost."""
    gain_power: float = Field(default=0, ge=-4, le=4)
    """The n of a tⁿ gain that the input already has.

    By default it is estimated. The gain is removed for processing and restored in the output.
    """
    gain_db: GainTable = ()
    """Such a gain as pairs of seconds and decibels, as in `[[0, 0], [2, 24]]`.

    It is linear between the pairs and constant beyond them.
    """
    damping: float | None = Field(default=None, gt=0, le=1e3)
    """The noise-to-signal amplitude ratio that stabilizes deghosting."""
