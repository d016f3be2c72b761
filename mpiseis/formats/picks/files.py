"""Stacking-velocity picks from a file: their units, and their locations on the line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpiseis.common import Array, Finding, InputError, Monitor, doubt, note
from mpiseis.common.findings import listed
from mpiseis.formats.atomic import replacing
from mpiseis.formats.models.medium import LARGEST_IN_KILO_UNITS, TO_SI
from mpiseis.formats.picks.layouts import Listing, Row, read_listing
from mpiseis.formats.settings import ModelSettings
from mpiseis.formats.text import GROUPED, NUMBER, check_commas, value_of
from mpiseis.survey import FOOT, SEA_WATER, Navigation, VelocityFunction
from mpiseis.survey.picks import LONGEST_RECORD_S, Faults

MOST_LISTED = 5  # faulty picks, or seismic lines, in one message
JUST_BEFORE_S = 0.05  # a first pick so far before zero was aimed at the top of a panel
FURTHEST_M = 500.0  # from the line, for the function that lies nearest to it on the map
ALONGSIDE_M = 100.0  # how much further off the other functions may lie
NOT_NUMBERED = {
    "cdp": "CDP, but the data's CDP numbers, in header bytes 21-24, are absent or do not follow "
    "the midpoints. Set data.cdp_byte",
    "shotpoint": "shotpoint, but the data's shotpoints, in header bytes 17-20 or 197-200, are "
    "absent or do not follow the sources. Set data.shotpoint_byte",
}
HEADER = """\
Stacking velocities picked by mpiseis on the semblance of the primaries.
They hold for gentle structure only. Edit a copy, and give it back as model.picks.
Times are two-way, from the peak of the source's signature.
x_m time_s vrms_m/s"""


@dataclass(frozen=True, eq=False)
class PickFile:
    """Checked velocity `functions` in SI units. Their x are still the file's own `places`."""

    path: Path
    listing: Listing
    functions: list[VelocityFunction]
    places: Array
    northings: Array
    summary: str
    findings: list[Finding]


def read_picks(
    settings: ModelSettings, navigation: Navigation, span: tuple[float, float], monitor: Monitor
) -> list[VelocityFunction]:
    """Read the job's picks, and locate them by increasing x on a line that covers a `span` of x."""
    assert settings.picks is not None
    unit = None if settings.velocity else settings.velocity_unit
    file = read_pick_file(settings.picks, unit, settings.picks_line, settings.picks_by)
    for finding in file.findings:
        monitor.report(finding)
    if len(file.functions) == 1:
        monitor.note(f"{file.path.name}: {file.summary}. They are used for the whole line.")
        return [replace(file.functions[0], x=float(np.mean(span)))]
    by = settings.picks_by or file.listing.by
    if by == "map":
        how = "their map coordinates"
        x, kept = _place_on_map(file, navigation, span)
        if len(kept) < len(x):
            monitor.note(
                f"{len(x) - len(kept)} velocity functions lie off the line, and are left out."
            )
    else:
        how, x = _place_along_line(file, by, navigation, span)
        kept = np.argsort(x)
    monitor.note(
        f"{file.path.name}: {file.summary}, placed by {how} from x = {x[kept[0]]:.0f} to "
        f"{x[kept[-1]]:.0f} m."
    )
    return [replace(file.functions[k], x=float(x[k])) for k in kept]


def write_picks(path: Path, picks: Sequence[VelocityFunction]) -> None:
    """Write a table that `read_picks` reads."""
    table = [(f.x, *pick) for f in picks for pick in zip(f.time, f.velocity, strict=True)]
    with replacing(path) as partial:
        np.savetxt(partial, table, fmt=["%.1f", "%.5f", "%.2f"], header=HEADER)


