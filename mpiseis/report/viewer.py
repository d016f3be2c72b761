"""Sections at their full resolution, which `viewer.js` lets a reader zoom, pan and compare."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.parallel import Comm, Share, block
from mpiseis.parallel.stretches import NOWHERE
from mpiseis.report.page import render

MOST_PIXELS = 6000, 1600  # across and down: a trace each for 75 km at 12.5 m
FEWEST_ROWS = 800  # a browser enlarges linearly, which is coarse for a wave of a few samples
LAYER_BYTES = 1_000_000  # so that six layers and the figures stay under 15 MB
QUALITIES = 88, 75, 60, 45, 30, 15  # of JPEG, tried in turn
BALANCE = 1 / 25  # of a section's height: over which its amplitude is averaged for the gain
MOST_GAIN = 100  # for an image, beyond which only noise would be shown
PARTING = 1 / 8  # of a gather's width, between two
CLIP = 3.5  # times the usual amplitude at a depth: white and black


class Axis(NamedTuple):
    """Evenly spaced `values`, shown with so many `digits` after the point."""

    label: str
    values: Array
    digits: int = 0

    def extent(self) -> dict[str, str | float]:
        """For viewer.js: the axis runs from `half` a sample before the first to as far after."""
        first, last = float(self.values[0]), float(self.values[-1])
        half = (last - first) / max(len(self.values) - 1, 1) / 2 or 0.5
        ends = {"first": first - half, "last": last + half}
        return {"label": self.label, "digits": self.digits, "half": half, **ends}


@dataclass(frozen=True, eq=False)
class Viewer:
    """`layers` makes (down, across) sections, all with the gain of the first, or of `scale_of`.

    They are shown `side_by_side`, or else one at a time. With `wipe`, a slider then uncovers the
    first beside whichever is chosen. Viewers with the same `link` share their zoom and gain. One
    without a `title` has no heading. No layer's picture takes more than `most_bytes`. If it is
    `split`, each rank has its own block of the columns, and it must be `joined` to be drawn.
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
    split: bool = False

    def joined(self, drawer: int, comm: Comm) -> "Viewer":
        """On the rank that will draw it, with no more columns than its picture can use."""
        count = len(self.across.values)
        own, every = block(count, comm), max(count // MOST_PIXELS[0], 1)
        kept = slice(-(-own.start // every), -(-own.stop // every))
        wanted = slice(0, -(-count // every)) if comm.rank == drawer else NOWHERE

        def whole(section: Array) -> Array:
            return Share(section[:, -own.start % every :: every], kept).on(wanted, comm)

        layers = {name: whole(section) for name, section in self.layers().items()}
        basis = None if self.scale_of is None else whole(self.scale_of)
        across = self.across._replace(values=self.across.values[::every])
        return replace(self, layers=layers.copy, across=across, scale_of=basis, split=False)

    def html(self) -> str:
        layers = self.layers()
        basis = next(iter(layers.values())) if self.scale_of is None else self.scale_of
        limits = CLIP * usual_amplitude(basis, self.most_gain)[:, None]
        jpegs = {name: _jpeg(values / limits, self.most_bytes) for name, values in layers.items()}
        return render("viewer", viewer=self, pictures=jpegs)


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


def _jpeg(values: Array, most_bytes: float) -> bytes:
    """Grey from −1 to 1. If the lowest quality is too large, the size is halved."""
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
    return picture.getvalue()


def abreast(gathers: Sequence[Array], middles: Array) -> tuple[Array, Array]:
    """(trace, down) gathers as one (down, across) section, and the position of each column.

    Each gather is centred on one of the evenly spaced `middles`.
    """
    width = int((1 + PARTING) * max(map(len, gathers))) + 1
    padded = []
    for gather in gathers:
        spare = width - len(gather)
        padded.append(np.pad(gather, ((spare // 2, spare - spare // 2), (0, 0))))
    spacing = middles[1] - middles[0] if len(middles) > 1 else 1.0
    columns = np.arange(len(gathers) * width) - (width - 1) / 2
    return np.concatenate(padded).T, middles[0] + columns * spacing / width
