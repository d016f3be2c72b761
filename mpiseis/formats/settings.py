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
    """The recorded line, and what its headers get wrong or leave out."""

    path: Annotated[JobPath | tuple[JobPath, ...] | None, AfterValidator(_matching)] = None
    """The shot gathers, as SEG-Y or SU. A line's reels may be listed, or named by a pattern such as
    "reel-*.sgy". They may be gzipped."""
    min_offset_m: NonNegativeFloat = 0.0
    """Nearer traces count as unrecorded."""
    max_offset_m: Length | None = None
    """To try a part first: further traces are left out."""
    shots: Annotated[tuple[HeaderNumber, HeaderNumber], AfterValidator(_in_order)] | None = None
    """To try a part first: the first and last shot to read, by their numbers in bytes 9-12."""
    sail_line: PositiveInt | None = None
    """Which of several sail lines in the file to take, counted from 1 as `info` lists them."""
    gun: PositiveInt | None = None
    """Of a sail line: the gun to take, counted from 1 from starboard; by default all."""
    cable: PositiveInt | None = None
    """The same for the cable."""
    last_time_s: Duration | None = None
    """To try a part first: later samples are left out."""
    interval_s: SampleInterval | None = None
    """The sample interval; by default from the headers."""
    delay_s: Seconds | None = None
    """The time of the first sample; by default the headers' recording delay."""
    sample_format: Literal["ibm", "ieee"] | None = None
    """What 32-bit floats really are, where the binary header is wrong."""
    trace_weighting: bool | None = None
    """Multiply samples by 2^-N, with N in bytes 169-170; by default only if they are integers."""
    upgoing: bool | None = None
    """True vouches that the data have no ghost or direct wave, whatever they look like."""
    positions: Literal["auto", "coordinates", "source+offset", "cdp+offset", "receiver+offset"] = (
        "auto"
    )
    """What places the traces; auto takes the first of these that the headers hold."""
    shot_spacing_m: Spacing | None = None
    """For headers without positions: how far apart successive record numbers were fired."""
    channel_spacing_m: Spacing | None = None
    """For headers without offsets: how far apart successive channels lie. It needs the next key."""
    near_offset_m: Annotated[float, Field(ge=0, le=FURTHEST_M)] | None = None
    """The distance from the source to the nearest channel."""
    nearest_channel: HeaderNumber | None = None
    """That channel's number; by default the end of the cable that the waves reach first."""
    navigation: JobPath | None = None
    """The shots' positions, as UKOOA P1/90 or a table of record number, easting and northing."""
    reverse_offsets: bool | None = None
    """Lay the cable on the other side of the source, where positions come from the offsets."""
    length_unit: Literal["m", "ft"] | None = None
    """The unit of the headers' positions and depths; by default from the binary header."""
    coordinate_scalar: Annotated[int, Field(ge=-(10**6), le=10**6)] | None = None
    """Replaces the headers' coordinate scalar: -100 divides by 100, and 10 multiplies by 10."""
    first_x_m: Position | None = None
    """The x to give to the line's first source or receiver, such as its place in the model."""
    origin_xy_m: tuple[Position, Position] | None = None
    """The easting and northing of x = 0, instead of first_x_m."""
    azimuth_deg: float | None = None
    """Roughly where x increases to, clockwise from north; by default as shot numbers do."""
    source_x_byte: LongByte = 73
    """The trace-header byte, counted from 1, at which the source's 4-byte x starts."""
    source_y_byte: LongByte = 77
    """The same for the source's y."""
    receiver_x_byte: LongByte = 81
    """The same for the receiver's x."""
    receiver_y_byte: LongByte = 85
    """The same for the receiver's y."""
    source_depth_byte: LongByte = 49
    """The same for the source's depth."""
    receiver_depth_byte: LongByte = 41
    """The same for the receiver's depth or elevation, whose sign is ignored."""
    cdp_byte: LongByte = 21
    """The same for the CDP number, which places picks and numbers the stacks."""
    shotpoint_byte: LongByte | None = None
    """The same for the shotpoint; by default 17, or else 197."""
    gun_byte: LongByte | None = None
    """Where a 2- or 4-byte number tells a sail line's guns apart; by default their positions do."""
    cable_byte: LongByte | None = None
    """The same for its cables."""
    coordinate_scalar_byte: ShortByte = 71
    """The same for the 2-byte scalar of x and y."""
    depth_scalar_byte: ShortByte = 69
    """The same for the 2-byte scalar of depths."""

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
    """The velocity: a regular grid whose first row is the sea surface, or stacking picks."""

    velocity: JobPath | None = None
    """The velocity, as .npy, HDF5, SEG-Y, SU, RSF or raw floats, or another run's result.h5."""
    picks: JobPath | None = None
    """RMS time-velocity picks, instead of a grid. With both, the picks serve only the stacks."""
    picks_by: Literal["cdp", "x", "shotpoint"] | None = None
    """What places the picks; by default what the file says, or else what fits the line."""
    picks_line: str | int | None = None
    """The name or number of the line to take, from a file that has the picks of several."""
    density: JobPath | None = None
    """The density on the same grid; constant by default."""
    q: Annotated[float, Field(ge=LOWEST_Q)] | Literal[0] | JobPath | None = None
    """The rock's quality factor: a number, 0 for no loss, or a file on the velocity's grid.

    By default `run` measures it. If the data do not tell it, `run` and `image` take 120 for a point
    source, and no loss for a line source. `lsrtm` cannot absorb.
    """
    refine: bool | None = None
    """Let `run` improve the velocity until its image gathers are flat; by default unless a grid is
    given."""
    spacing_m: Spacing | tuple[Spacing, Spacing] | None = None
    """The grid spacing, or [dz, dx]; by default as the file states, or from the band."""
    origin_x_m: Position = 0.0
    """The x of the first column."""
    water_depth_m: Depth | None = None
    """The depth of the seabed; by default found in the velocity."""
    depths_m: Interval | None = None
    """To try a part first: the depths to image. The model is cut below, the image muted above."""
    shape: tuple[PositiveInt, PositiveInt] | None = None
    """[nz, nx], which raw floats need, whichever axis is stored first."""
    axes: Literal["zx", "xz"] | None = None
    """Stored as rows of one depth (zx) or as vertical traces (xz); by default from the values."""
    byte_order: Literal["little", "big"] | None = None
    """The byte order of raw floats; by default from the values."""
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    """The unit of the velocity file, or else of the picks; by default from the values."""
    density_unit: Literal["kg/m3", "g/cm3"] | None = None
    """The unit of the density file; by default from the values."""
    velocity_dataset: str | None = None
    """The velocity's dataset in an HDF5 file that holds several."""
    density_dataset: str | None = None
    """The density's dataset in an HDF5 file that holds several."""
    q_dataset: str | None = None
    """The same for Q."""


class WaveletSettings(Settings):
    """The source wavelet q(t)."""

    path: JobPath | None = None
    """A table of time and amplitude, one column, a SEG-Y trace, or another run's result.h5."""
    signature: JobPath | None = None
    """A far-field signature for `run` to remove the multiples with, in any format of `path`.

    Its unit, polarity and time zero do not matter: the near traces give those.
    """
    signature_ghost: bool | None = None
    """Whether that signature holds the source's ghost; by default whichever fits better."""
    interval_s: SampleInterval | None = None
    """The sample interval of a wavelet given as one column, which starts at time zero."""
    estimate: bool | None = None
    """Fit the wavelet while imaging; a given one is then the first guess.

    By default `image` and `lsrtm` fit it if no path is given. `run` keeps the one that it has.
    """
