"""The layouts in which stacking-velocity picks are saved, read into rows with no units yet."""

import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mpiseis.common import InputError
from mpiseis.formats.columns import (
    OtherQuantity,
    check_names,
    column_of,
    find_header,
    names_in,
    quantity_of,
)
from mpiseis.formats.text import (
    NUMBER,
    TextLine,
    cells_of,
    check_numbers,
    is_title,
    read_lines,
    value_of,
)
from mpiseis.survey import FOOT

LAYOUTS = "three columns of CDP or x, time and velocity; SU's tnmo= vnmo=; CDP blocks; or cards"
PLACES = "cdp", "x", "shotpoint"  # the best first
X_UNITS = {"ft": FOOT, "feet": FOOT, "km": 1000.0}
RMS = re.compile(r"rms|nmo|stack", re.I)
INTERVAL = re.compile(r"(?<![a-z])(v[\s_]*(int|av)|(int|interval|average)[\s_.]*v)", re.I)

SU_KEY = re.compile(r"(?<![a-z])(cdp|tnmo|vnmo)\s*=", re.I)
SU_VALUE = re.compile(r"[^\s,;\\\"']+")
ASSIGNMENT = re.compile(
    r"\s*(?:export\s+|set\s+)?([a-z_]\w*)\s?=\s?(\"[^\"]*\"|'[^']*'|[^\s;]+)\s*;?\s*$", re.I
)
VARIABLE = re.compile(r"\$\{?([a-z_]\w*)\}?", re.I)

CDP_WORDS, SHOT_WORDS = ("cdp", "cmp"), ("sp", "shotpoint", "shot")
HEADING = re.compile(
    r"\W*(cdp|cmp|handvel|vfunc|spnt|sp|shotpoint|shot)(?:[\s_]*(?:no|nr|number)\.?)?[\s:=,;|\"]*(-?\d+(?:\.0*)?)"
    r"(?![\d-]|\.\d|\s+(?![xy]\b)[a-z-]+\s)(.*)",
    re.I,
)
VELF = re.compile(r"\s*velf(?![a-z])", re.I)
OTHER_CARD = re.compile(r"\s*(\*|!|//|(line|end)\b)", re.I)
VELF_PAIRS_FROM, VELF_WIDTH, HANDVEL_WIDTH, CARD_COLUMNS = 20, 5, 8, 72
LINE_CARD = re.compile(
    r"\s*line(?:[\s_]*(?:name|no|nr|number)\.?)?[\s:=]+[\"']?([\w./-]+)[\"']?\s*$", re.I
)

# The header or a position of UKOOA's P1/90, SEG's P1, or Shell's SPS.
NAVIGATION = re.compile(
    r"^H0100|^H00 .*(format|sps)|\d{5}\.?\d\d[NS][ \d]{2}\d{5}\.?\d\d[EW]", re.I | re.M
)
PICK_WORDS = re.compile(r"[tv]nmo|velf|handvel|vfunc|cdp|cmp|vrms|veloc", re.I)
LIKELY_VELOCITIES = (1.2, 8), (1200, 26000)  # in km/s, and in m/s or ft/s


class Row(NamedTuple):
    """One pick's cells, and its line in the file. A cell is empty if the file gives none."""

    line: TextLine
    place: str
    time: str
    velocity: str
    northing: str = ""
    line_name: str = ""  # of the seismic line
    crossline: str = ""  # the second number of a VFUNC card, whose first is then the inline


@dataclass(frozen=True)
class Listing:
    """A file's picks. `by` is one of `PLACES` or "map" if the file says; `x_unit` is in metres."""

    layout: str
    rows: list[Row]
    by: str | None = "cdp"
    x_unit: float = 1.0


class NoPicks(InputError):
    """The file is in none of the layouts."""


