"""The straight line that a survey follows, and so the x of any map position."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Finding, InputError, caution, doubt
from mpiseis.formats.traces.headers import DEAD, Headers, HeaderTable

ALONG_X = 0.01  # the sine of a line's angle to the x axis; below it, x is distance to 1 in 20000
MAP_SIZED = 1e5  # m; UTM eastings start at 166 km, and local coordinates stay below this
# Sideways distance over the longest offset. A line that strays by 10° is still shot as 2D, and
# beyond 3° the offsets along the line are short by more than a part in a thousand.
WIDEST, NOTABLY_WIDE = np.tan(np.radians(10)), np.tan(np.radians(3))
ORDINARY_FEATHER, MOST_FEATHER = 10.0, 25.5  # degrees
LINES_APART = 20.0  # m; navigation scatters by less, and cables and guns are towed wider apart
HEAD = 16  # receivers, along which a cable is straight


@dataclass(frozen=True, eq=False)
class Frame:
    """x = (position − `point`) · `direction` + `shift`, where `point` lies on the line.

    `local` says that x is the headers' own x. `floating` says that x = 0 has yet to be tied to the
    first station. The receivers of a `feathered` cable are rotated about their source onto the
    line, which keeps their true offsets. `aside` is the crossline offset of the cable's head.
    """

    point: Array
    direction: Array
    shift: float
    local: bool
    floating: bool
    feathered: bool = False
    aside: float = 0.0

    def along(self, positions: Array) -> Array:
        """The x of (n, 2) positions, to a micrometre so that equal positions stay equal."""
        return np.round((positions - self.point) @ self.direction + self.shift, 6)

    def ends(self, headers: Headers) -> tuple[Array, Array]:
        """The x of each trace's source, and of its receiver."""
        source_x, x = self.along(headers.source), self.along(headers.receiver)
        if self.feathered:
            x = np.round(source_x + np.sign(x - source_x) * headers.distance, 6)
        return source_x, x

    def moved(self, shift: float) -> "Frame":
        return replace(self, shift=self.shift + shift)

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


def fit_frame(table: HeaderTable) -> Frame:
    """Fit the line to the sources. The result does not depend on the order of the traces."""
    _check_positions(table)
    keys, sources, step = table.file.settings, table.shots.source, table.live.step.max()
    # The sources define it, since a streamer feathers. A lone shot leaves it to the receivers.
    points = sources if len(sources) > 1 else np.vstack([sources, table.first_spread])
    point, direction = main_axis(points)
    along_x = abs(direction[1]) < ALONG_X
    if along_x:
        direction = np.array([1.0, 0.0])
    # Local coordinates may be turned about their origin, or be stored as y.
    miss = abs(point[0] * direction[1] - point[1] * direction[0])
    distance = np.hypot(*point)
    if distance < MAP_SIZED:
        from_zero = along_x or miss <= 2 * step + 1e-3 * distance
    else:
        from_zero = along_x and keys.first_x_m is None

    origin = np.array(keys.origin_xy_m or (0.0, 0.0))
    anchored = from_zero or keys.origin_xy_m is not None
    x = (sources - origin) @ direction
    if keys.azimuth_deg is not None:
        angle = np.radians(keys.azimuth_deg)
        sense = direction @ [np.sin(angle), np.cos(angle)]
        if abs(sense) < np.sqrt(0.5):
            azimuth = np.degrees(np.arctan2(*direction)) % 180
            raise InputError(
                f"data.azimuth_deg = {keys.azimuth_deg:g} points across the line in "
                f"{table.file.layout.path}. Set it to {azimuth:.0f} or {azimuth + 180:.0f}."
            )
    elif from_zero and along_x and keys.origin_xy_m is None:
        sense = 1.0
    elif anchored and (x.min() >= -step or x.max() <= step):
        sense = x.mean()  # away from an origin that lies beyond the shots
    else:
        sense = (x - x.mean()) @ (table.shots.shot_number - table.shots.shot_number.mean())
    if sense < 0:
        direction = -direction

    floating = keys.first_x_m is not None or not anchored
    local = along_x and sense > 0 and not floating and keys.origin_xy_m is None
    return Frame(point, direction, float((point - origin) @ direction), local, floating)


def main_axis(points: Array) -> tuple[Array, Array]:
    """A point on the line through (n, 2) positions, and its direction: east, or else north."""
    centre = points.mean(axis=0)
    direction = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, -1]
    return centre, direction * np.sign(direction[0 if abs(direction[0]) > ALONG_X else 1])


