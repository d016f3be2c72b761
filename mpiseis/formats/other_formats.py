"""Names for the files that users mistake for SEG-Y, with what to do about each."""

from pathlib import Path

from mpiseis.common import InputError
from mpiseis.formats.content import first_bytes
from mpiseis.formats.picks.layouts import is_navigation, looks_like_picks
from mpiseis.formats.text import NUMBER, cells_of, read_text

NPY_MARK, HDF5_MARK = b"\x93NUMPY", b"\x89HDF\r\n"
# SEG-D opens with a tape label, or with a file number and a format code in decimal digits.
SEGD_LABELS = b"SD1.", b"SD2.", b"SD3."
SEGD_CODINGS = 15, 22, 24, 36, 38, 42, 44, 48, 58, 80
SEGD_FORMATS = {f"{family}{coding}" for family in ("00", "80", "90") for coding in SEGD_CODINGS}
SEG2_MARKS = b"\x55\x3a", b"\x3a\x55"


def field_format(path: Path) -> str | None:
    """What to say of a file in one of the formats of field recorders."""
    head = first_bytes(path, 32)
    digits = head[:2] == b"\xff\xff" or head[:2].hex().isdigit()
    if head[4:8] in SEGD_LABELS or (digits and head[2:4].hex() in SEGD_FORMATS):
        return "is SEG-D, which holds no positions. Convert it to SEG-Y, and add the geometry"
    return "is SEG-2. Convert it to SEG-Y" if head[:2] in SEG2_MARKS else None


def other_format(path: Path) -> str | None:
    """What a file is that is neither SEG-Y nor SU, as the rest of a sentence about it."""
    head = first_bytes(path, 8)
    if head.startswith(NPY_MARK):
        return "is a NumPy array. Give a model as model.velocity, and traces through mpiseis.api"
    if head.startswith(HDF5_MARK):
        return (
            "is HDF5. Uncompressed, it can be given as model.velocity or wavelet.path. Give shots "
            "as SEG-Y"
        )
    try:
        lines = read_text(path).split("\n")
    except InputError:
        return field_format(path)
    if any("n1=" in line for line in lines):
        return "is an RSF header, which can be given as model.velocity. Give shots as SEG-Y or SU"
    if is_navigation("\n".join(lines)):
        return (
            "is a navigation file. Give P1/90 as data.navigation, or merge it into the trace "
            "headers"
        )
    widths = [len(cells) for cells in map(cells_of, lines) if all(map(NUMBER.fullmatch, cells))]
    if looks_like_picks(path) and max(widths, default=0) < 20:
        return "is text, and looks like stacking-velocity picks. Give those as model.picks"
    if 2 * sum(0 < width <= 2 for width in widths) > len(lines):
        return "is text, and looks like a wavelet table. Give that as wavelet.path"
    return None
