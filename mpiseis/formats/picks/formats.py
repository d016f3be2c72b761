"""The layouts in which stacking-velocity picks are saved, read into rows with no units yet."""

import re
from bisect import bisect
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpiseis.common.errors import InputError
from mpiseis.formats.picks.columns import OtherValues, from_table
from mpiseis.formats.picks.rows import By, Lines, Listing, NoPicks, Row, Unreadable, checked
from mpiseis.formats.tables import COMMENT, NUMBER, cells_of, is_title, plain, value_of
from mpiseis.formats.text import read_text

CDP_WORDS, SHOT_WORDS = ("cdp", "cmp"), ("sp", "shotpoint", "shot")
SU_KEY = re.compile(r"(?<![a-z])(cdp|tnmo|vnmo)\s*=", re.I)
SU_VALUE = re.compile(r"[^\s,;\\\"']+")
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
ASSIGNMENT = re.compile(
    r"\s*(?:export\s+|set\s+)?([a-z_]\w*)\s?=\s?(\"[^\"]*\"|'[^']*'|[^\s;]+)\s*;?\s*$", re.I
)
VARIABLE = re.compile(r"\$\{?([a-z_]\w*)\}?", re.I)
# The header or a position of UKOOA's P1/90, SEG's P1, or Shell's SPS.
NAVIGATION = re.compile(
    r"^H0100|^H00 .*(format|sps)|\d{5}\.?\d\d[NS][ \d]{2}\d{5}\.?\d\d[EW]", re.I | re.M
)
LIKELY_SPEEDS = (1.2, 8), (1200, 26000)  # in km/s, and in m/s or ft/s
LAYOUTS = "three columns of CDP or x, time and velocity; SU's tnmo= vnmo=; CDP blocks; or cards"


def read_listing(path: Path, wanted: By | None = None) -> Listing:
    """The picks of a text file in any of the layouts, which its content tells apart."""
    whole = list(enumerate(map(plain, (content := read_text(path)).split("\n")), 1))
    if is_navigation(content):
        raise NoPicks(
            f"{path} is navigation, with positions and no velocity picks. Give {LAYOUTS}."
        )
    try:
        listing = _listing(whole, wanted)
    except Unreadable as error:
        number, advice = error.args
        text = whole[number - 1][1].strip()[:60]
        kind = NoPicks if isinstance(error, OtherValues) else InputError
        raise kind(f"{path}, line {number}: {text!r} {advice}") from None
    if not listing.rows:
        raise NoPicks(f"{path} holds no velocity picks. Give {LAYOUTS}.")
    return listing


def _listing(whole: Lines, wanted: By | None) -> Listing:
    lines = [(number, COMMENT.split(text)[0].rstrip()) for number, text in whole]
    if any(re.search(r"vnmo\s*=", text, re.I) for _, text in lines):
        return Listing("Seismic Unix parameters", list(_from_su(_expanded(lines))))
    heading = next(filter(None, (HEADING.match(text) for _, text in lines)), None)
    word = heading[1].lower() if heading else ""
    by: By = "shotpoint" if word in SHOT_WORDS else "cdp"
    if any(VELF.match(text) and not is_title(cells_of(text)) for _, text in lines):
        return Listing("VELF cards", _on_lines(_from_velf(lines), lines), by)
    if not heading:
        return from_table(whole, wanted)
    name = "CDP blocks" if word in CDP_WORDS else f"{heading[1]} cards"
    return Listing(name, _on_lines(_from_blocks(lines), lines), by)


def is_navigation(text: str) -> bool:
    return bool(NAVIGATION.search(text))


