"""The tables of a job file that name input files: [data], [model] and [wavelet]."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveInt, model_validator

from mpiseis.common.settings import (
    FURTHEST_M,
    Depth,
    Duration,
    HeaderNumber,
    Interval,
    JobPath,
    Length,
    Position,
    SampleInterval,
    Seconds,
    Settings,
    Spacing,
)
from mpiseis.survey.grids import LOWEST_Q

# The last bytes of a 240-byte trace header at which a field of four and of two bytes can start.
LongByte = Annotated[int, Field(ge=1, le=237)]
ShortByte = Annotated[int, Field(ge=1, le=239)]


def _in_order(numbers: tuple[int, int]) -> tuple[int, int]:
    if numbers[0] > numbers[1]:
        raise ValueError("give the lower number first")
    return numbers


def _matching(given: Path | tuple[Path, ...] | None) -> Path | tuple[Path, ...] | None:
    """A pattern's files, in the order of the numbers in their names."""
    if not isinstance(given, Path) or given.exists() or not re.search(r"[*?[]", given.name):
        return given

    def order(path: Path) -> list[str | int]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]

    if reels := sorted(filter(Path.is_file, given.parent.glob(given.name)), key=order):
        return tuple(reels)
    raise ValueError(f"no file matches {given}")


class DataSettings(Settings):
    """The shot gathers, and corrections to their headers."""

    path: Annotated[JobPath | tuple[JobPath, ...] | None, AfterValidator(_matching)] = None
    """The SEG-Y or SU file.

    Several reels can be given as a list, or as a pattern such as "reel-*.sgy".
    """
    min_offset_m: NonNegativeFloat = 0.0
    """Traces with a shorter offset are treated as missing."""
    max_offset_m: Length | None = None
    """Traces with a longer offset are left out."""
    shots: Annotated[tuple[HeaderNumber, HeaderNumber], AfterValidator(_in_order)] | None = None
    """The first and last shot to read, by field record number."""
    sail_line: PositiveInt | None = None
    """The sail line to read, numbered as `info` lists them."""
    gun: PositiveInt | None = None
    """The only gun to process, counted from 1 at starboard."""
    cable: PositiveInt | None = None
    """The only cable to process, counted from 1 at starboard."""
    last_time_s: Duration | None = None
    """Later samples are left out."""
    interval_s: SampleInterval | None = None
    """The sample interval."""
    delay_s: Seconds | None = None
    """The time of the first sample."""
    sample_format: Literal["ibm", "ieee"] | None = None
    """The true format of 32-bit floats."""
    trace_weighting: bool | None = None
    """Multiply samples by 2^-N, with N in bytes 169-170.

    By default only integer samples are weighted.
    """
    upgoing: bool | None = None
    """Declare that the data have no receiver ghost or direct wave."""
    positions: Literal["auto", "coordinates", "source+offset", "cdp+offset", "receiver+offset"] = (
        "auto"
    )
    """The headers that give the geometry. Auto takes the first that are filled in."""
    shot_spacing_m: Spacing | None = None
    """The shot interval, for headers without positions."""
    channel_spacing_m: Spacing | None = None
    """The group interval, for headers without offsets."""
    near_offset_m: Annotated[float, Field(ge=0, le=FURTHEST_M)] | None = None
    """The near offset, which must be given with the group interval."""
    nearest_channel: HeaderNumber | None = None
    """The near channel's number. By default the first breaks show it."""
    navigation: JobPath | None = None
    """The shot positions, as UKOOA P1/90 or a table of record number, easting and northing."""
    reverse_offsets: bool | None = None
    """Reverse the sign of the offsets that give the positions."""
    length_unit: Literal["m", "ft"] | None = None
    """The unit of the headers' positions and depths."""
    coordinate_scalar: Annotated[int, Field(ge=-(10**6), le=10**6)] | None = None
    """The true coordinate scalar: -100 divides by 100."""
    first_x_m: Position | None = None
    """The x of the line's first source or receiver."""
    origin_xy_m: tuple[Position, Position] | None = None
    """The easting and northing of x = 0, instead of first_x_m."""
    azimuth_deg: float | None = None
    """The rough direction of increasing x, clockwise from north."""
    source_x_byte: LongByte = 73
    """The first byte of the source x. Fields have 4 bytes unless stated."""
    source_y_byte: LongByte = 77
    """The byte of the source y."""
    receiver_x_byte: LongByte = 81
    """The byte of the receiver x."""
    receiver_y_byte: LongByte = 85
    """The byte of the receiver y."""
    source_depth_byte: LongByte = 49
    """The byte of the source depth."""
    receiver_depth_byte: LongByte = 41
    """The byte of the receiver depth or elevation."""
    cdp_byte: LongByte = 21
    """The byte of the CDP number."""
    shotpoint_byte: LongByte | None = None
    """The byte of the shotpoint. The default is 17, or else 197."""
    gun_byte: LongByte | None = None
    """The byte of a 2- or 4-byte gun number."""
    cable_byte: LongByte | None = None
    """The byte of a 2- or 4-byte cable number."""
    coordinate_scalar_byte: ShortByte = 71
    """The byte of the 2-byte coordinate scalar."""
    depth_scalar_byte: ShortByte = 69
    """The byte of the 2-byte depth scalar."""

    @property
    def reels(self) -> tuple[Path, ...]:
        """The files that `path` names."""
        return (self.path,) if isinstance(self.path, Path) else self.path or ()

    @property
    def partial(self) -> bool:
        """Whether some traces are left out altogether."""
        return bool(self.shots or self.max_offset_m)

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.first_x_m is not None and self.origin_xy_m is not None:
            raise ValueError("give first_x_m or origin_xy_m, not both")
        if (self.channel_spacing_m is None) != (self.near_offset_m is None):
            raise ValueError("give channel_spacing_m and near_offset_m together")
        if self.nearest_channel is not None and self.channel_spacing_m is None:
            raise ValueError("nearest_channel needs channel_spacing_m and near_offset_m")
        if self.navigation and self.shot_spacing_m:
            raise ValueError("give navigation or shot_spacing_m, not both")
        if len(set(self.reels)) < len(self.reels):
            raise ValueError("path lists one reel twice")
        return self


