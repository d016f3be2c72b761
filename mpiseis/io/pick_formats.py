"""The layouts in which stacking-velocity picks are saved, read into rows with no units yet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from mpiseis.common.errors import InputError
from mpiseis.io.tables import COMMENT, NUMBER, cells_of, is_title, plain
from mpiseis.io.text import read_text
from mpiseis.survey import FOOT

Lines = list[tuple[int, str]]  # each with its number, from 1

SU_KEY = re.compile(r"(?<![a-z])(cdp|tnmo|vnmo)\s*=", re.I)
SU_VALUE = re.compile(r"[^\s,;\\\"']+")
HEADING = re.compile(
    r"\W*(cdp|cmp|handvel|vfunc|spnt)(?:[\s_]*(?:no|nr|number)\.?)?[\s:=,;|\"]*(-?\d+(?:\.0*)?)"
    r"(?![\d-]|\.\d|\s+(?![xy]\b)[a-z-]+\s)(.*)",
    re.I,
)
VELF = re.compile(r"\s*velf(?![a-z])", re.I)
OTHER_CARD = re.compile(r"\s*(\*|!|//|(line|end)\b)", re.I)
VELF_PAIRS_FROM, VELF_WIDTH, HANDVEL_WIDTH, CARD_COLUMNS = 20, 5, 8, 72
NAMES = {
    "cdp": re.compile(r"(cdp|cmp|ensemble)(?![\s_-]*[xy]\b)", re.I),
    "x": re.compile(r"((cdp|cmp)[\s_-]*x|x|dist\w*|position|midpoint)(?![a-z])", re.I),
    "time": re.compile(r"(t|t0|time\w*|twt\w*|tnmo|zeit|temps)(?![a-z])", re.I),
    "velocity": re.compile(r"(v|vel\w*|vrms|vnmo|vst\w*|rms|stacking|nmo)(?![a-z])", re.I),
}
RMS = re.compile(r"rms|nmo|stack", re.I)
NOT_RMS = re.compile(r"(?<![a-z])(v[\s_]*(int|av)|(int|interval|average)[\s_.]*v)", re.I)
DEPTH = re.compile(r"(depth|z)(?![a-z])", re.I)
UNIT = re.compile(r"[(\[].*[)\]]|m|km|ft|feet|s|sec|ms|msec|(m|km|ft)/s(ec)?|in", re.I)
X_UNITS = {"ft": FOOT, "feet": FOOT, "km": 1000.0}
LAYOUTS = "three columns of CDP or x, time and velocity; SU's tnmo= vnmo=; CDP blocks; or cards"


class Row(NamedTuple):
    """One pick's cells, and its line in the file. `place` is empty if the file gives none."""

    line: int
    place: str
    time: str
    velocity: str


@dataclass(frozen=True)
class Listing:
    """A file's picks. `by` is what the places are, if the file says, and `x_unit` is in metres."""

    layout: str
    rows: list[Row]
    by: Literal["cdp", "x"] | None = "cdp"
    x_unit: float = 1.0


class NoPicks(InputError):
    """The file is in none of the layouts."""


def read_listing(path: Path) -> Listing:
    """The picks of a text file in any of the layouts, which its content tells apart."""
    whole = list(enumerate(map(plain, read_text(path).split("\n")), 1))
    lines = [(number, COMMENT.split(text)[0].rstrip()) for number, text in whole]
    try:
        if any(re.search(r"vnmo\s*=", text, re.I) for _, text in lines):
            listing = Listing("Seismic Unix parameters", list(_from_su(lines)))
        elif any(VELF.match(text) and not is_title(cells_of(text)) for _, text in lines):
            listing = Listing("VELF cards", list(_from_velf(lines)))
        elif found := next(filter(None, (HEADING.match(text) for _, text in lines)), None):
            name = "CDP blocks" if found[1].lower() in ("cdp", "cmp") else f"{found[1]} cards"
            listing = Listing(name, list(_from_blocks(lines)))
        else:
            listing = _from_table(whole)
    except _Unreadable as error:
        number, advice = error.args
        text = whole[number - 1][1].strip()[:60]
        raise InputError(f"{path}, line {number}: {text!r} {advice}") from None
    if not listing.rows:
        raise NoPicks(f"{path} holds no velocity picks. Give {LAYOUTS}.")
    return listing


