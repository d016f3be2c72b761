"""Sections at their full resolution, which `viewer.js` lets a reader zoom, pan and compare."""

import base64
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.report.markup import paragraphs
from mpiseis.survey import Array

MOST_PIXELS = 6000, 1600  # across and down: a trace each for 75 km at 12.5 m
FEWEST_ROWS = 800  # a browser enlarges linearly, which is coarse for a wave of a few samples
LAYER_BYTES = 1_000_000  # so that six layers and the figures stay under 15 MB
QUALITIES = 88, 75, 60, 45, 30, 15  # of JPEG, tried in turn
BALANCE = 1 / 25  # of a section's height: over which its amplitude is averaged for the gain
MOST_GAIN = 100  # for an image, beyond which only noise would be shown
PARTING = 1 / 8  # of a gather's width, between two
CLIP = 3.5  # times the usual amplitude at a depth: white and black

WIPE = (
    '<label class="wiping">left: {} <input class="wipe" type="range" min="0" max="1" value="0.5" '
    'step="0.01"> right: <span class="other"></span></label>'
)
CONTROLS = (
    '<label>gain <input class="gain" type="range" min="-2" max="3" value="0" step="0.25"></label>'
    '<button class="in">zoom in</button><button class="out">zoom out</button>'
    '<button class="stretch">stretch</button><button class="whole">whole</button>'
)
CANVAS = '<canvas tabindex="0" role="application" aria-label="A section to pan and zoom"></canvas>'
FOOTER = (
    '<footer><output class="shown"></output><output class="pointed"></output>'
    '<span class="help">Click a panel, or reach it with Tab, to pan and zoom.</span>'
    '<span class="help keys">The wheel, + and − zoom; the wheel with Shift only across. Arrows or '
    "dragging pan, [ and ] change the gain, 0 shows all, and Esc gives the wheel back to the page."
    "</span></footer>"
)


class Axis(NamedTuple):
    """Evenly spaced `values`, shown with so many `digits` after the point."""

    label: str
    values: Array
    digits: int = 0

    def facts(self) -> dict[str, str | float]:
        half = np.diff(self.values[[0, -1]])[0] / max(2 * len(self.values) - 2, 1) or 0.5
        first, last = float(self.values[0] - half), float(self.values[-1] + half)
        return {
            "label": self.label,
            "first": first,
            "last": last,
            "half": float(half),
            "digits": self.digits,
        }


@dataclass(frozen=True, eq=False)
class Viewer:
    """`layers` makes (down, across) sections, all with the gain of the first, or of `scale_of`.

    They are shown `side_by_side`, or else one at a time. With `wipe`, a slider then uncovers the
    first beside whichever is chosen. Viewers with the same `link` share their zoom and gain. One
    without a `title` has no heading. No layer's picture takes more than `most_bytes`.
    """

    title: str
    caption: str
    layers: Callable[[], Mapping[str, Array]]
    across: Axis
    down: Axis
    wipe: bool = False
    most_gain: float = MOST_GAIN
    side_by_side: bool = False
    link: str = ""
    scale_of: Array | None = None
    most_bytes: float = LAYER_BYTES

    def html(self) -> str:
        layers = self.layers()
        basis = next(iter(layers.values())) if self.scale_of is None else self.scale_of
        limits = CLIP * usual_amplitude(basis, self.most_gain)[:, None]
        axes = escape(json.dumps([self.across.facts(), self.down.facts()]))
        names = list(map(escape, layers))
        panes = [f"<figcaption>{name}</figcaption>" for name in names]
        choices = [f'<button class="layer">{name}</button>' for name in names]
        parts = [
            f"<h2>{escape(self.title)}</h2>" * bool(self.title),
            paragraphs([self.caption]),
            f'<div class="viewer" data-axes="{axes}" data-link="{escape(self.link)}"><nav>',
            *choices * (len(names) > 1 and not self.side_by_side),
            WIPE.format(names[0]) * self.wipe,
            CONTROLS,
            '</nav><div class="panes">',
            *(
                f"<figure>{text}{CANVAS}</figure>"
                for text in (panes if self.side_by_side else [""])
            ),
            f"</div>{FOOTER}",
            *(
                f'<img alt="{name}" src="data:image/jpeg;base64,'
                f'{_jpeg(values / limits, self.most_bytes)}">'
                for name, values in zip(names, layers.values(), strict=True)
            ),
            "</div>",
        ]
        return "".join(parts)


def usual_amplitude(section: Array, most_gain: float = MOST_GAIN) -> Array:
    """For each row. It is a mean of logarithms, so that one hard reflector hardly raises it."""
    rows = np.sqrt(np.square(section, dtype=float).mean(axis=1))
    if not rows.any():
        return np.ones(len(rows))
    seabed = int(np.argmax(rows > rows.max() / 4))  # the water above it is to stay quiet
    end = np.flatnonzero(rows)[-1] + 1  # empty rows below would raise the gain above them
    logs = np.log(np.maximum(rows[seabed:end], rows.max() / most_gain))
    smooth = np.exp(gaussian_filter1d(logs, BALANCE * len(rows), mode="reflect"))
    return np.pad(smooth, (seabed, len(rows) - end), "edge")


def _jpeg(values: Array, most_bytes: float) -> str:
    """Grey from −1 to 1, in base 64. If the lowest quality is too large, the size is halved."""
    from PIL import Image  # not needed until the end

    rows, columns = values.shape
    size = min(columns, MOST_PIXELS[0]), int(np.clip(rows, FEWEST_ROWS, MOST_PIXELS[1]))
    resized = Image.fromarray(np.ascontiguousarray(values, "f4")).resize(
        size, Image.Resampling.LANCZOS
    )
    grey = Image.fromarray(np.clip(128 + 127 * np.asarray(resized), 0, 255).round().astype("u1"))
    for shrinking, quality in product((1, 2, 4), QUALITIES):
        grey.reduce(shrinking).save(picture := io.BytesIO(), "JPEG", quality=quality)
        if picture.tell() <= most_bytes:
            break
    return base64.b64encode(picture.getvalue()).decode()


def abreast(gathers: Sequence[Array]) -> Array:
    """(down, across) from (trace, down) gathers, each in the middle of an equal share."""
    width = int((1 + PARTING) * max(map(len, gathers))) + 1
    spare = ((width - len(each)) / 2 for each in gathers)
    return np.concatenate(
        [
            np.pad(each, ((int(n), int(n + 0.5)), (0, 0)))
            for each, n in zip(gathers, spare, strict=True)
        ]
    ).T


def across_gathers(label: str, middles: Array, columns: int, digits: int = 0) -> Axis:
    share = middles[1] - middles[0] if len(middles) > 1 else 1.0
    values = middles[0] - share / 2 + (np.arange(columns) + 0.5) * share * len(middles) / columns
    return Axis(label, values, digits)
