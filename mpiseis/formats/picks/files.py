"""Stacking-velocity picks from a file: their line, their units and their sense."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.atomic import replacing
from mpiseis.formats.models.medium import LARGEST_IN_KILO_UNITS, TO_SI
from mpiseis.formats.picks.formats import read_listing
from mpiseis.formats.picks.places import Places
from mpiseis.formats.picks.rows import By, Listing
from mpiseis.formats.settings import ModelSettings
from mpiseis.formats.tables import GROUPED, NUMBER, value_of
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import SEA_WATER, Array
from mpiseis.survey.navigation import Navigation
from mpiseis.survey.picks import LONGEST_RECORD_S, Faults, VelocityFunction

LISTED = 5  # impossible picks, or lines, in one message
JUST_BEFORE_S = 0.05  # a first pick so far before zero was aimed at the top of a panel
HEADER = """\
Stacking velocities picked by mpiseis on the semblance of the primaries.
They hold for gentle structure only. Edit a copy, and give it back as model.picks.
Times are two-way, from the peak of the source's signature.
x_m time_s vrms_m/s"""


@dataclass(frozen=True, eq=False)
class PickFile:
    """Checked `functions` in SI units, whose x is still the file's own number for the place.

    `seconds` are their northings, or their cards' second numbers.
    """

    path: Path
    listing: Listing
    functions: list[VelocityFunction]
    seconds: Array | None
    time_unit: str
    velocity_unit: str
    warnings: list[str]

    @property
    def places(self) -> Array:
        return np.array([function.x for function in self.functions])

    def summary(self) -> str:
        return (
            f"{len(self.listing.rows)} picks at {len(self.functions)} places, as "
            f"{self.listing.layout}, in {self.time_unit} and {self.velocity_unit}"
        )


def read_pick_file(
    path: Path,
    velocity_unit: str | None = None,
    survey: str | int | None = None,
    by: By | None = None,
) -> PickFile:
    """Those of one `survey` line. Refuses picks that no earth could give, by their lines."""
    listing, of_cards = _with_inlines(read_listing(path, by))
    rows = (listing := _of_one_line(path, listing, survey)).rows
    lines = np.array([row.line for row in rows])
    times, speeds = _column([row.time for row in rows]), _column([row.velocity for row in rows])
    firsts = _numbers(path, [(row.line, row.place) for row in rows])
    seconds = _numbers(path, [(row.line, row.second) for row in rows])
    groups: dict[tuple[float, float], list[int]] = defaultdict(list)
    for number, place in enumerate(zip(firsts, seconds, strict=True)):
        groups[place].append(number)

    in_ms = np.median(np.append(times[times > 0], times.max())) > LONGEST_RECORD_S
    first = np.median([speeds[some][times[some].argmin()] for some in groups.values()])
    unit = velocity_unit or _unit(float(first))
    times, speeds = times / (1000 if in_ms else 1), speeds * TO_SI[unit]
    functions: list[VelocityFunction] = []
    faults: Faults = []
    oddities: Faults = []
    for place, numbers in sorted(groups.items()):
        some = _in_order(np.array(numbers), times, speeds)
        some = some[1:] if len(some) > 1 and -JUST_BEFORE_S <= times[some[0]] < 0 else some
        functions.append(function := VelocityFunction(place[0], times[some], speeds[some]))
        for kind, found in zip((faults, oddities), function.faults(), strict=True):
            kind += [(sorted(set(lines[some[picks]])), text) for picks, text in found]
    read_as = f"read as time in {'ms' if in_ms else 's'}, then RMS velocity in {unit}"
    if faults:
        raise InputError(f"{path}, {_listed(faults)}. Correct or remove it. Picks were {read_as}.")
    warnings = [f"{path}, {_listed(oddities)}. It is smoothed over."] if oddities else []
    warnings += [f"The cards of {path.name} {text}" for text in of_cards]
    beside = np.array([second for _, second in sorted(groups)]) if rows[0].second else None
    return PickFile(path, listing, functions, beside, "ms" if in_ms else "s", unit, warnings)


def read_picks(
    settings: ModelSettings, navigation: Navigation, span: tuple[float, float], monitor: Monitor
) -> list[VelocityFunction]:
    """The job's picks, placed on a line that covers a `span` of x, by increasing x."""
    assert settings.picks is not None
    unit = None if settings.velocity else settings.velocity_unit
    file = read_pick_file(settings.picks, unit, settings.picks_line, settings.picks_by)
    for text in file.warnings:
        monitor.warn(text)
    if len(file.functions) == 1:
        monitor.note(f"{file.path.name}: {file.summary()}. They serve the whole line.")
        return [replace(file.functions[0], x=float(np.mean(span)))]
    by = settings.picks_by or file.listing.by
    places = Places(file.path, file.places, file.seconds, file.listing.x_unit, navigation, span)
    how, x = places.on_map(monitor) if by == "map" else places.along(by, monitor)
    order = np.argsort(x)[: np.isfinite(x).sum()]
    monitor.note(
        f"{file.path.name}: {file.summary()}, placed by {how} from x = {x[order[0]]:.0f} to "
        f"{x[order[-1]]:.0f} m"
    )
    return [replace(file.functions[k], x=float(x[k])) for k in order]