def looks_like_picks(path: Path) -> bool:
    """Whether a text file that cannot be read was meant as picks, rather than as a wavelet."""
    text = read_text(path)
    widths = [len(cells) for line in text.split("\n") if not is_title(cells := cells_of(line))]
    named = re.search(r"vnmo|velf|handvel|vfunc|cdp|cmp|veloc|vrms", text, re.I)
    return bool(named) or 2 * sum(width > 2 for width in widths) > len(widths)


class _Unreadable(Exception):
    """Its arguments are a line's number, and what is wrong with the line."""


def _checked(number: int, cells: list[str]) -> list[str]:
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise _Unreadable(
                number,
                f"holds {cell[:20]!r}, which is not a number. Write numbers without units or "
                "thousands separators, and start remarks with #.",
            )
    return cells


def _pairs(number: int, place: str, cells: list[str]) -> Iterator[Row]:
    if len(_checked(number, cells)) % 2:
        raise _Unreadable(number, "has a time without its velocity. Give them in pairs.")
    for k in range(0, len(cells), 2):
        if k == 0 or any(cell.strip("0.,") for cell in cells[k : k + 2]):  # zeros pad a card
            yield Row(number, place, cells[k], cells[k + 1])


def _in_columns(text: str, width: int) -> list[str] | None:
    """Fields of a fixed width, which may touch; None unless each is a number set to the right."""
    text = text.rstrip()
    fields = [text[k : k + width].lstrip() for k in range(0, len(text), width)]
    aligned = len(text) % (2 * width) == 0 and all(map(NUMBER.fullmatch, fields))
    return fields if aligned and "," not in text else None


