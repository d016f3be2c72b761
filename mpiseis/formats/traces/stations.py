"""Stations: the distinct positions along a line, freed of the headers' rounding."""

import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.formats.traces.frame import Frame
from mpiseis.formats.traces.headers import DEAD, HeaderTable

MAX_STATIONS = 100_000  # 600 km of line at 6.25 m
SAME_PLACE = 2e-3  # m; positions stored in millimetres can differ by one count
ON_GRID = 0.01  # of the spacing


def find_stations(table: HeaderTable, frame: Frame) -> tuple[Array, Array | None]:
    """The increasing x of the sources, and of the receivers unless they are too many to list.

    Rotated or converted coordinates carry rounding errors. If a regular grid fits them within those
    errors, it replaces them. Stations that a regular spread lacks altogether are added, so that
    their traces count as missing.
    """
    path = table.file.layout.path
    source_x, receiver_x = map(np.unique, frame.ends(table.live))
    if len(receiver_x) < 2 or len(table.shots) >= len(table.live):
        raise InputError(
            f"{path} has one receiver for each source position, like a stacked section or a "
            "model. Give shot gathers, with source and receiver positions in their headers."
        )
    if len(source_x) > MAX_STATIONS:
        raise InputError(f"{path} has more than the limit of {MAX_STATIONS} shots. Split the line.")
    rounded = table.file.feet or table.rebuilt or frame.feathered or not frame.local
    rounding = table.live.step.max() if rounded else 0.0
    tolerance = max(1.5 * rounding, SAME_PLACE)  # two roundings of a point differ by √2 counts
    dead_sources, dead_receivers = frame.ends(table.headers.only(table.headers.kind == DEAD))
    source_x = _merged(_with_dead(source_x, dead_sources), tolerance)
    if len(receiver_x) > MAX_STATIONS:
        return source_x, None
    receiver_x = _merged(_with_dead(receiver_x, dead_receivers), tolerance)
    grid = _regular_grid(receiver_x, rounding)
    if grid is None:
        return source_x, receiver_x
    first, spacing = grid

    def regular(x: Array) -> Array:
        steps = np.round((x - first) / spacing)
        slack = max(rounding, ON_GRID * spacing)
        if np.abs(first + steps * spacing - x).max() > slack or (np.diff(steps) == 0).any():
            return x
        if rounding and np.abs(first + steps * spacing - x).max() <= tolerance:
            x = np.round(first + steps * spacing, 6)
        if len(x) < 2 or np.median(np.diff(steps)) > 1 or steps[-1] - steps[0] > 2 * len(x):
            return x
        holes = np.setdiff1d(np.arange(steps[0], steps[-1]), steps)
        return np.union1d(x, np.round(first + holes * spacing, 6))

    return regular(source_x), regular(receiver_x)


def _with_dead(live: Array, dead: Array) -> Array:
    """Add the stations of dead traces that continue the line. Other dead positions are ignored."""
    if len(live) < 2:
        return live
    spacing = np.median(np.diff(live))
    steps = (dead - live[0]) / spacing
    every = np.union1d(live, dead[np.abs(steps - np.round(steps)) < 0.05])
    run = np.cumsum(np.diff(every, prepend=every[0]) > 1.5 * spacing)
    return every[np.isin(run, run[np.isin(every, live)])]


def _merged(x: Array, tolerance: float) -> Array:
    """The mean of each cluster of positions. A chain of near neighbours is not a cluster."""
    starts = np.flatnonzero(np.diff(x, prepend=-np.inf) > tolerance)
    sizes = np.diff(starts, append=len(x))
    if (x[starts + sizes - 1] - x[starts]).max() > tolerance:
        return x
    return np.add.reduceat(x, starts) / sizes


def _regular_grid(x: Array, rounding: float) -> tuple[float, float] | None:
    """The first position and the spacing of the regular grid closest to x, if there is one."""
    if len(x) < 3:
        return None
    gaps = np.diff(x)
    typical = np.sort(gaps)[(len(gaps) - 1) // 2]
    steps = np.append(0, np.cumsum(np.round(gaps / typical)))
    spacing = float(np.polyfit(steps, x, 1)[0])
    # Surveys are laid out in round numbers, so the roundest spacing that fits is the likeliest.
    for digits in range(4) if rounding else ():
        if np.ptp(x - steps * round(spacing, digits)) <= 1.5 * rounding:
            spacing = round(spacing, digits)
            break
    return (float(np.mean(x - steps * spacing)), spacing) if spacing > 0 else None
