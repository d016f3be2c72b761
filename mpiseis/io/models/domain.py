"""Whether a file of velocities is in depth, as far as its own words tell."""

import re
from pathlib import Path

from mpiseis.common.errors import InputError
from mpiseis.io.traces.layout import Layout
from mpiseis.io.traces.text_header import cards_in, split

TIME = re.compile(
    r"two.?way|\btwtt?\b|\bin time\b|time.(domain|section|axis)|(domain|axis|type)\W{1,12}time\b"
    r"|\b(rms|stacking|nmo).vel|\bv_?(rms|nmo)\b",
    re.I,
)
DEPTH = re.compile(r"\bdepth\b", re.I)
TOWED = re.compile(r"\b(water|source|gun|cable|streamer|receiver|tow|shot)s?\W+depth", re.I)
TIME_UNITS = "s", "ms", "sec", "seconds"


def in_time(path: Path, evidence: str) -> InputError:
    return InputError(
        f"{path} is a section in two-way time, by {evidence}, and a model must be in depth. "
        "Convert it to interval velocities in depth, or export RMS picks for model.picks."
    )


def check_rsf(path: Path, header: dict[str, str], axes: list[int]) -> None:
    for axis in axes:
        label, unit = (header.get(f"{key}{axis}", "") for key in ("label", "unit"))
        if unit.lower() in TIME_UNITS or (not unit and label.lower() in ("time", "t", "twt")):
            raise in_time(path, f"the label and unit of its axis {axis}")


def doubt_of_traces(layout: Layout) -> str | None:
    """Refuses a section whose text header speaks of time alone."""
    theirs, ours = split(cards_in(layout.first.text))
    text = " ".join(ours or theirs)
    found, depth = TIME.search(text), DEPTH.search(TOWED.sub("", text))
    if found and not depth:
        raise in_time(layout.path, f"the words {found[0]!r} in its text header")
    said = f"{layout.path.name} is taken as a section in depth, but its text header says"
    return f"{said} {found[0]!r}." if found else None
