"""What `prepare` states in the text header of upgoing.sgy, for the commands that read that file."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mpiseis.formats.content import first_bytes
from mpiseis.formats.traces.reel import TEXT_BYTES
from mpiseis.survey import CdpNumbers, Line, Navigation

Stated = TypeVar("Stated", Line, Navigation)

PREPARED = "Upgoing pressure at the sea surface, from mpiseis prepare"
# For each field of `Line` or `Navigation`: a function of the card's numbers, and the card's text.
# A card has 76 columns. Its words must stay as they are, so that older files can be read.
CARDS: dict[str, tuple[Callable[..., Any], str]] = {
    "water_velocity": (float, "Sound travels through the water at {:.1f} m/s"),
    "noise_share": (float, "Noise makes {:.4f} of the amplitude in the quietest windows"),
    "origin": (lambda *xy: xy, "x = 0 lies at easting {:.12g}, northing {:.12g} m"),
    "direction": (lambda *xy: xy, "x grows by {:.12g} east and {:.12g} north"),
    "cdps": (CdpNumbers, "CDP n lies at x = {:.12g} + n times {:.12g} m"),
    "shotpoints": (CdpNumbers, "Shotpoint n lies at x = {:.12g} + n times {:.12g} m"),
}
# Likewise for some parts of a field of `Line`. 1 stands for yes, and 0 for no.
PART_CARDS = {
    ("signature", "ringing_s", "size"): "The source rings for {:.3f} s, and its size is {:.5e}",
    ("signature", "peak_s", "point_source"): "It peaks at {:.5f} s. It is a point source: {:d}",
    (
        "limits",
        "lowest_hz",
        "channel_spacing_m",
    ): "Cut below {:.4f} Hz. Channels lay {:.4f} m apart",
    (
        "limits",
        "filled_m",
        "fill_trusted",
    ): "Offsets under {:.3f} m are filled. Trusted as data: {:d}",
}
PLACEHOLDER, STATED = r"\{.*?\}", r"(-?\d+\.?\d*(?:e[+-]\d+)?)"


def is_prepared(path: Path) -> bool:
    """Whether a file is the output of `prepare`, whose headers are standard and in line metres."""
    return PREPARED.upper() in first_bytes(path, TEXT_BYTES).decode("cp037").upper()


def cards_of(stated: Line | Navigation) -> list[str]:
    """The `CARDS` of those of its fields that are known."""
    values = ((card, getattr(stated, name, None)) for name, (_, card) in CARDS.items())
    return [card.format(*np.atleast_1d(value)) for card, value in values if value is not None]


def upgoing_cards(line: Line) -> str:
    """The text-header cards that mark a line as upgoing, and hold what its traces do not."""
    cards = [PREPARED, *cards_of(line)]
    for (name, *parts), card in PART_CARDS.items():
        cards.append(card.format(*(getattr(getattr(line, name), part) for part in parts)))
    return "\n".join(cards)


def as_stated(target: Stated, text: str) -> Stated:
    """A copy of a line or a navigation, with the values that the `text` header's cards state."""
    for name, (make, card) in CARDS.items():
        if (numbers := _numbers(card, text)) and hasattr(target, name):
            target = replace(target, **{name: make(*numbers)})
    for (name, *parts), card in PART_CARDS.items():
        if (numbers := _numbers(card, text)) and (whole := getattr(target, name, None)):
            values = {p: type(getattr(whole, p))(n) for p, n in zip(parts, numbers, strict=True)}
            target = replace(target, **{name: whole._replace(**values)})
    return target


def _numbers(card: str, text: str) -> list[float]:
    found = re.search(STATED.join(map(re.escape, re.split(PLACEHOLDER, card))), text)
    return list(map(float, found.groups())) if found else []
