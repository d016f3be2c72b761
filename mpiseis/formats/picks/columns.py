"""Picks in columns, which a header may name."""

import re

from mpiseis.formats.picks.rows import By, Lines, Listing, Row, Unreadable, checked
from mpiseis.formats.tables import COMMENT, cells_of, is_title
from mpiseis.survey import FOOT

OF_POINT = r"((cdp|cmp|bin|utm)[\s_-]*)?"
NAMES = {
    kind: re.compile(pattern, re.I)
    for kind, pattern in {
        "cdp": r"(cdp|cmp|ensemble)(?![\s_-]*([xy]\b|east|north))|((x|cross)_?line|xl)(?![a-z])",
        "shotpoint": r"(sp|spn|spnt|ep|shot[_-]?(point|pt)s?|shot(_?(no|nr|number))?)(?![a-z_])",
        "x": rf"({OF_POINT}(x|east(ing)?)|dist\w*|position|midpoint)(?![a-z])",
        "y": rf"{OF_POINT}(y|north(ing)?)(?![a-z])",
        "survey": r"(line|in_?line|iline|il|profile)(_?(name|no|nr|number|id))?(?![a-z])",
        "time": r"(t|t0|time\w*|twt\w*|tnmo|zeit|temps)(?![a-z])",
        "velocity": r"(v|vel\w*|vrms|vnmo|vst\w*|rms|stacking|nmo)(?![a-z])",
    }.items()
}
PLACES: tuple[By, ...] = "cdp", "x", "shotpoint"  # the best first
RMS = re.compile(r"rms|nmo|stack", re.I)
NOT_RMS = re.compile(r"(?<![a-z])(v[\s_]*(int|av)|(int|interval|average)[\s_.]*v)", re.I)
OTHER = re.compile(
    r"(depth|z|tvd\w*|amp\w*|offset|mute|dens\w*|rho|eta|epsilon|delta|q|static\w*|elev\w*|fold"
    r"|y|north\w*|lat\w*|lon\w*|pressure|thick\w*|imp\w*|ai|vs)(?![a-z])",
    re.I,
)
UNIT = re.compile(r"[(\[].*[)\]]|m|km|ft|feet|s|sec|ms|msec|(m|km|ft)/s(ec)?|in", re.I)
X_UNITS = {"ft": FOOT, "feet": FOOT, "km": 1000.0}
OTHER_VALUES = "names other values than two-way time and RMS velocity."


class OtherValues(Unreadable):
    """The table is one of another quantity."""


def from_table(lines: Lines, wanted: By | None = None) -> Listing:
    """Of several columns of places, the `wanted` kind is read, or else the best."""
    kinds = sorted(PLACES, key=lambda kind: kind != wanted)
    titles: Lines = []
    rows: list[Row] = []
    columns: dict[str, int] = {}
    names: list[str] = []
    width = 0
    for number, whole in lines:
        cells = cells_of(text := COMMENT.split(whole)[0])
        if not rows and is_title(cells):
            titles.append((number, text if cells else whole))
        elif any(re.search(r"\d", cell) for cell in cells) and not _is_header(number, text):
            if not rows:
                names = _header(titles, width := len(cells))
                columns = _columns(number, names, width, kinds)
            if len(cells) == 2 and width == 3 and re.match(r"[\s,;|]", text):  # the same place
                cells = [rows[-1].place, *cells]
            if len(cells) != width:
                raise Unreadable(
                    number,
                    f"has {len(cells)} values, where the first row has {width}. Complete it, or "
                    "start it with #.",
                )
            own = {kind: cells[k] for kind, k in columns.items()}
            checked(number, [cell for kind, cell in own.items() if kind != "survey"])
            rows.append(Row(number, **{"place": ""} | own))
    named = _named(names)
    by = next((kind for kind in kinds if kind in named), None)
    words = re.findall("[a-z]+", names[named["x"]].lower()) if by == "x" else []
    unit = X_UNITS.get(words[-1], 1.0) if words else 1.0
    return Listing("a table", rows, "map" if "second" in columns else by, unit)


def _header(titles: Lines, width: int) -> list[str]:
    """The last line that names the columns, if any does. One that fits the rows comes first."""
    headers = [_names(text) for number, text in titles if _is_header(number, text)]
    for number, text in titles[-1:] if not headers else ():
        if len(names := _names(text)) == width and OTHER.match(names[-1]):
            raise OtherValues(number, OTHER_VALUES)
    fitting = [names for names in headers if width - len(names) in (0, 1)]
    return (fitting or headers or [[]])[-1]


def _names(text: str) -> list[str]:
    """Each with its unit."""
    names: list[str] = []
    for cell in cells_of(
        re.sub(r"(?i)\b(shot|in|cross|x) (?=point|line)", r"\1", text.lstrip("#% "))
    ):
        if names and UNIT.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _is_header(number: int, text: str) -> bool:
    named = _named(names := _names(text))
    by_depth = len(names) <= 3 and any(map(OTHER.match, names[-2:])) and "time" not in named
    if (by_depth and "velocity" in named) or (NOT_RMS.search(text) and not RMS.search(text)):
        raise Unreadable(number, OTHER_VALUES)
    return "time" in named and "velocity" in named


def _named(names: list[str]) -> dict[str, int]:
    """The first name of each kind that there is."""
    return {
        kind: k
        for kind, pattern in NAMES.items()
        for k, name in reversed(list(enumerate(names)))
        if pattern.match(name) and not NOT_RMS.match(name)
    }


def _columns(number: int, names: list[str], width: int, by: list[By]) -> dict[str, int]:
    """By the fields of a `Row`."""
    named = _named(names)
    places = [kind for kind in by if kind in named]
    unnamed = width - len(names)  # pandas and R put a row count first, with no name
    if places and unnamed in (0, 1):
        kinds = {"place": places[0], "time": "time", "velocity": "velocity", "survey": "survey"}
        kinds |= {"second": "y"} if places[0] == "x" else {}
        return {field: unnamed + named[kind] for field, kind in kinds.items() if kind in named}
    if width == 3 or (width == 2 and not places):  # the names may be a mere title's words
        turned = not unnamed and (named["velocity"], named["time"]) == (width - 2, width - 1)
        place = {"place": 0} if width == 3 else {}
        return place | {"time": width - 2 + turned, "velocity": width - 1 - turned}
    raise Unreadable(
        number,
        f"has {width} values. Give CDP or x, time and velocity, or name the columns in a header "
        "such as 'cdp time vrms'.",
    )
