"""What a processor judges a velocity by: corrected midpoint gathers, and image gathers."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpiseis.report import figures
from mpiseis.report.judging import STACK_GAIN
from mpiseis.report.page import Part, Section
from mpiseis.report.viewer import Axis, Viewer
from mpiseis.survey import Array, Grid, TimeAxis
from mpiseis.velocity.gathers.result import RANGES, Gathers

SHOWN = 32  # image gathers at most: a screen then gives each angle two pixels
PARTING = 1 / 8  # of a gather's width, between two


def midpoint_viewer(x: Array, gathers: Sequence[Array], time: TimeAxis) -> Viewer:
    """Of (2, trace, time) primaries and multiples under the midpoints `x`."""
    after, removed = (_abreast([gather[k] for gather in gathers]) for k in range(2))
    return Viewer(
        "Midpoint gathers",
        f"At x = {', '.join(f'{each:.0f}' for each in x)} m, with offset growing to the right, "
        "after the moveout and the mute of the stacks. Primaries should be flat. They curve up if "
        "the velocity is too slow, and down if it is too fast, as multiples do.",
        lambda: {"before": after + removed, "after": after, "removed": removed},
        _across("gather", np.arange(1.0, len(gathers) + 1), after.shape[1], 1),
        Axis("time, s", time.times, 2),
        wipe=True,
        most_gain=STACK_GAIN,
    )


def gathers_sections(gathers: Gathers, grid: Grid) -> list[Part]:
    every = -(-len(gathers.x) // SHOWN)
    shown, depth = _abreast(list(gathers.image[every // 2 :: every])), Axis("depth, m", grid.z)
    ranges = ", ".join(f"{name} {low} to {high}°" for name, (low, high) in RANGES.items())
    return [
        Viewer(
            "Image gathers",
            f"The primaries, migrated for angles from 0 on the left to {gathers.angle[-1]:.0f}° on "
            "the right of each gather. Events curve up where the velocity above is too slow, and "
            "down where it is too fast. Angles that the cable did not reach are empty.",
            lambda: {"gathers": shown},
            _across("x, m", gathers.x[every // 2 :: every], shown.shape[1]),
            depth,
        ),
        Section(
            "Residual moveout",
            "How much too fast the rock above each point seems, by the curve of its events. The "
            "map fades to grey where no clear event tells.",
            partial(figures.errors, gathers.x, gathers.depth, gathers.velocity_error, gathers.sure),
        ),
        Viewer(
            "Angle stacks",
            f"The means over ranges of angle, on one scale: {ranges}.",
            lambda: dict(zip(RANGES, gathers.stacks, strict=True)),
            Axis("x, m", grid.x),
            depth,
            wipe=True,
            scale_of=gathers.stacks.mean(axis=0),
        ),
    ]


def _abreast(gathers: Sequence[Array]) -> Array:
    """(down, across) from (trace, down) gathers, each in the middle of an equal share."""
    width = int((1 + PARTING) * max(map(len, gathers))) + 1
    spare = ((width - len(each)) / 2 for each in gathers)
    return np.concatenate(
        [
            np.pad(each, ((int(n), int(n + 0.5)), (0, 0)))
            for each, n in zip(gathers, spare, strict=True)
        ]
    ).T


def _across(label: str, middles: Array, columns: int, digits: int = 0) -> Axis:
    share = middles[1] - middles[0] if len(middles) > 1 else 1.0
    values = middles[0] - share / 2 + (np.arange(columns) + 0.5) * share * len(middles) / columns
    return Axis(label, values, digits)