def read_pick_file(
    path: Path,
    velocity_unit: str | None = None,
    line_name: str | int | None = None,
    by: str | None = None,
) -> PickFile:
    """Read the picks of one seismic line, and refuse any that are physically impossible."""
    listing = read_listing(path, by)
    rows, findings = _resolve_inlines(path, listing.rows)
    if listing.by != "map" or line_name is not None:  # on the map, the line's course chooses
        rows = _select_line(path, rows, line_name)
    check_commas([(row.line, cell) for row in rows for cell in (row.place, row.northing)])
    groups: dict[tuple[float, float], list[int]] = defaultdict(list)
    for k, row in enumerate(rows):
        groups[value_of(row.place or "0"), value_of(row.northing or "0")].append(k)

    times, velocities = _values([row.time for row in rows]), _values([row.velocity for row in rows])
    time_unit = "s"
    if np.median(np.append(times[times > 0], times.max())) > LONGEST_RECORD_S:
        time_unit, times = "ms", times / 1000
    shallowest = np.median([velocities[group][times[group].argmin()] for group in groups.values()])
    velocity_unit = velocity_unit or _velocity_unit(float(shallowest))
    velocities = velocities * TO_SI[velocity_unit]

    line_numbers = np.array([row.line.number for row in rows])
    functions: list[VelocityFunction] = []
    impossible: Faults = []
    unlikely: Faults = []
    for (place, _), group in sorted(groups.items()):
        kept = _tidy(np.array(group), times, velocities)
        functions.append(VelocityFunction(place, times[kept], velocities[kept]))
        for faults, found in zip((impossible, unlikely), functions[-1].faults(), strict=True):
            faults += [(sorted(set(line_numbers[kept[picks]])), text) for picks, text in found]
    if impossible:
        raise InputError(
            f"{path}, {_by_line_number(impossible)}. Correct or remove it. Picks were read as time "
            f"in {time_unit}, then RMS velocity in {velocity_unit}."
        )
    if unlikely:
        advice = "It is smoothed out for imaging, but the stacks use it. Check the pick."
        findings.append(doubt("unlikely-pick", f"{path}, {_by_line_number(unlikely)}.", advice))
    summary = (
        f"{len(rows)} picks at {len(functions)} locations, as {listing.layout}, in {time_unit} and "
        f"{velocity_unit}"
    )
    places, northings = np.transpose(sorted(groups))
    return PickFile(path, listing, functions, places, northings, summary, findings)


def _resolve_inlines(path: Path, rows: list[Row]) -> tuple[list[Row], list[Finding]]:
    """Of an inline and a crossline, one names the seismic line and the other is the CDP.

    The crossline is the CDP, unless functions share it and do not share their inlines.
    """
    if not all(row.crossline for row in rows):
        return rows, []
    inlines, crosslines = zip(*{(row.place, row.crossline) for row in rows}, strict=True)
    if len(set(inlines)) < len(inlines):
        cdp, rows = "second", [r._replace(place=r.crossline, line_name=r.place) for r in rows]
    elif len(set(crosslines)) < len(crosslines):
        cdp, rows = "first", [row._replace(line_name=row.crossline) for row in rows]
    else:  # the line runs obliquely through the survey
        cdp, rows = "second", [row._replace(place=row.crossline) for row in rows]
    text = f"The cards of {path.name} have two numbers, and the {cdp} is read as the CDP."
    return rows, [note("inline-and-crossline", text)]


def _select_line(path: Path, rows: list[Row], wanted: str | int | None) -> list[Row]:
    def comparable(name: str) -> str | float:
        return value_of(name) if NUMBER.fullmatch(name) else name.casefold()

    names = list(dict.fromkeys(row.line_name for row in rows))
    if wanted is None and len(names) == 1:
        return rows
    chosen = {name for name in names if comparable(name) == comparable(str(wanted))}
    if wanted is not None and chosen:
        return [row for row in rows if row.line_name in chosen]
    if not any(names):
        raise InputError(f"{path} names no line. Leave out model.picks_line.")
    raise InputError(
        f"{path} has picks of the lines {listed(names, MOST_LISTED)}. Set model.picks_line to one "
        "of them."
    )


def _values(cells: list[str]) -> Array:
    """Parse numbers. "1,200" is 1200 if other values are in the hundreds, and otherwise 1.2."""
    values = np.array([value_of(cell) for cell in cells])
    grouped = np.array([bool(GROUPED.fullmatch(cell)) for cell in cells])
    thousands = (values[~grouped] > LONGEST_RECORD_S).any()
    return np.where(grouped & thousands, 1000 * values, values)


