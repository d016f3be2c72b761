"""Stations: the distinct positions along a line, freed of the headers' rounding."""

from dataclasses import dataclass

import numpy as np

from mpiseis.survey import Array

SAME_PLACE = 2e-3  # m; positions stored in millimetres can differ by one count
ON_LATTICE = 0.01  # of the spacing


@dataclass(frozen=True, eq=False)
class Stations:
    """Increasing positions `x`."""

    x: Array

    def nearest(self, x: Array) -> Array:
        """The number of the station nearest to each position."""
        return np.searchsorted((self.x[1:] + self.x[:-1]) / 2, x)

    def moved(self, shift: float) -> "Stations":
        return Stations(np.round(self.x + shift, 6))


def find_stations(
    source_x: Array, receiver_x: Array | None, rounding: float
) -> tuple[Stations, Stations | None]:
    """Source and receiver stations from the distinct, increasing positions in the headers.

    Turned or converted coordinates are off by up to `rounding`. Where a regular lattice explains
    them that well, it replaces them. Stations that a regular spread lacks altogether are added,
    so that their traces count as missing.
    """
    tolerance = max(1.5 * rounding, SAME_PLACE)  # √2 counts part two roundings of one point
    source_x = _merged(source_x, tolerance)
    if receiver_x is None:
        return Stations(source_x), None
    receiver_x = _merged(receiver_x, tolerance)
    lattice = _lattice(receiver_x, rounding)
    if lattice is None:
        return Stations(source_x), Stations(receiver_x)
    first, spacing = lattice

    def regular(x: Array) -> Array:
        steps = np.round((x - first) / spacing)
        slack = max(rounding, ON_LATTICE * spacing)
        if np.abs(first + steps * spacing - x).max() > slack or (np.diff(steps) == 0).any():
            return x
        if rounding and np.abs(first + steps * spacing - x).max() <= tolerance:
            x = np.round(first + steps * spacing, 6)
        if len(x) < 2 or np.median(np.diff(steps)) > 1 or steps[-1] - steps[0] > 2 * len(x):
            return x
        holes = np.setdiff1d(np.arange(steps[0], steps[-1]), steps)
        return np.union1d(x, np.round(first + holes * spacing, 6))

    return Stations(regular(source_x)), Stations(regular(receiver_x))


def _merged(x: Array, tolerance: float) -> Array:
    """The mean of each cluster of positions. A chain of near neighbours is not a cluster."""
    starts = np.flatnonzero(np.diff(x, prepend=-np.inf) > tolerance)
    sizes = np.diff(starts, append=len(x))
    if (x[starts + sizes - 1] - x[starts]).max() > tolerance:
        return x
    return np.add.reduceat(x, starts) / sizes


def _lattice(x: Array, rounding: float) -> tuple[float, float] | None:
    """The first position and the spacing of the regular lattice closest to x, if x has one."""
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
