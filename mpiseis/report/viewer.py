"""Sections at their full resolution, which `viewer.js` lets a reader zoom, pan and compare."""

import base64
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.survey import Array

MOST_PIXELS = 6000, 1600  # across and down: a trace each for 75 km at 12.5 m
FEWEST_ROWS = 800  # a browser enlarges linearly, which is coarse for a wave of a few samples
LAYER_BYTES = 1_000_000  # so that six layers and the figures stay under 15 MB
QUALITIES = 88, 75, 60, 45, 30, 15  # of JPEG, tried in turn
BALANCE = 1 / 25  # of a section's height: over which its amplitude is averaged for the gain
MOST_GAIN = 100  # for an image, beyond which only noise would be shown
CLIP = 3.5  # times the usual amplitude at a depth: white and black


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
    """`layers` makes (down, across) sections, which all get the gain of the first.

    With `wipe`, a slider uncovers the first beside whichever is chosen.
    """

    title: str
    caption: str
    layers: Callable[[], Mapping[str, Array]]
    across: Axis
    down: Axis
    wipe: bool = False
    most_gain: float = MOST_GAIN

    def html(self) -> str:
        layers = self.layers()
        limits = CLIP * usual_amplitude(next(iter(layers.values())), self.most_gain)[:, None]
        axes = escape(json.dumps([self.across.facts(), self.down.facts()]))
        slider = '<label>{0} <input class="{0}" type="range" {1} step="0.01"></label>'.format
        parts = [
            f"<h2>{escape(self.title)}</h2><p>{escape(self.caption)}</p>",
            f'<div class="viewer" data-axes="{axes}" data-chosen="{int(self.wipe)}"><nav>',
            *(f'<button class="layer">{escape(n)}</button>' for n in layers if len(layers) > 1),
            slider("wipe", 'min="0" max="1" value="0.5"') * self.wipe,
            slider("contrast", 'min="-1" max="3" value="0"'),
            '<button class="in">zoom in</button><button class="stretch">stretch</button>',
            '<button class="whole">whole</button></nav><canvas></canvas>',
            '<footer><output class="shown"></output>',
            "<span>The wheel zooms, with Shift along the line only. Drag to pan.</span></footer>",
            *(
                f'<img alt="{escape(name)}" src="data:image/jpeg;base64,{_jpeg(values / limits)}">'
                for name, values in layers.items()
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


def _jpeg(values: Array) -> str:
    """Grey from −1 to 1, in base 64."""
    from PIL import Image  # not needed until the end

    rows, columns = values.shape
    size = min(columns, MOST_PIXELS[0]), int(np.clip(rows, FEWEST_ROWS, MOST_PIXELS[1]))
    resized = Image.fromarray(np.ascontiguousarray(values, "f4")).resize(
        size, Image.Resampling.LANCZOS
    )
    grey = Image.fromarray(np.clip(128 + 127 * np.asarray(resized), 0, 255).round().astype("u1"))
    for quality in QUALITIES:
        grey.save(picture := io.BytesIO(), "JPEG", quality=quality)
        if picture.tell() <= LAYER_BYTES:
            break
    return base64.b64encode(picture.getvalue()).decode()
