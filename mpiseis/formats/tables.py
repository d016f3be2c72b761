"""Rows of numbers, as people and spreadsheets write them."""

import csv
import re
import unicodedata

NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf)", re.I | re.ASCII)
COMMENT = re.compile(r"%|#(?!DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)")  # not a spreadsheet's error
MISTYPED = re.compile(r"[+-]?\d[\d .,']*|#?n/?a|#\S+[!?]", re.I)  # where a number was meant
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # its comma could mark decimals or thousands


def plain(line: str) -> str:
    """With ordinary spaces, digits and minus signs."""
    return unicodedata.normalize("NFKC", line).replace("−", "-")


def cells_of(line: str, single: bool = False) -> list[str]:
    """Split at the separator that is least likely to be part of a number."""
    line = plain(line).strip()
    separator = next((mark for mark in ";\t|" if mark in line), None)
    words = line.split()
    if single and NUMBER.fullmatch(line):  # its comma is then a decimal one
        return [line]
    if separator is None and not (len(words) > 1 and all(map(NUMBER.fullmatch, words))):
        separator = "," if "," in line else None
    if separator is None and "," in line and words[0].endswith(","):
        separator = ","
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip(" '\"") for cell in cells if cell.strip(" '\"")]


def is_title(cells: list[str]) -> bool:
    """A title may hold a number, but a line that half consists of them is a mistyped row."""
    numeric = [NUMBER.fullmatch(cell) or MISTYPED.fullmatch(cell) for cell in cells]
    return 2 * sum(map(bool, numeric)) < max(len(cells), 1)


def value_of(cell: str) -> float:
    """Of a cell that matches `NUMBER`."""
    return float(cell.lower().replace(",", ".").replace("d", "e"))