def write_picks(path: Path, picks: Sequence[VelocityFunction]) -> None:
    """Write a table that `read_picks` reads."""
    table = [(f.x, *pick) for f in picks for pick in zip(f.time, f.velocity, strict=True)]
    with replacing(path) as partial:
        np.savetxt(partial, table, fmt=["%.1f", "%.4f", "%.1f"], header=HEADER)


def _column(cells: list[str]) -> Array:
    """Beside a plain 800, a time of 1,200 is milliseconds. Alone, it is the same in any unit."""
    values = np.array([value_of(cell) for cell in cells])
    grouped = np.array([bool(GROUPED.fullmatch(cell)) for cell in cells])
    thousands = (values[~grouped] > LONGEST_RECORD_S).any()
    return np.where(grouped & thousands, 1000 * values, values)


def _numbers(path: Path, cells: list[tuple[int, str]]) -> list[float]:
    """Of places, each with its line."""
    decimals = any("," in cell and not GROUPED.fullmatch(cell) for _, cell in cells)
    for line, cell in cells:
        if GROUPED.fullmatch(cell) and not decimals:
            raise InputError(
                f"{path}, line {line}: the comma in {cell!r} could mark decimals or "
                "thousands. Save the table without thousands separators."
            )
        if not np.isfinite(value_of(cell or "0")):
            raise InputError(f"{path}, line {line}: the pick has no place. Give its CDP or x.")
    return [value_of(cell or "0") for _, cell in cells]


def _with_inlines(listing: Listing) -> tuple[Listing, list[str]]:
    """Of two numbers on a card, one that several functions share is taken as their line's."""
    rows = listing.rows
    both = {(row.place, row.second) for row in rows}
    firsts, seconds = (len(set(each)) for each in zip(*both, strict=True))
    if listing.by == "map" or not all(row.second for row in rows) or firsts == len(both) == seconds:
        return listing, []
    if turned := firsts < len(both):
        rows = [row._replace(place=row.second, second=row.place) for row in rows]
    rows = [row._replace(second="", survey=row.second) for row in rows]
    said = "have two numbers. They are read as an inline, and then a crossline that is the CDP."
    return replace(listing, rows=rows), [said] * turned


def _of_one_line(path: Path, listing: Listing, wanted: str | int | None) -> Listing:
    """Picks on the map need no name of their line."""
    names = list(dict.fromkeys(row.survey for row in listing.rows))
    if wanted is None and (len(names) == 1 or listing.by == "map"):
        return listing
    chosen = [name for name in names if _plain(name) == _plain(str(wanted))]
    if wanted is None or not chosen:
        more = f" and {len(names) - LISTED} more" * (len(names) > LISTED)
        held = (
            f"has picks of the lines {', '.join(names[:LISTED])}{more}"
            if any(names)
            else "names no line"
        )
        raise InputError(f"{path} {held}. Set model.picks_line to one that it names, if any.")
    return replace(listing, rows=[row for row in listing.rows if row.survey in chosen])


def _plain(name: str) -> str | float:
    return value_of(name) if NUMBER.fullmatch(name) else name.casefold()


def _unit(first: float) -> str:
    """The shallowest picks of a marine line are near the water's velocity."""
    if first < LARGEST_IN_KILO_UNITS:
        return "km/s"
    return "ft/s" if first * TO_SI["ft/s"] > 0.95 * SEA_WATER[0] else "m/s"


def _in_order(numbers: Array, times: Array, speeds: Array) -> Array:
    """Without exact repeats, and turned round if they were listed from the bottom up."""
    _, firsts = np.unique(np.array([times[numbers], speeds[numbers]]), axis=1, return_index=True)
    numbers = numbers[np.sort(firsts)]
    return numbers[::-1] if (np.diff(times[numbers]) < 0).all() else numbers


def _listed(faults: Faults) -> str:
    more = f"; and {len(faults) - LISTED} more" * (len(faults) > LISTED)
    named = ((" and ".join(f"line {n}" for n in lines), text) for lines, text in sorted(faults))
    return "; ".join(map(": ".join, islice(named, LISTED))) + more
