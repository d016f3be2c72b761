"""Where the shots were fired, from UKOOA P1/90 or from a table of number, easting and northing."""

import re
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from mpiseis.common import Array, InputError
from mpiseis.formats.columns import names_in, quantity_of
from mpiseis.formats.text import (
    TextLine,
    cells_of,
    check_commas,
    check_numbers,
    is_title,
    read_lines,
    value_of,
)
from mpiseis.formats.traces.headers import Headers

# Columns 1 to 64 of a point's record: its kind, the line's name, the point's number, its latitude
# and longitude, and its easting and northing.
P190 = re.compile(r"([SVCA])(.{12}).{6}([ \d]{5}\d).{21}([ \d.+-]{9})([ \d.+-]{9})")
P190_KINDS = "SVCA"  # source, vessel, midpoint, antenna: the last three only shift the line
NUMBERED = re.compile(r"ffid|record|file|shot|sp\b|point", re.I)
CLOSEST_SHOTS = 0.2  # m. Closer ones are in degrees or kilometres


def shot_positions(path: Path, live: Headers, unit: float) -> Array:
    """Each trace's source as (trace, 2), in metres. Shots between two points are interpolated."""
    lines = read_lines(path)
    numberings = [live.shot_number, live.shotpoint]
    if tracks := _p190(lines):
        numberings.reverse()  # its points are shotpoints, unless the data have none
    else:
        tracks = {"": _table(path, lines)}
    for numbers in (each for each in numberings if np.ptp(each)):
        fitting = [name for name, points in tracks.items() if _spans(points[:, 0], numbers)]
        if len(fitting) > 1:
            raise InputError(
                f"{path} has the data's shots on several lines: {', '.join(fitting[:4])}. Keep the "
                "records of one line."
            )
        if fitting:
            return _interpolated(path, tracks[fitting[0]], numbers, unit)
    listed = np.concatenate(list(tracks.values()))[:, 0]
    raise InputError(
        f"{path} numbers its points from {listed.min():.0f} to {listed.max():.0f}, but the data's "
        f"records run from {live.shot_number.min()} to {live.shot_number.max()}, and their "
        f"shotpoints from {live.shotpoint.min():.0f} to {live.shotpoint.max():.0f}. Give this "
        "line's navigation, or say where the headers hold the shotpoint with data.shotpoint_byte."
    )


def _spans(listed: Array, numbers: Array) -> bool:
    """Whether the listed points cover these shot numbers, to within one interval of the list."""
    steps = np.diff(np.unique(listed))
    slack = np.median(steps) if len(steps) else -np.inf
    return bool(listed.min() - slack <= numbers.min() and numbers.max() <= listed.max() + slack)


def _interpolated(path: Path, points: Array, numbers: Array, unit: float) -> Array:
    points = np.unique(points, axis=0)
    if (twice := np.diff(points[:, 0]) == 0).any():
        raise InputError(
            f"{path} gives two positions for point {points[twice.argmax(), 0]:.0f}. Keep one "
            "source's records of one line."
        )
    steps = unit * np.hypot(*np.diff(points[:, 1:], axis=0).T) / np.diff(points[:, 0])
    if np.median(steps) < CLOSEST_SHOTS:
        raise InputError(
            f"{path} puts the shots {np.median(steps):.2g} m apart, so it seems to hold degrees or "
            "kilometres. Give eastings and northings in metres."
        )
    return unit * make_interp_spline(points[:, 0], points[:, 1:], k=1)(numbers)


def _p190(lines: list[TextLine]) -> dict[str, Array]:
    """Each line's (point, 3) numbers, eastings and northings; none if this is another format."""
    records = [(line, match) for line in lines if (match := P190.match(line.whole))]
    kind = min((match[1] for _, match in records), key=P190_KINDS.index, default="")
    tracks: dict[str, list[list[float]]] = {}
    for line, match in (each for each in records if each[1][1] == kind):
        number, *place = cells = [cell.strip() for cell in match.groups()[2:]]
        check_numbers(line, cells)
        # The format is Fortran's F9.1, which without a point implies one decimal.
        metres = [float(cell) if "." in cell else float(cell) / 10 for cell in place]
        tracks.setdefault(match[2].strip(), []).append([float(number), *metres])
    return {name: np.array(points) for name, points in tracks.items()}


def _table(path: Path, lines: list[TextLine]) -> Array:
    rows = [(line, cells) for line in lines if not is_title(cells := cells_of(line.text))]
    if len(rows) < 2:
        raise InputError(
            f"{path} is not a navigation file. Give UKOOA P1/90 with eastings and northings, or a "
            "table of record number, easting and northing."
        )
    width = len(rows[0][1])
    titles = reversed(lines[: rows[0][0].number - 1])
    header = next((t for t in titles if {"x", "y"} <= set(map(quantity_of, names_in(t)))), None)
    columns = _columns(header or rows[0][0], names_in(header) if header else [], width)
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{line} has {len(cells)} values, but the first row has {width}. Complete the row."
            )
        check_numbers(line, [cells[column] for column in columns])
    check_commas([(line, cells[column]) for line, cells in rows for column in columns])
    return np.array([[value_of(cells[column]) for column in columns] for _, cells in rows])


def _columns(first: TextLine, names: list[str], width: int) -> list[int]:
    """The indices of the columns that hold the shot number, the easting and the northing."""
    names = [""] * (width - len(names)) + names  # pandas and R count the rows in a nameless column
    quantities = [quantity_of(name) for name in names]
    if len(names) == width and {"x", "y"} <= set(quantities):
        places = [quantities.index("x"), quantities.index("y")]
        others = [column for column in range(width) if column not in places and names[column]]
        if numbered := [column for column in others if NUMBERED.search(names[column])] or others:
            return [numbered[0], *places]
    if width != 3 and len(names) > width:
        raise InputError(
            f"{first} names {len(names)} columns, but the first row has {width} values. Fill in "
            "its empty cells, or delete the columns that are empty."
        )
    if width != 3:
        raise InputError(
            f"{first}: it is not clear which of {width} columns hold the record number, the "
            "easting and the northing. Put the header 'record easting northing' above those "
            "columns."
        )
    return [0, 1, 2]
