"""The velocity, improved step by step for as long as its gathers get flatter.

A step must gain a share of what the flatness lacks of 1, and the first step a greater one. Fitting
what is left of multiples gains a little too, and would spoil picks that are right.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiseis.parallel.monitor import Monitor, State
from mpiseis.signal.sinc import bilinear
from mpiseis.survey import Array, Medium
from mpiseis.velocity.field import FASTEST, SLOWEST
from mpiseis.velocity.gathers.kirchhoff import Kirchhoff
from mpiseis.velocity.gathers.layout import Layout
from mpiseis.velocity.gathers.tomography import analyse_moveout, slowness_update

STAGE = "Refining the velocity"
MOST_STEPS = 12
LENGTHS = 1.0, 0.4  # of a step, tried in turn
# Of what the flatness lacks of 1: that the first step must gain, and each later one. Fitting what
# is left of multiples gains a few percent too, and makes a right velocity worse.
FIRST_GAIN, LEAST_GAIN = 0.08, 0.03


def refined(start: Medium, migration: Callable[[], Kirchhoff], monitor: Monitor) -> Medium:
    """`migration` is called only if there is work left. The water stays as it is."""
    medium, flatness, ended = start, list[float](), False
    if state := monitor.restore():
        medium = replace(start, velocity=state.shared["velocity"])
        flatness, ended = state.shared["flatness"].tolist(), bool(state.shared["ended"])
    if not ended:
        found = analyse_moveout(medium, kirchhoff := migration())
        flatness = flatness or [found.flatness]
    while not ended:
        slower, ended = slowness_update(found, kirchhoff.layout, kirchhoff.comm), True
        least = (1 - flatness[-1]) * (LEAST_GAIN if flatness[1:] else FIRST_GAIN)
        for length in LENGTHS:
            trial = changed(medium, length * slower, kirchhoff.layout)
            found = analyse_moveout(trial, kirchhoff)
            if found.flatness > flatness[-1] + least:
                medium, ended = trial, len(flatness) == MOST_STEPS
                flatness.append(found.flatness)
                break
        kept = {"velocity": medium.velocity, "flatness": flatness, "ended": ended}
        monitor.keep(State({}, {name: np.asarray(value) for name, value in kept.items()}))
        monitor.step(STAGE, MOST_STEPS if ended else len(flatness) - 1, MOST_STEPS)
    monitor.note(_summary(start, medium, flatness))
    return medium


def changed(medium: Medium, slower: Array, layout: Layout) -> Medium:
    """With the rock's slowness times exp(`slower`), which lies on the layout's model."""
    grid, given = medium.grid, medium.velocity
    share = bilinear(slower, layout.model, grid.z, grid.x) * layout.rock(grid.z[:, None], grid.x)
    limits = np.minimum(given, SLOWEST * layout.sea.velocity), np.maximum(given, FASTEST)
    return replace(medium, velocity=np.clip(given * np.exp(-share), *limits).astype("f4"))


def _summary(start: Medium, end: Medium, flatness: list[float]) -> str:
    if len(flatness) == 1:
        return "No change of the velocity made its gathers much flatter, so it is kept as it was."
    rms = np.sqrt(np.mean(np.log(end.velocity / start.velocity) ** 2))
    return (
        f"Refining changed the velocity by {rms:.1%} RMS, and took the gathers' flatness from "
        f"{flatness[0]:.2f} to {flatness[-1]:.2f}. To keep the velocity, set model.refine = false."
    )