def _velocity_unit(shallowest: float) -> str:
    """Infer the unit from the shallowest picks, which at sea are near the water's velocity."""
    if shallowest < LARGEST_IN_KILO_UNITS:
        return "km/s"
    return "ft/s" if shallowest * FOOT > 0.95 * SEA_WATER[0] else "m/s"


def _tidy(picks: Array, times: Array, velocities: Array) -> Array:
    """The indices of one function's picks from the top down, without exact repeats."""
    _, firsts = np.unique([times[picks], velocities[picks]], axis=1, return_index=True)
    picks = picks[np.sort(firsts)]
    if (np.diff(times[picks]) < 0).all():
        picks = picks[::-1]
    return picks[1:] if len(picks) > 1 and -JUST_BEFORE_S <= times[picks[0]] < 0 else picks


def _by_line_number(faults: Faults) -> str:
    texts = [f"line {' and line '.join(map(str, lines))}: {text}" for lines, text in sorted(faults)]
    return listed(texts, MOST_LISTED, "; ")


def _place_along_line(
    file: PickFile, by: str | None, navigation: Navigation, span: tuple[float, float]
) -> tuple[str, Array]:
    """The kind of the picks' locations, and their x. Unlabelled ones may be CDPs or x."""
    places, numberings = file.places, {"CDP": navigation.cdps, "shotpoint": navigation.shotpoints}
    readings = {"x": places * file.listing.x_unit}
    if by in NOT_NUMBERED:
        name = "CDP" if by == "cdp" else by
        if not (numbering := numberings[name]):
            raise InputError(
                f"{file.path} places its picks by {NOT_NUMBERED[by]}, or give x along the line "
                'with model.picks_by = "x".'
            )
        readings = {name: numbering.x(places)}
    elif by is None and navigation.cdps and (places == np.round(places)).all():
        readings["CDP"] = navigation.cdps.x(places)
    on_line = [
        (name, x) for name, x in readings.items() if x.min() <= span[1] and x.max() >= span[0]
    ]
    if len(on_line) == 1:
        return on_line[0]
    extent = f"x = {span[0]:.0f} to {span[1]:.0f} m"
    for name, numbering in numberings.items():
        if numbering:
            extent += ", {} {} to {}".format(name, *sorted(numbering.at(np.array(span))))
    found = f"{file.path} has picks at {places.min():.10g} to {places.max():.10g}"
    if on_line:
        raise InputError(
            f"{found}, which could be CDP numbers or x on a line that spans {extent}. "
            'Set model.picks_by to "cdp" or "x".'
        )
    raise InputError(
        f"{found}, off the line, which spans {extent}. Check that they belong to this line, and "
        "check model.picks_by."
    )


def _place_on_map(
    file: PickFile, navigation: Navigation, span: tuple[float, float]
) -> tuple[Array, Array]:
    """The functions' x, and the indices of those on the line by increasing x."""
    readings = []
    # A map that states no unit may be in feet.
    for unit in (1.0, FOOT) if file.listing.x_unit == 1 else (file.listing.x_unit,):
        x, aside = navigation.from_map(unit * file.places, unit * file.northings)
        readings.append((np.hypot(x - np.clip(x, *span), aside), x, aside))
    distance, x, aside = min(readings, key=lambda reading: reading[0].min())
    if distance.min() > FURTHEST_M:
        east, north = navigation.on_map(np.array(span[:1]))[:, 0]
        raise InputError(
            f"The map coordinates in {file.path} lie {distance.min():.0f} m or more from the line, "
            f"which begins at ({east:.0f}, {north:.0f}) m. Check their projection."
        )
    near = np.flatnonzero(aside <= aside[distance <= FURTHEST_M].min() + ALONGSIDE_M)
    near = near[np.argsort(aside[near], kind="stable")]  # of several at one x, the nearest is kept
    return x, near[np.unique(np.round(x[near]), return_index=True)[1]]