def looks_like_picks(path: Path) -> bool:
    """Whether a text file that cannot be read was meant as picks, and not as something else."""
    try:
        read_listing(path)
    except InputError as error:
        if isinstance(error, NoPicks):
            return False
    text = read_text(path)
    bare = [COMMENT.split(line)[0] for line in text.split("\n")]
    rows = [cells for cells in map(cells_of, bare) if not is_title(cells)]
    if all(len(cells) < 2 for cells in rows) and not SU_KEY.search(text):
        return False
    named = re.search(r"vnmo|velf|handvel|vfunc|cdp|cmp|vrms", text, re.I)
    speeds = [value_of(row[-1]) for row in rows if len(row) > 2 and NUMBER.fullmatch(row[-1])]
    likely = sum(low <= speed <= high for speed in speeds for low, high in LIKELY_SPEEDS)
    return bool(named or re.search("veloc", " ".join(bare), re.I)) or 2 * likely > len(rows)


def _on_lines(rows: Iterable[Row], lines: Lines) -> list[Row]:
    """Each with the name on the last LINE card before it."""
    cards = [(0, ""), *((n, found[1]) for n, text in lines if (found := LINE_CARD.match(text)))]
    return [row._replace(survey=cards[bisect(cards, (row.line, "")) - 1][1]) for row in rows]


def _expanded(lines: Lines) -> Lines:
    """A script with the values of its shell variables in their places."""
    used = {name for _, text in lines for name in VARIABLE.findall(text)}
    values: dict[str, str] = {}
    expanded = []
    for number, given in lines:
        text = VARIABLE.sub(lambda found: values.get(found[1], found[0]), given)
        if (found := ASSIGNMENT.match(text)) and found[1] in used:
            values[found[1]], text = found[2].strip("\"'"), ""
        expanded.append((number, text))
    return expanded


def _pairs(number: int, place: str, cells: list[str]) -> Iterator[Row]:
    if len(checked(number, cells)) % 2:
        raise Unreadable(number, "has a time without its velocity. Give them in pairs.")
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
            elif values is not None and word[0] in "$`":
                raise Unreadable(
                    number,
                    f"uses {word[:20]}, a shell variable with no value here. Write it out.",
                )
            elif values is not None and (word[0] in "0123456789+-." or not values):
                values.append((number, checked(number, [word])[0]))
            else:
                values = None  # another parameter, or the shell's words
    places = [cell for each in lists["cdp"] for _, cell in each] or [""]
    speeds = [each for each in lists["vnmo"] if each]
    times = lists["tnmo"] or [[(each[0][0], "0")] for each in speeds]
    if speeds and not len(places) == len(times) == len(speeds):
        raise Unreadable(
            speeds[-1][0][0],
            f"ends {len(speeds)} vnmo= lists and {len(times)} tnmo= lists, for {len(places)} CDPs. "
            "Give one of each for every number in cdp=.",
        )
    for place, some, others in zip(places, times, speeds, strict=False):
        if len(some) != len(others):
            counts = f"has {len(others)} velocities for {len(some)} times."
            raise Unreadable(others[0][0], f"{counts} Give as many, with decimal points.")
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
                place = checked(number, [cells.pop(0)])[0]
            yield from _pairs(number, place, cells)
        elif place and not is_title(cells_of(text)) and not OTHER_CARD.match(text):
            raise Unreadable(number, "is not a VELF card. Start it with VELF, or with #.")


def _from_blocks(lines: Lines) -> Iterator[Row]:
    place, second = None, ""
    for number, text in lines:
        if found := HEADING.match(text):
            place, second, cells = found[2], "", cells_of(found[3].lstrip(":"))
            # Cards carry line numbers or coordinates there, and a CDP heading may carry picks.
            numeric = all(map(NUMBER.fullmatch, cells))
            if found[1].lower() in CDP_WORDS + SHOT_WORDS and numeric:
                yield from _pairs(number, place, cells)
            elif found[1].lower() == "vfunc" and numeric and len(cells) == 1:
                second = cells[0]
        elif re.search(r"(?<![a-z])\d", text, re.I) and not OTHER_CARD.match(text):
            cells = _in_columns(text, HANDVEL_WIDTH) or cells_of(re.sub(r"[()]", " ", text))
            if place is not None:
                yield from (row._replace(second=second) for row in _pairs(number, place, cells))
            elif all(map(NUMBER.fullmatch, cells)):
                raise Unreadable(number, "comes before any CDP. Put a line 'CDP n' above it.")