class ModelSettings(Settings):
    """The velocity model, as a grid in depth or as stacking velocities."""

    velocity: JobPath | None = None
    """The file of interval velocities in depth."""
    picks: JobPath | None = None
    """The file of RMS velocity picks. If there is also a grid, only the stacks use them."""
    picks_by: Literal["cdp", "x", "shotpoint"] | None = None
    """What the picks' locations are."""
    picks_line: str | int | None = None
    """The line to read from a file of picks for several."""
    density: JobPath | None = None
    """The density on the velocity's grid. By default it is constant."""
    q: Annotated[float, Field(ge=LOWEST_Q)] | Literal[0] | JobPath | None = None
    """The rock's Q, as a number or a file on the velocity's grid.

    Zero means no absorption. `lsrtm` refuses this key.
    """
    refine: bool | None = None
    """Update the velocity by tomography in `run`. This is the default unless a grid is given."""
    spacing_m: Spacing | tuple[Spacing, Spacing] | None = None
    """The grid spacing, or [dz, dx]."""
    origin_x_m: Position = 0.0
    """The x of the grid's first column."""
    water_depth_m: Depth | None = None
    """The depth of the water bottom."""
    depths_m: Interval | None = None
    """The range of depths to image."""
    shape: tuple[PositiveInt, PositiveInt] | None = None
    """The [nz, nx] of raw floats, whichever axis is stored first."""
    axes: Literal["zx", "xz"] | None = None
    """Whether the file holds depth slices (zx) or vertical traces (xz)."""
    byte_order: Literal["little", "big"] | None = None
    """The byte order of raw floats."""
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    """The unit of the velocity grid, or else of the picks."""
    density_unit: Literal["kg/m3", "g/cm3"] | None = None
    """The unit of the density."""
    velocity_dataset: str | None = None
    """The velocity's dataset in an HDF5 file."""
    density_dataset: str | None = None
    """The density's dataset in an HDF5 file."""
    q_dataset: str | None = None
    """Q's dataset in an HDF5 file."""


class WaveletSettings(Settings):
    """The source wavelet."""

    path: JobPath | None = None
    """A known wavelet, in the data's units and with the source ghost."""
    signature: JobPath | None = None
    """A far-field signature for `run`, filtered as the data were.

    Its unit, polarity and time zero do not matter.
    """
    signature_ghost: bool | None = None
    """Whether that signature includes the source ghost."""
    interval_s: SampleInterval | None = None
    """The sample interval of a one-column wavelet, which starts at time zero."""
    estimate: bool | None = None
    """Estimate the wavelet while imaging, starting from any that is given.

    This is the default in `image` and `lsrtm` if none is.
    """
