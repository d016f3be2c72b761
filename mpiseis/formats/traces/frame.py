"""The straight line that a survey follows, and so the x of any map position."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.headers import Headers, TraceFile
from mpiseis.formats.traces.statistics import HeaderStats
from mpiseis.survey import Array

ALONG_X = 0.01  # the sine of a line's angle to the x axis; below it, x is distance to 1 in 20000
MAP_SIZED = 1e5  # m; UTM eastings start at 166 km, and local coordinates stay below this


@dataclass(frozen=True, eq=False)
class Frame:
    """x = (position − `point`) · `direction` + `shift`, where `point` lies on the line.

    `local` says that x is the headers' own x. The receivers of a `feathered` cable are swung onto
    the line, about their source, so that they keep their true offsets.
    """

    point: Array
    direction: Array
    shift: float
    local: bool = False
    feathered: bool = False

    def along(self, positions: Array) -> Array:
        """The x of (n, 2) positions, to a micrometre so that equal positions stay equal."""
        return np.round((positions - self.point) @ self.direction + self.shift, 6)

    def receiver_x(self, headers: Headers) -> Array:
        x, source_x = self.along(headers.receiver), self.along(headers.source)
        if not self.feathered:
            return x
        offsets = np.hypot(*(headers.receiver - headers.source).T)
        return np.round(source_x + np.sign(x - source_x) * offsets, 6)

    def across(self, positions: Array) -> Array:
        """The signed distance of positions from the line."""
        return (positions - self.point) @ self.left

    @property
    def left(self) -> Array:
        """The direction in which `across` grows."""
        return np.array([-self.direction[1], self.direction[0]])

    @property
    def origin(self) -> Array:
        """The easting and northing of x = 0."""
        return self.point - self.shift * self.direction

    def __str__(self) -> str:
        east, north = self.origin
        azimuth = round(np.degrees(np.arctan2(*self.direction)), 1) % 360
        return (
            f"x runs along the line towards azimuth {azimuth:.1f}°, from x = 0 at easting "
            f"{east:.1f} m, northing {north:.1f} m"
        )


def fit_frame(file: TraceFile, stats: HeaderStats) -> tuple[Frame, bool]:
    """The line's frame, and whether its x = 0 is still to be tied to the first station.

    Neither the direction nor the origin depends on the order of the traces.
    """
    _check_positions(file, stats)
    keys = file.settings
    point, direction = _axis(stats)
    along_x = abs(direction[1]) < ALONG_X
    if along_x:
        direction = np.array([1.0, 0.0])
    # Local coordinates may be turned about their origin, or be stored as y.
    miss = abs(point[0] * direction[1] - point[1] * direction[0])
    distance = np.hypot(*point)
    if distance < MAP_SIZED:
        from_zero = along_x or miss <= 2 * stats.step + 1e-3 * distance
    else:
        from_zero = along_x and keys.first_x_m is None

    if keys.azimuth_deg is not None:
        angle = np.radians(keys.azimuth_deg)
        sense = direction @ [np.sin(angle), np.cos(angle)]
        if abs(sense) < np.sqrt(0.5):
            azimuth = np.degrees(np.arctan2(*direction)) % 180
            raise InputError(
                f"data.azimuth_deg = {keys.azimuth_deg:g} points across the line in "
                f"{file.layout.path}. Set it to {azimuth:.0f} or {azimuth + 180:.0f}."
            )
    elif keys.origin_xy_m is not None:
        sense = _away_from(np.array(keys.origin_xy_m), stats, direction)
    elif from_zero:
        sense = 1.0 if along_x else _away_from(np.zeros(2), stats, direction)
    else:
        sense = _shooting_sense(stats, direction)
    direction = -direction if sense < 0 else direction

    origin = np.array(keys.origin_xy_m or (0.0, 0.0))
    floating = keys.first_x_m is not None or (keys.origin_xy_m is None and not from_zero)
    local = along_x and sense > 0 and not floating and keys.origin_xy_m is None
    return Frame(point, direction, float((point - origin) @ direction), local), floating


def _axis(stats: HeaderStats) -> tuple[Array, Array]:
    """The sources define it, since a streamer feathers. A lone shot leaves it to the receivers."""
    points = stats.sources[:, :2]
    if len(points) < 2:
        points = np.vstack([points, stats.first_spread])
    return main_axis(points)


def main_axis(points: Array) -> tuple[Array, Array]:
    """A point on the line through (n, 2) positions, and its direction: east, or else north."""
    centre = points.mean(axis=0)
    direction = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, -1]
    return centre, direction * np.sign(direction[0 if abs(direction[0]) > ALONG_X else 1])


def _away_from(origin: Array, stats: HeaderStats, direction: Array) -> float:
    """Away from an origin beyond the shots; an origin among them leaves it to the shot numbers."""
    x = (stats.sources[:, :2] - origin) @ direction
    if x.min() < -stats.step and x.max() > stats.step:
        return _shooting_sense(stats, direction)
    return float(x.mean()) or 1.0


def _shooting_sense(stats: HeaderStats, direction: Array) -> float:
    x, numbers = stats.sources[:, :2] @ direction, stats.sources[:, 2]
    return float((x - x.mean()) @ (numbers - numbers.mean())) or 1.0


def _check_positions(file: TraceFile, stats: HeaderStats) -> None:
    path, keys = file.layout.path, file.settings
    if not stats.live:
        raise InputError(
            f"{path} has no live traces: {stats.dead} are dead or blank and {stats.auxiliary} "
            "auxiliary. Check the trace codes in header bytes 29-30, which are 1 for data."
        )
    if not (stats.low[:2].any() or stats.high[:2].any()):
        which = "receiver" if stats.sources[:, :2].any() else "source and receiver"
        raise InputError(
            f"{path}: all {which} positions are zero (source x in header byte "
            f"{keys.source_x_byte}, receiver x in {keys.receiver_x_byte}). If they are stored "
            "elsewhere, set data.source_x_byte and data.receiver_x_byte; if not, add the geometry."
        )
    if stats.angular and keys.length_unit is None and stats.agreeing < 0.9 * stats.live:
        raise InputError(
            f"{path}: header bytes 89-90 say that positions are longitudes and latitudes. Project "
            'them, to UTM for example, or set data.length_unit = "m" if the header is wrong.'
        )
