"""Text headers: the input's cards are kept, and ours are added after them."""

import re
import textwrap
import unicodedata

from segyio import BinField

from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.reel import FILE_HEADER_BYTES, TEXT_BYTES, number
from mpiseis.survey.navigation import Text
from mpiseis.version import VERSION

COLUMNS, CARDS = 80, 40
NUMBERING = re.compile(r"^C(?:[ \d]\d(?!\d) ?|\d |\s|$)")
CLOSING = re.compile(r"\s*(SEG[ _-]?Y[ _-]?REV[ \d.]*|END (TEXTUAL HEADER|EBCDIC))\W*$", re.I)
OURS = re.compile(r"MPISEIS \d\S*$")
MOST_OWN = 20  # cards
CUT_SHORT = "THE REST OF THIS TEXT IS IN THE INPUT'S HEADER"
IN_METRES = "ALL COORDINATES AND LENGTHS ARE IN METRES. THE INPUT'S WERE IN FEET"


def cards_in(block: bytes) -> list[str]:
    """The cards of a text header, read as EBCDIC or ASCII, whichever gives more letters."""
    texts = (block.decode(code) for code in ("cp037", "latin-1"))
    text = max(texts, key=lambda text: len(re.findall(r"[ A-Za-z0-9]", text)))
    lines = re.split(r"\r?\n", text)
    if len(lines) < 3:
        lines = [text[k : k + COLUMNS] for k in range(0, len(text), COLUMNS)]
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return [NUMBERING.sub("", line).rstrip() for line in printable]


def split(cards: list[str]) -> tuple[list[str], list[str]]:
    """Separate other programs' cards from those that mpiseis added."""
    first = next((k for k, card in enumerate(cards) if OURS.match(card)), len(cards))
    return cards[:first], cards[first:]


def text_of(layout: Layout, feet: bool) -> Text:
    """The input's text, without any cards of mpiseis, which would be untrue of the next file."""
    cards = [card for card in split(cards_in(layout.first.text))[0] if not CLOSING.match(card)]
    while cards and not cards[-1]:
        cards.pop()
    extended = layout.reels[0].content.read(FILE_HEADER_BYTES, layout.first.texts * TEXT_BYTES)
    head, order = layout.first.head.ljust(FILE_HEADER_BYTES, b"\0"), layout.order
    job, line = (number(head, at, order + "i") for at in (BinField.JobID, BinField.LineNumber))
    polarity = number(head, BinField.ImpulseSignalPolarity, order + "h")
    return Text(tuple(cards), bytes(extended), job, line, polarity, feet)


def written(given: Text, title: str, description: str, revision: int, feet: bool) -> bytes:
    """The text header of a file whose lengths may be in `feet`."""
    ours = [f"MPISEIS {VERSION}", title, *_wrapped(description)[:MOST_OWN]]
    if given.feet and not feet:
        ours.append(IN_METRES)
    closing = ["SEG Y REV1" if revision == 1 else "SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    room = CARDS - len(ours) - len(closing)
    theirs = _fitted(given.cards, room)
    cards = [*theirs, *ours, *[""] * (room - len(theirs)), *closing]
    text = "".join(f"C{count:2} {card}".ljust(COLUMNS) for count, card in enumerate(cards, 1))
    return text.encode("cp037")


def _fitted(given: tuple[str, ...], room: int) -> list[str]:
    """Fit cards into `room`: drop the blank ones, then run the rest together, then cut them off."""
    cards = [card[k : k + COLUMNS - 4] for card in given for k in _starts(card)]
    filled = [card for card in cards if card]
    together = textwrap.wrap(" / ".join(" ".join(card.split()) for card in filled), COLUMNS - 4)
    fitting = (each for each in (cards, filled, together) if len(each) <= room)
    return next(fitting, [*filled[: room - 1], CUT_SHORT])


def _starts(card: str) -> range:
    return range(0, len(card) or 1, COLUMNS - 4)


def _wrapped(description: str) -> list[str]:
    # Only printable ASCII means the same in every reader's EBCDIC table.
    letters = (
        c for c in unicodedata.normalize("NFKD", description) if not unicodedata.combining(c)
    )
    plain = "".join(c if " " <= c <= "~" or c.isspace() else "?" for c in letters)
    return [
        part
        for paragraph in plain.splitlines()
        for part in textwrap.wrap(" ".join(paragraph.split()), COLUMNS - 4)
    ]