def read_listing(path: Path, by: str | None = None) -> Listing:
    """The picks of a text file in any of the layouts, which its content tells apart.

    Of a table's several columns of places, the one that `by` names is read, or else the best.
    """
    lines = read_lines(path)
    if any(is_navigation(line.whole) for line in lines):
        raise NoPicks(f"{path} is a navigation file, with no velocity picks. Give {LAYOUTS}.")
    heading = next(filter(None, (HEADING.match(line.text) for line in lines)), None)
    word = heading[1].upper() if heading else ""
    if any(re.search(r"vnmo\s*=", line.text, re.I) for line in lines):
        listing = Listing("Seismic Unix parameters", list(_from_su(_expand_variables(lines))))
    elif any(VELF.match(line.text) and not is_title(cells_of(line.text)) for line in lines):
        listing = _cards("VELF cards", word, list(_from_velf(lines)), lines)
    elif heading:
        layout = "CDP blocks" if word.lower() in CDP_WORDS else f"{word} cards"
        listing = _cards(layout, word, list(_from_blocks(lines)), lines)
    else:
        listing = _from_table(lines, by)
    if not listing.rows:
        raise NoPicks(f"{path} holds no velocity picks. Give {LAYOUTS}.")
    return listing


def is_navigation(text: str) -> bool:
    return bool(NAVIGATION.search(text))


def looks_like_picks(path: Path) -> bool:
    """Whether a text file was meant as picks, though it may have a fault."""
    try:
        read_listing(path)
    except (NoPicks, OtherQuantity):
        return False
    except InputError:
        pass
    lines = read_lines(path)
    rows = [cells for line in lines if not is_title(cells := cells_of(line.text))]
    if all(len(cells) < 2 for cells in rows):
        return any(SU_KEY.search(line.text) for line in lines)
    lasts = [value_of(row[-1]) for row in rows if len(row) > 2 and NUMBER.fullmatch(row[-1])]
    likely = sum(low <= value <= high for value in lasts for low, high in LIKELY_VELOCITIES)
    return 2 * likely > len(rows) or any(PICK_WORDS.search(line.text) for line in lines)


def _read_header(
    titles: list[TextLine], width: int, by: str | None
) -> tuple[list[str], str | None]:
    """The columns' names, and the kind of location to read. Other quantities are refused."""
    header = find_header(titles, width)
    names = names_in(header) if header else []
    quantities = [quantity_of(name) for name in names]
    place = next((kind for kind in (by, *PLACES) if kind in quantities), None)
    if header:
        check_names(header, names, [place or "cdp", "time", "velocity"][-max(width, 2) :])
    if not any(map(RMS.search, names)):
        for line in titles:
            text = line.text or line.whole
            if line != header and INTERVAL.search(text) and not RMS.search(text):
                raise OtherQuantity(
                    f"{line} mentions interval or average velocities. Give RMS velocities, and "
                    "name their column 'vrms'."
                )
    return names, place


def _from_table(lines: list[TextLine], by: str | None) -> Listing:
    first = next((k for k, line in enumerate(lines) if not is_title(cells_of(line.text))), None)
    if first is None:
        return Listing("a table", [])
    width = len(cells_of(lines[first].text))
    names, by = _read_header(lines[:first], width, by)
    columns = _columns(lines[first], names, width, by)
    rows: list[Row] = []
    for line in lines[first:]:
        cells = cells_of(line.text)
        if not cells:
            continue
        if is_title(cells) and (find_header([line], width) or not re.search(r"\d", line.text)):
            _read_header([line], width, by)  # files that were joined repeat their headers
            continue
        if len(cells) == 2 and width == 3 and re.match(r"[\s,;|]", line.text):  # a blank place
            cells = [rows[-1].place, *cells]
        if len(cells) != width:
            raise InputError(
                f"{line} has {len(cells)} values, where the first row has {width}. Complete it, or "
                "start it with #."
            )
        fields = {field: cells[k] for field, k in columns.items()}
        check_numbers(line, [cell for field, cell in fields.items() if field != "line_name"])
        rows.append(Row(line, fields.pop("place", ""), **fields))
    x_unit = 1.0
    if by == "x":
        x_name = names[column_of("x", names)]
        x_unit = X_UNITS.get(re.findall("[a-z]+", x_name.lower())[-1], 1.0)
    return Listing("a table", rows, "map" if "northing" in columns else by, x_unit)


