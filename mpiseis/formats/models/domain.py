"""Whether a file of velocities is in depth, as far as its own words tell."""

import re
from pathlib import Path

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.text_header import cards_in, split

TIME = re.compile(
    r"two.?way|\btwtt?\b|\bin time\b|time.(domain|section|axis)|(domain|axis|type)\W{1,12}time\b",
    re.I,
)
RMS = re.compile(r"\b(rms|stacking|nmo).vel|\bv_?(rms|nmo)\b", re.I)
INTERVAL = re.compile(r"\binterval.vel|\bv_?int\b|\bdix\b", re.I)
DEPTH = re.compile(r"(?<![a-z])(depth|p?sdm)(?![a-z])", re.I)
THINGS = r"(water|sea.?(bed|floor)|source|gun|cable|streamer|receiver|tow|shot)s?"
TOWED = re.compile(rf"{THINGS}[\W_]+depth|depth of (the )?{THINGS}", re.I)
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


def domain_warning(layout: Layout) -> str | None:
    """Refuses a section whose text header speaks of time or of RMS velocities alone."""
    theirs, ours = split(cards_in(layout.first.text))
    text = " ".join(ours or theirs)
    if not (found := TIME.search(text) or RMS.search(text)):
        return None
    converted = found.re is RMS and INTERVAL.search(text)
    if not (converted or DEPTH.search(TOWED.sub("", text))):
        raise in_time(layout.path, f"the words {found[0]!r} in its text header")
    return (
        f"{layout.path.name} is taken as a section in depth, but its text header says {found[0]!r}."
    )