def _check_positions(table: HeaderTable) -> None:
    path, keys, live = table.file.layout.path, table.file.settings, table.live
    if not len(live):
        dead = np.count_nonzero(table.headers.kind == DEAD)
        raise InputError(
            f"{path} has no live traces: {dead} are dead or blank and {len(table.headers) - dead} "
            "auxiliary. Check the trace codes in header bytes 29-30, which are 1 for data."
        )
    if not live.receiver.any():
        which = "receiver" if live.source.any() else "source and receiver"
        raise InputError(
            f"{path}: all {which} positions are zero (source x in header byte "
            f"{keys.source_x_byte}, receiver x in {keys.receiver_x_byte}). If they are stored "
            "elsewhere, set data.source_x_byte and data.receiver_x_byte; if not, set "
            "data.channel_spacing_m and data.near_offset_m."
        )
    angular = live.angular.any() and keys.length_unit is None
    # Positions that were laid out from the offsets agree with them in any unit.
    if angular and (table.rebuilt or np.mean(live.match_offset() & (live.offset != 0)) < 0.9):
        raise InputError(
            f"{path}: header bytes 89-90 say that positions are longitudes and latitudes. Project "
            "them, to UTM for example, or set data.shot_spacing_m or data.navigation. If the "
            'header is wrong, set data.length_unit = "m".'
        )
    if len(table.shots) == 1 and np.ptp(live.shot_number) and not live.source[0, 0]:
        raise InputError(
            f"{path} has several shot numbers, but all source positions are zero. "
            "Set data.source_x_byte if they are stored elsewhere; if not, set "
            "data.shot_spacing_m or data.navigation."
        )


def side_by_side(table: HeaderTable, frame: Frame) -> str | None:
    """Name the "sources" or the "receivers" if they lie on several parallel lines, or else None."""
    for name, points in ("sources", table.shots.source), ("receivers", table.first_spread):
        x = frame.along(points)
        across = np.abs(np.diff(frame.across(points)[np.argsort(x)]))
        if 4 * np.sum(across > np.maximum(np.diff(np.sort(x)), LINES_APART)) > len(x):
            return name
    return None


def onto_line(table: HeaderTable, frame: Frame, of_pair: bool) -> tuple[Frame, list[Finding]]:
    """Decide whether receivers are rotated onto the line, as on a feathered cable, or projected.

    Positions that lie too far from the line for either are refused.
    """
    live, rounding = table.live, 2 * table.live.step.max()
    offsets = frame.along(live.receiver) - frame.along(live.source)
    source, receiver = frame.across(live.source), frame.across(live.receiver)
    longest, crooked = np.abs(offsets).max(), np.abs(source).max()
    sideways = max(crooked, np.abs(receiver).max())
    aside = 0.0 if np.ptp(np.sign(offsets)) else _cable_aside(table, frame)
    drift = np.abs(receiver - source - aside) - LINES_APART
    usable = (
        drift <= np.sin(np.radians(MOST_FEATHER)) * np.maximum(live.distance, LINES_APART)
    ).all()
    notable = max(NOTABLY_WIDE * longest, rounding, LINES_APART)
    if of_pair or aside:
        swung = usable and crooked <= max(WIDEST * longest, notable)
    else:
        swung = usable and crooked <= notable < sideways
    frame = replace(frame, feathered=bool(swung), aside=aside)
    if swung:
        return frame, _feather(sideways, aside, live.distance.max(), rounding)
    if sideways > max(WIDEST * longest, rounding):
        raise InputError(
            f"{table.file.layout.path} is a 3D survey or a crooked line: positions lie up to "
            f"{sideways:.0f} m off the best-fitting straight line, and the longest inline offset "
            f"is {longest:.0f} m. Extract one straight line, whose cables are feathered by 25° at "
            "most."
        )
    if sideways <= max(NOTABLY_WIDE * longest, rounding):
        return frame, []
    text = f"Positions lie up to {sideways:.0f} m off the line and are projected onto it"
    return frame, [doubt("crooked-line", f"{text}, which shortens their offsets.")]


def _feather(sideways: float, aside: float, longest: float, rounding: float) -> list[Finding]:
    if (drift := sideways - abs(aside)) <= max(NOTABLY_WIDE * longest, rounding, LINES_APART):
        return []
    angle = round(np.degrees(np.arcsin(min(drift / longest, 1))))
    text = (
        f"The cable is feathered by up to {angle}°, and is rotated onto the line, which keeps its "
        f"true offsets. Midpoints lie up to {sideways / 2:.0f} m off the line"
    )
    if angle <= ORDINARY_FEATHER:
        return [caution("feather", f"{text}.")]
    text += (
        ", so where there is crossline dip, multiples are mistimed at far offsets and the image is "
        "blurred."
    )
    return [doubt("feather", text)]


def _cable_aside(table: HeaderTable, frame: Frame) -> float:
    """The crossline offset of the first shot's cable, or 0 if it is within navigation error."""
    offsets = table.first_spread - table.shots.source[0]
    head = offsets[np.argsort(np.abs(offsets @ frame.direction))[:HEAD]]
    along, across = head @ frame.direction, head @ frame.left
    if np.ptp(along) < LINES_APART:
        return 0.0
    aside = float(np.polyfit(along, across, 1)[1])
    return aside if abs(aside) > LINES_APART else 0.0