def _columns(first_row: TextLine, names: list[str], width: int, by: str | None) -> dict[str, int]:
    """Which column holds each field of a `Row`."""
    quantities = [quantity_of(name) for name in names]
    unnamed = width - len(names)
    if unnamed in (0, 1) and {by, "time", "velocity"} <= set(quantities):
        fields = {"place": by, "time": "time", "velocity": "velocity", "line_name": "line"}
        if by == "x":
            fields["northing"] = "y"
        return {
            field: unnamed + column_of(quantity, names)
            for field, quantity in fields.items()
            if quantity in quantities
        }
    if width != 3 and (width != 2 or by):
        raise InputError(
            f"{first_row} has {width} values. Give CDP or x, time and velocity, or name the "
            "columns in a header such as 'cdp time vrms'."
        )
    columns = {"time": width - 2, "velocity": width - 1}
    if not unnamed and quantities[-2:] == ["velocity", "time"]:
        columns = {"velocity": width - 2, "time": width - 1}
    if width == 3:
        columns["place"] = 0
    return columns


def _expand_variables(lines: list[TextLine]) -> Iterator[TextLine]:
    """The lines of a shell script, with its variables replaced by their values."""
    used = {name for line in lines for name in VARIABLE.findall(line.text)}
    values: dict[str, str] = {}
    for line in lines:
        text = VARIABLE.sub(lambda found: values.get(found[1], found[0]), line.text)
        if (found := ASSIGNMENT.match(text)) and found[1] in used:
            values[found[1]] = found[2].strip("\"'")
        else:
            yield line._replace(text=text)


def _from_su(lines: Iterable[TextLine]) -> Iterator[Row]:
    """Read sunmo's parameters: cdp= lists the CDPs of the tnmo= and vnmo= lists, in their order."""
    lists: dict[str, list[list[tuple[TextLine, str]]]] = {"cdp=": [], "tnmo=": [], "vnmo=": []}
    values: list[tuple[TextLine, str]] | None = None
    for line in lines:
        for word in SU_VALUE.findall(SU_KEY.sub(r" \1= ", line.text)):
            if word.lower() in lists:
                values = []
                lists[word.lower()].append(values)
            elif values is not None and word[0] in "$`":
                raise InputError(
                    f"{line} uses {word[:20]}, a shell variable with no value in this file. Write "
                    "out its value."
                )
            elif values == [] or (
                values and (word[0] in "0123456789+-." or NUMBER.fullmatch(word))
            ):
                check_numbers(line, [word])
                values.append((line, word))
            else:
                values = None  # another parameter, or the shell's words
    places = [cell for cdps in lists["cdp="] for _, cell in cdps] or [""]
    vnmo = [velocities for velocities in lists["vnmo="] if velocities]
    tnmo = lists["tnmo="] or [[(velocities[0][0], "0")] for velocities in vnmo]
    if vnmo and not len(places) == len(tnmo) == len(vnmo):
        raise InputError(
            f"{vnmo[-1][0][0]} ends {len(vnmo)} vnmo= lists and {len(tnmo)} tnmo= lists, for "
            f"{len(places)} CDPs. Give one of each for every number in cdp=."
        )
    for place, times, velocities in zip(places, tnmo, vnmo, strict=False):
        if len(times) != len(velocities):
            raise InputError(
                f"{velocities[0][0]} has {len(velocities)} velocities for {len(times)} times. Give "
                "one velocity for each time, and use decimal points."
            )
        for (_, time), (line, velocity) in zip(times, velocities, strict=True):
            yield Row(line, place, time, velocity)


