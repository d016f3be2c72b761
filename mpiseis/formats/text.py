"""Text files as editors, Windows and spreadsheets save them."""

import codecs
from pathlib import Path

from mpiseis.common.errors import InputError
from mpiseis.formats.content import first_bytes

MAX_TEXT_BYTES = 2**24  # far above any job or wavelet, so that a data file is refused unread

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, mostly Latin text in UTF-16 shows by a zero in every other byte.
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path) -> str:
    """The text of a file, without byte-order marks and with plain line ends.

    What is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252. Keys and numbers are the same
    in every legacy code page, so only comments and file names can come out differently.
    """
    content = first_bytes(path, MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, too large for a job or table."
        )
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(wide or "cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the path, or save it as UTF-8 text.")
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends files with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")
