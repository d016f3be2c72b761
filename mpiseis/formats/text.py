"""Text files, their lines and their numbers, as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from mpiseis.common import InputError
from mpiseis.formats.content import first_bytes

MAX_TEXT_BYTES = 2**24  # far above any job or wavelet, so that a data file is refused unread
# A short file fits dozens of code pages, so only those that editors and Windows save may compete.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
MOST_CHAOS = 1.0  # the detector's own limit suits prose, and rejects some tables of numbers

NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf)", re.I | re.ASCII)
COMMENT = re.compile(r"%|#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)")  # not a spreadsheet's error
MISTYPED = re.compile(r"[+-]?\d[\d .,']*|#?n/?a|#\S+[!?]", re.I)  # where a number was meant
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # its comma could mark decimals or thousands


class TextLine(NamedTuple):
    """A line of a file, numbered from 1. Its `text` is the `whole` without any remark."""

    path: Path
    number: int
    whole: str
    text: str

    def __str__(self) -> str:
        return f"{self.path}, line {self.number}: {self.whole.strip()[:60]!r}"


def read_text(path: Path) -> str:
    """The text of a file, without byte-order marks and with plain line ends."""
    content = first_bytes(path, MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, too large for a job or table."
        )
    matches = from_bytes(content, cp_isolation=ENCODINGS, threshold=MOST_CHAOS)
    # They come best first, but a Greek letter in a short file can put Windows-1252 above UTF-8.
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    text = str(match).replace("\ufeff", "").removesuffix("\x1a")  # DOS ends files with Ctrl-Z
    # Raw floats can pass for UTF-16, but then give no letter, digit or line end.
    if match is None or "\0" in text or (text and not any(map(str.isascii, text))):
        raise InputError(f"{path} is not a text file. Check the path, or save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path) -> list[TextLine]:
    """The lines of a file of numbers, with ordinary spaces, digits and minus signs."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    return [
        TextLine(path, number, whole, COMMENT.split(whole)[0].rstrip())
        for number, whole in enumerate(text.split("\n"), 1)
    ]


def cells_of(text: str) -> list[str]:
    """Split a line at the separator that is least likely to be part of a number."""
    text, words = text.strip(), text.split()
    separator = next((mark for mark in ";\t|" if mark in text), " ")
    if separator == " " and "," in text:
        decimal_commas = len(words) > 1 and all(map(NUMBER.fullmatch, words))
        if not decimal_commas or words[0].endswith(","):
            separator = ","
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    return [cell.strip(" '\"") for cell in cells if cell.strip(" '\"")]


def is_title(cells: list[str]) -> bool:
    """Whether a line is a title. If half its cells are numbers, it is a row, perhaps mistyped."""
    numeric = [cell for cell in cells if NUMBER.fullmatch(cell) or MISTYPED.fullmatch(cell)]
    return not cells or 2 * len(numeric) < len(cells)


def value_of(cell: str) -> float:
    """The value of a cell that matches `NUMBER`."""
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def check_numbers(line: TextLine, cells: list[str]) -> None:
    for cell in cells:
        if not NUMBER.fullmatch(cell):
            raise InputError(
                f"{line} holds {cell[:20]!r}, which is not a number. Write numbers without units "
                "or thousands separators, and start remarks with #."
            )
        if not math.isfinite(value_of(cell)):
            raise InputError(f"{line} holds {cell[:20]!r}, which is not finite. Correct it.")


def check_commas(cells: list[tuple[TextLine, str]]) -> None:
    """Refuse a number such as 1,200, unless another one shows that commas mark decimals."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if commas and all(GROUPED.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"{line.path}, line {line.number}: the comma in {cell!r} could mark decimals or "
            "thousands. Write decimal points, and no thousands separators."
        )
