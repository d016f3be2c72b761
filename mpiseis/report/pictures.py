"""Sections as grey pictures inside a page, and the display gain that evens them out."""

import base64
import io
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.report.axes import round_ticks

MOST_PIXELS = 6000, 1600  # across and down: a trace each for 75 km at 12.5 m
BALANCE = 1 / 25  # of a section's height: over which its amplitude is averaged for the gain
MOST_GAIN = 100  # for an image, beyond which only noise would be shown
CLIP = 3.5  # times the usual amplitude at a depth: white and black
# JPEG's steps of quantisation in grey levels, tried in turn. Unlike a photograph's, a section's
# short waves matter as much as its long ones, so all have one step. The first errs by 6% of the
# usual amplitude at most.
STEPS = 8, 16, 32


class ColourScale(NamedTuple):
    """Values from `low` to `high` pass evenly through some `colours`, which are CSS hex codes."""

    label: str
    low: float
    high: float
    colours: tuple[str, ...]

    def ticks(self) -> dict[float, float]:
        """Each with its place in per cent of the bar."""
        ticks = round_ticks(self.low, self.high)
        return dict(zip(ticks, np.interp(ticks, (self.low, self.high), (0, 100)), strict=True))

    def picture(self, values: Array) -> str:
        """The URL of greys from 1 to 255, which viewer.js colours. It leaves NaN, as 0, blank."""
        from PIL import Image  # not needed until the end

        levels = 1.5 + 254 * np.clip((values - self.low) / (self.high - self.low), 0, 1)
        grey = Image.fromarray(np.ascontiguousarray(np.nan_to_num(levels), "u1"))
        return _url(_saved(grey, "png", compress_level=3), "png")


def usual_amplitude(section: Array, most_gain: float = MOST_GAIN) -> Array:
    """For each row. It is a mean of logarithms, so that one hard reflector hardly raises it."""
    rows = np.sqrt(np.einsum("ij,ij->i", section, section, dtype=float) / section.shape[1])
    if not rows.any():
        return np.ones(len(rows))
    seabed = int(np.argmax(rows > rows.max() / 4))  # the water above it is to stay quiet
    end = np.flatnonzero(rows)[-1] + 1  # empty rows below would raise the gain above them
    logs = np.log(np.maximum(rows[seabed:end], rows.max() / most_gain))
    smooth = np.exp(gaussian_filter1d(logs, BALANCE * len(rows), mode="reflect"))
    return np.pad(smooth, (seabed, len(rows) - end), "edge")


def grey_picture(section: Array, usual: Array, most_bytes: float) -> str:
    """The URL of a (down, across) section, over each row's `usual` amplitude.

    If the coarsest JPEG is too large, the size is halved.
    """
    from PIL import Image

    levels = section * (127 / CLIP / usual).astype("f4")[:, None]
    levels += 128.5
    grey = Image.fromarray(np.ascontiguousarray(np.clip(levels, 0, 255, out=levels).astype("u1")))
    size = min(grey.width, MOST_PIXELS[0]), min(grey.height, MOST_PIXELS[1])
    if size != grey.size:
        grey = grey.resize(size, Image.Resampling.BICUBIC)
    for shrinking, step in product((1, 2, 4), STEPS):
        jpeg = _saved(grey.reduce(shrinking), "jpeg", qtables=[[step] * 64])
        if len(jpeg) <= most_bytes:
            break
    return _url(jpeg, "jpeg")


def _saved(picture: Any, kind: str, **options: Any) -> bytes:
    picture.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def _url(picture: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