def _from_su(lines: Lines) -> Iterator[Row]:
    """One cdp= lists the places of the tnmo= and vnmo= lists that follow, in their order."""
    lists: dict[str, list[list[tuple[int, str]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    values: list[tuple[int, str]] | None = None
    for number, text in lines:
        for word in SU_VALUE.findall(SU_KEY.sub(r" \1= ", text)):
            if (key := word.lower().removesuffix("=")) in lists and word.endswith("="):
                lists[key].append(values := [])
            elif values is not None and (word[0] in "0123456789+-.$" or not values):
                values.append((number, _checked(number, [word])[0]))
            else:
                values = None  # another parameter, or the shell's words
    places = [cell for each in lists["cdp"] for _, cell in each] or [""]
    speeds = [each for each in lists["vnmo"] if each]
    times = lists["tnmo"] or [[(each[0][0], "0")] for each in speeds]
    if speeds and not len(places) == len(times) == len(speeds):
        raise _Unreadable(
            speeds[-1][0][0],
            f"ends {len(speeds)} vnmo= lists and {len(times)} tnmo= lists, for {len(places)} CDPs. "
            "Give one of each for every number in cdp=.",
        )
    for place, some, others in zip(places, times, speeds, strict=False):
        if len(some) != len(others):
            counts = f"has {len(others)} velocities for {len(some)} times."
            raise _Unreadable(others[0][0], f"{counts} Give as many, with decimal points.")
        yield from (Row(n, place, t, v) for (_, t), (n, v) in zip(some, others, strict=True))


def _from_velf(lines: Lines) -> Iterator[Row]:
    """A card with no CDP continues the last one, or takes that of a SPNT card."""
    place = ""
    for number, text in lines:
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
                place = _checked(number, [cells.pop(0)])[0]
            yield from _pairs(number, place, cells)
        elif place and not is_title(cells_of(text)) and not OTHER_CARD.match(text):
            raise _Unreadable(number, "is not a VELF card. Start it with VELF, or with #.")


def _from_blocks(lines: Lines) -> Iterator[Row]:
    place = None
    for number, text in lines:
        if found := HEADING.match(text):
            place, cells = found[2], cells_of(found[3].lstrip(":"))
            # Cards carry line numbers or coordinates there, and a CDP heading may carry picks.
            if found[1].lower() in ("cdp", "cmp") and all(map(NUMBER.fullmatch, cells)):
                yield from _pairs(number, place, cells)
        elif re.search(r"(?<![a-z])\d", text, re.I) and not OTHER_CARD.match(text):
            cells = _in_columns(text, HANDVEL_WIDTH) or cells_of(re.sub(r"[()]", " ", text))
            if place is not None:
                yield from _pairs(number, place, cells)
            elif all(map(NUMBER.fullmatch, cells)):
                raise _Unreadable(number, "comes before any CDP. Put a line 'CDP n' above it.")


def _from_table(lines: Lines) -> Listing:
    names: list[str] = []
    rows: list[Row] = []
    columns: dict[str, int] = {}
    width = 0
    for number, text in lines:
        cells = cells_of(COMMENT.split(text)[0])
        if not rows and is_title(cells):
            names = _column_names(number, text) or names
        elif any(re.search(r"\d", cell) for cell in cells) and _column_names(number, text) == []:
            if not rows:
                width, columns = len(cells), _columns(number, names, len(cells))
            if len(cells) == 2 and width == 3 and re.match(r"[\s,;|]", text):  # the same place
                cells = [rows[-1].place, *cells]
            if len(cells) != width:
                raise _Unreadable(
                    number,
                    f"has {len(cells)} values, where the first row has {width}. Complete it, or "
                    "start it with #.",
                )
            picked = _checked(number, [cells[k] for k in columns.values()])
            rows.append(Row(number, *[""] * (3 - len(picked)), *picked))
    by: Literal["cdp", "x"] | None = "x" if "x" in columns else "cdp" if "cdp" in columns else None
    words = re.findall("[a-z]+", names[_named(names)["x"]].lower()) if by == "x" else []
    return Listing("a table", rows, by, X_UNITS.get(words[-1], 1.0) if words else 1.0)


def _column_names(number: int, text: str) -> list[str]:
    """The names in a header, each with its unit; none if the line is not a header."""
    names: list[str] = []
    for cell in cells_of(text.lstrip("#% ")):
        if names and UNIT.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    has = {kind: kind in _named(names) for kind in NAMES}
    by_depth = len(names) <= 3 and any(map(DEPTH.match, names[-2:])) and not has["time"]
    if (by_depth and has["velocity"]) or (NOT_RMS.search(text) and not RMS.search(text)):
        raise _Unreadable(number, "names other values than two-way time and RMS velocity.")
    return names if has["time"] and has["velocity"] else []


def _named(names: list[str]) -> dict[str, int]:
    """The first name of each kind that there is."""
    return {
        kind: k
        for kind, pattern in NAMES.items()
        for k, name in reversed(list(enumerate(names)))
        if pattern.match(name) and not NOT_RMS.match(name)
    }


def _columns(number: int, names: list[str], width: int) -> dict[str, int]:
    """The columns of the place, if there is one, the time and the velocity, in that order."""
    named = _named(names)
    places = [kind for kind in ("cdp", "x") if kind in named]
    unnamed = width - len(names)  # pandas and R put a row count first, with no name
    if places and unnamed in (0, 1):
        return {kind: unnamed + named[kind] for kind in (places[0], "time", "velocity")}
    if width == 3 or (width == 2 and not places):  # the names may be a mere title's words
        turned = not unnamed and (named["velocity"], named["time"]) == (width - 2, width - 1)
        place = {places[0] if len(places) == 1 else "place": 0} if width == 3 else {}
        return place | {"time": width - 2 + turned, "velocity": width - 1 - turned}
    raise _Unreadable(
        number,
        f"has {width} values. Give CDP or x, time and velocity, or name the columns in a header "
        "such as 'cdp time vrms'.",
    )
