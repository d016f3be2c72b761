"""Text headers: the input's cards are kept, and ours are added after them."""

import re
import textwrap
import unicodedata

from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.reel import FILE_HEADER_BYTES, TEXT_BYTES
from mpiseis.survey.navigation import Text
from mpiseis.version import VERSION

COLUMNS, CARDS = 80, 40
NUMBERING = re.compile(r"^C(?:[ \d]\d(?!\d) ?|\d |\s|$)")
CLOSING = re.compile(r"\s*(SEG[ _-]?Y[ _-]?REV[ \d.]*|END (TEXTUAL HEADER|EBCDIC))\W*$", re.I)
OURS = re.compile(r"MPISEIS \d\S*$")
MOST_OWN = 20  # cards
CONTINUED = "THE INPUT'S TEXT GOES ON IN THE EXTENDED HEADER"


def cards_in(block: bytes) -> list[str]:
    """In whichever of EBCDIC and ASCII gives more letters and spaces."""
    texts = (block.decode(code) for code in ("cp037", "latin-1"))
    text = max(texts, key=lambda text: len(re.findall(r"[ A-Za-z0-9]", text)))
    lines = re.split(r"\r?\n", text)
    if len(lines) < 3:
        lines = [text[k : k + COLUMNS] for k in range(0, len(text), COLUMNS)]
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return [NUMBERING.sub("", line).rstrip() for line in printable]


def split(cards: list[str]) -> tuple[list[str], list[str]]:
    """Other programs' cards, and those that we added."""
    first = next((k for k, card in enumerate(cards) if OURS.match(card)), len(cards))
    return cards[:first], cards[first:]


def text_of(layout: Layout) -> Text:
    """Without our own cards, which would be untrue of the next file."""
    cards = [card for card in split(cards_in(layout.first.text))[0] if not CLOSING.match(card)]
    while cards and not cards[-1]:
        cards.pop()
    extended = layout.reels[0].content.read(FILE_HEADER_BYTES, layout.first.texts * TEXT_BYTES)
    return Text(tuple(cards), bytes(extended))


def written(given: Text, title: str, description: str, revision: int) -> tuple[bytes, bytes]:
    """The text header, and any extended ones. Blank cards give way first if room is short."""
    ours = [f"MPISEIS {VERSION}", title, *_wrapped(description)[:MOST_OWN]]
    closing = ["SEG Y REV1" if revision == 1 else "SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    room, rest = CARDS - len(ours) - len(closing), list[str]()
    theirs = [card[k : k + COLUMNS - 4] for card in given.cards for k in _starts(card)]
    if len(theirs) > room:
        theirs = [card for card in theirs if card]
    if len(theirs) > room:
        theirs, rest = [*theirs[: room - 1], CONTINUED], theirs[room - 1 :]
    cards = [*theirs, *ours, *[""] * (room - len(theirs)), *closing]
    extended = ["((MPISEIS: Input Text))", *rest] if rest else []
    numbered = [f"C{number:2} {card}" for number, card in enumerate(cards, 1)]
    return _blocks(numbered), _blocks(extended) + given.extended


def _starts(card: str) -> range:
    return range(0, len(card) or 1, COLUMNS - 4)


def _blocks(cards: list[str]) -> bytes:
    text = "".join(card.ljust(COLUMNS) for card in cards)
    return text.ljust(-(-len(text) // TEXT_BYTES) * TEXT_BYTES).encode("cp037")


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
