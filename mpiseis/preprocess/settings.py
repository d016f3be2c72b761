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
    """The steps from recorded shots to the upgoing pressure at the sea surface.

    The keywords are the keys of a job's [prepare] table, which docs/job.md lists.
    """

    edit: bool = True
    """Find and mend spikes, swell, bad channels, uneven shots and a gain with time."""
    bad_channels: tuple[HeaderNumber, ...] = ()
    """Channels not to use, by their numbers in bytes 13-16."""
    reversed_channels: tuple[HeaderNumber, ...] = ()
    """Channels whose polarity to reverse, likewise."""
    bad_shots: tuple[HeaderNumber, ...] = ()
    """Shots not to use, by their numbers in bytes 9-12."""
    remove_direct: bool | None = None
    """Subtract the direct wave; by default if the receivers lie below the surface."""
    deghost: bool | None = None
    """Keep the upgoing wave, at the surface; by default if the receivers lie below it."""
    vertical_velocity: JobPath | None = None
    """Vertical particle velocity at the same receivers, to separate up from down with."""
    point_source: bool | None = None
    """Apply the √t correction from 3D to 2D; by default as the direct wave shows."""
    reciprocity: bool = True
    """Fill unrecorded traces from those with source and receiver exchanged."""
    band_hz: Band | None = None
    """The band to pass unchanged; by default nothing is filtered."""
    interval_s: SampleInterval | None = Field(default=None, ge=1e-5)
    """The sample interval to resample to; by default the data's.

    `run` works at a longer one where the band allows, and returns its traces to the data's.
    """
    spacing_m: Spacing | None = None
    """The distance between the output's stations; by default that between receivers."""
    max_gap_m: float | None = Field(default=None, ge=0, le=FURTHEST_M)
    """The widest gap between receivers or shots to interpolate; by default from the wavelength."""
    source_depth_m: Depth | None = Field(default=None, gt=0)
    """The depth of all sources; by default from the headers."""
    receiver_depth_m: Depth | None = Field(default=None, gt=0)
    """The depth of all receivers; by default each one's from the headers, else from the data."""
    water_velocity_m_s: Annotated[float, Field(ge=1300, le=1700)] | None = None
    """The speed of sound in water; by default from the near traces, else the headers, else 1500."""
    signature_s: Duration | None = None
    """How long the source rings after its peak; by default found by the fit to the near traces."""
    directivity: bool = True
    """Take out the arrays' and the source ghost's change with angle."""
    gain_power: float = Field(default=0, ge=-4, le=4)
    """The n of a gain by tⁿ that the traces already have; by default from the near traces.

    It is undone for the work, and put back in results.
    """
    gain_db: GainTable = ()
    """Likewise, a gain as pairs of seconds and decibels, such as `[[0, 0], [2, 24], [6, 36]]`.

    It is linear between the pairs, and level beyond them.
    """
    damping: float | None = Field(default=None, gt=0, le=1e3)
    """The ratio of noise to signal amplitude in deghosting; by default from the data."""