def _cards(layout: str, heading: str, rows: list[Row], lines: list[TextLine]) -> Listing:
    """Pairs of time and velocity, each on the seismic line that the last LINE card names."""
    above = lines[: rows[0].line.number - 1] if rows else []
    # A line such as "CDP X Y" explains the headings, and not the pairs.
    of_pairs = {"time", "amplitude", "other"}
    titles = [line for line in above if of_pairs & set(map(quantity_of, names_in(line)))]
    _read_header(titles, 2, None)
    cards = [(line.number, found[1]) for line in lines if (found := LINE_CARD.match(line.text))]
    names = ["", *(name for _, name in cards)]
    rows = [row._replace(line_name=names[bisect(cards, (row.line.number, ""))]) for row in rows]
    return Listing(layout, rows, "shotpoint" if heading.lower() in SHOT_WORDS else "cdp")


def _from_velf(lines: list[TextLine]) -> Iterator[Row]:
    """Read VELF cards. One with no CDP continues the last card, or takes a SPNT card's number."""
    place = ""
    for line in lines:
        text = line.text
        if found := HEADING.match(text):
            place = found[2]
        elif card := VELF.match(text):
            label, rest = text[card.end() : VELF_PAIRS_FROM], text[VELF_PAIRS_FROM:CARD_COLUMNS]
            cells = _in_columns(text[VELF_PAIRS_FROM:], VELF_WIDTH) or _in_columns(rest, VELF_WIDTH)
            if cells and len(label.split()) <= 1:
                cells = label.split() + cells
            else:
                cells = cells_of(text[card.end() :])
                if not place and is_title(cells):
                    continue
            if len(cells) % 2:
                place = cells.pop(0)
                check_numbers(line, [place])
            yield from _pairs(line, place, cells)
        elif place and not is_title(cells_of(text)) and not OTHER_CARD.match(text):
            raise InputError(f"{line} is not a VELF card. Start it with VELF, or with #.")


def _from_blocks(lines: list[TextLine]) -> Iterator[Row]:
    place, crossline = None, ""
    for line in lines:
        text = line.text
        if found := HEADING.match(text):
            place, crossline = found[2], ""
            # Cards carry line numbers or coordinates there, and a CDP heading may carry picks.
            cells = cells_of(found[3].lstrip(":"))
            numeric = all(map(NUMBER.fullmatch, cells))
            if found[1].lower() in CDP_WORDS + SHOT_WORDS and numeric:
                yield from _pairs(line, place, cells)
            elif found[1].lower() == "vfunc" and numeric and len(cells) == 1:
                check_numbers(line, cells)
                crossline = cells[0]
        elif re.search(r"(?<![a-z])\d|\b(nan|inf)\b", text, re.I) and not OTHER_CARD.match(text):
            cells = _in_columns(text, HANDVEL_WIDTH) or cells_of(re.sub(r"[()]", " ", text))
            if place is not None:
                yield from (row._replace(crossline=crossline) for row in _pairs(line, place, cells))
            elif all(map(NUMBER.fullmatch, cells)):
                raise InputError(f"{line} comes before any CDP. Put a line 'CDP n' above it.")


def _pairs(line: TextLine, place: str, cells: list[str]) -> Iterator[Row]:
    check_numbers(line, cells)
    if len(cells) % 2:
        raise InputError(f"{line} has a time without its velocity. Give them in pairs.")
    for k in range(0, len(cells), 2):
        if k == 0 or any(cell.strip("0.,") for cell in cells[k : k + 2]):  # zeros pad a card
            yield Row(line, place, cells[k], cells[k + 1])


def _in_columns(text: str, width: int) -> list[str] | None:
    """Split fixed-width fields, which may touch. None unless all are right-aligned numbers."""
    text = text.rstrip()
    fields = [text[k : k + width].lstrip() for k in range(0, len(text), width)]
    aligned = len(text) % (2 * width) == 0 and all(map(NUMBER.fullmatch, fields))
    return fields if aligned and "," not in text else None
