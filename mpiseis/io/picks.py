"""Stacking-velocity picks from a file: their units, their sense, and their places on a line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.io.atomic import replacing
from mpiseis.io.medium import LARGEST_IN_KILO_UNITS, TO_SI
from mpiseis.io.pick_formats import Listing, Row, read_listing
from mpiseis.io.settings import ModelSettings
from mpiseis.io.tables import GROUPED, value_of
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import SEA_WATER, Array
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.survey.picks import LONGEST_RECORD_S, Faults, VelocityFunction

LISTED = 5  # impossible picks in one message
HEADER = """\
Stacking velocities picked by mpiseis on the semblance of the primaries.
They hold for gentle structure only. Edit a copy, and give it back as model.picks.
Times are two-way, from the peak of the source's signature.
x_m time_s vrms_m/s"""


@dataclass(frozen=True, eq=False)
class PickFile:
    """Checked `functions` in SI units, whose x is still the file's own number for the place."""

    path: Path
    listing: Listing
    functions: list[VelocityFunction]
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


def read_pick_file(path: Path, velocity_unit: str | None = None) -> PickFile:
    """Refuses picks that no earth could give, by their lines."""
    listing = read_listing(path)
    rows, lines = listing.rows, np.array([row.line for row in listing.rows])
    times, speeds = _column([row.time for row in rows]), _column([row.velocity for row in rows])
    groups: dict[float, list[int]] = defaultdict(list)
    for number, place in enumerate(_places(path, rows)):
        groups[place].append(number)

    in_ms = np.median(np.append(times[times > 0], times.max())) > LONGEST_RECORD_S
    first = np.median([speeds[some][times[some].argmin()] for some in groups.values()])
    unit = velocity_unit or _unit(float(first))
    times, speeds = times / (1000 if in_ms else 1), speeds * TO_SI[unit]
    functions: list[VelocityFunction] = []
    faults: Faults = []
    doubts: Faults = []
    for place, numbers in sorted(groups.items()):
        some = _in_order(np.array(numbers), times, speeds)
        functions.append(function := VelocityFunction(place, times[some], speeds[some]))
        for kind, found in zip((faults, doubts), function.faults(), strict=True):
            kind += [(sorted(set(lines[some[picks]])), text) for picks, text in found]
    read_as = f"read as time in {'ms' if in_ms else 's'}, then RMS velocity in {unit}"
    if faults:
        raise InputError(f"{path}, {_listed(faults)}. Correct or remove it. Picks were {read_as}.")
    warnings = [f"{path}, {_listed(doubts)}. It is smoothed over."] if doubts else []
    return PickFile(path, listing, functions, "ms" if in_ms else "s", unit, warnings)


def read_picks(
    settings: ModelSettings, cdps: CdpNumbers | None, span: tuple[float, float], monitor: Monitor
) -> list[VelocityFunction]:
    """The job's picks, placed on a line that covers a `span` of x, by increasing x."""
    assert settings.picks is not None
    file = read_pick_file(settings.picks, None if settings.velocity else settings.velocity_unit)
    for text in file.warnings:
        monitor.warn(text)
    if len(file.functions) == 1:
        monitor.note(f"{file.path.name}: {file.summary()}. They serve the whole line.")
        return [replace(file.functions[0], x=float(np.mean(span)))]
    by, x = _placed(file, settings.picks_by or file.listing.by, cdps, span, monitor)
    monitor.note(
        f"{file.path.name}: {file.summary()}, placed by {by.replace('cdp', 'CDP')} from x = "
        f"{x.min():.0f} to {x.max():.0f} m"
    )
    return [replace(file.functions[k], x=float(x[k])) for k in np.argsort(x)]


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


def _places(path: Path, rows: list[Row]) -> list[float]:
    decimals = any("," in row.place and not GROUPED.fullmatch(row.place) for row in rows)
    for row in rows:
        if GROUPED.fullmatch(row.place) and not decimals:
            raise InputError(
                f"{path}, line {row.line}: the comma in {row.place!r} could mark decimals or "
                "thousands. Save the table without thousands separators."
            )
        if not np.isfinite(value_of(row.place or "0")):
            raise InputError(f"{path}, line {row.line}: the pick has no place. Give its CDP or x.")
    return [value_of(row.place or "0") for row in rows]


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


def _placed(
    file: PickFile,
    by: str | None,
    cdps: CdpNumbers | None,
    span: tuple[float, float],
    monitor: Monitor,
) -> tuple[str, Array]:
    """The x of each function. Unnamed places are read in the way that best covers the line."""
    places = file.places
    if by == "cdp" and cdps is None:
        raise InputError(
            f"{file.path} places its picks by CDP, but the data's CDP numbers, in header bytes "
            "21-24, are absent or do not follow the midpoints. Set data.cdp_byte, or give x along "
            'the line with model.picks_by = "x".'
        )
    readings = {"x": places * file.listing.x_unit} if by != "cdp" else {}
    if cdps and (by == "cdp" or (by is None and (places == np.round(places)).all())):
        readings["cdp"] = cdps.x(places)

    def overlap(name: str) -> float:
        ends = np.array([span, (readings[name].min(), readings[name].max())])
        return float((ends[:, 1].min() - ends[:, 0].max()) / np.ptp(ends))

    best, *others = sorted(readings, key=overlap, reverse=True)
    if overlap(best) < 0:
        numbers = ", CDP {} to {}".format(*sorted(cdps.at(np.array(span)))) if cdps else ""
        raise InputError(
            f"{file.path} has picks at {places.min():.10g} to {places.max():.10g}, off the line, "
            f"which spans x = {span[0]:.0f} to {span[1]:.0f} m{numbers}. Check that they are this "
            "line's, and model.picks_by."
        )
    if others and overlap(others[0]) > 0:
        monitor.warn(
            f"The places in {file.path.name} could be CDP numbers or x. They cover the line better "
            f'as "{best}", and are read so. To be sure, set model.picks_by.'
        )
    return best, readings[best]
