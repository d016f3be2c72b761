"""Interval velocities from RMS picks, by a constrained form of Dix's relation.

V²·t = c²·t_seabed + ∫v² dt is linear in v². Differencing it would multiply the picks' errors, so it
is fitted instead, with v smooth and within what rock allows. Below the last pick, v stays constant.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.sea import Sea
from mpiseis.velocity.field import VelocityField, cell_edges

PICK_ERROR = 0.005  # of the velocity: a careful pick on a clear event
WANDER = 0.06  # of the velocity: its expected change from cell to cell, as of a random walk
SLOWEST = 0.93  # of the water's velocity: gassy mud
FASTEST = 6500.0  # m/s: anhydrite and dolomite
POOR_FIT = 0.03  # of the velocity: six times a pick's error


def interval_velocities(
    function: VelocityFunction,
    sea: Sea,
    edges: Array,
    errors: Array | float = PICK_ERROR,
) -> tuple[Array, Array]:
    """The velocity in each cell below the seabed, and the relative misfit of each pick.

    `errors` are those expected of the picks. Picks in the water count for nothing, and fit exactly.
    """
    seabed, cells = sea.under(function.x), len(edges) - 1
    below = function.time - seabed
    whole = (function.velocity / sea.velocity) ** 2 * function.time  # in units of c²
    inside = np.clip(below[:, None] - edges[:-1], 0, np.append(np.diff(edges[:-1]), np.inf))
    weights = (below > 0) / (2 * errors * np.maximum(whole, edges[1]))
    level = np.interp(edges[1:-1], below, (function.velocity / sea.velocity) ** 2)
    # The first row holds the velocity loosely to the water's, where no pick has a say.
    steps = np.diff(np.eye(cells), axis=0) / (2 * WANDER * level[:, None])
    system = np.vstack([np.eye(1, cells) / 2, steps, weights[:, None] * inside])
    target = np.concatenate([[1 / 2], np.zeros(cells - 1), weights * (whole - seabed)])
    bounds = SLOWEST**2, (FASTEST / sea.velocity) ** 2
    squared = lsq_linear(system, target, bounds, method="bvls").x
    fitted = np.where(below > 0, (seabed + inside @ squared) / np.maximum(whole, edges[1]), 1)
    return sea.velocity * np.sqrt(squared), np.sqrt(fitted) - 1


def field_of_picks(
    picks: Sequence[VelocityFunction], sea: Sea, last_s: float, monitor: Monitor
) -> VelocityField:
    """The smooth velocity under a sea that fits all the picks, down to the time `last_s`."""
    edges = cell_edges(last_s)
    picks = sorted(picks, key=lambda function: function.x)
    deep = [function for function in picks if function.time[-1] > sea.under(function.x)]
    if len(deep) < len(picks):
        monitor.warn(
            f"{len(picks) - len(deep)} of {len(picks)} velocity functions end above the seabed, at "
            f"about {np.median(sea.seabed):.2f} s, and say nothing of the rock. Check their times."
        )
    picks = deep or picks
    intervals, misfits = zip(*(interval_velocities(f, sea, edges) for f in picks), strict=True)
    function, misfit = max(zip(picks, misfits, strict=True), key=lambda fit: np.abs(fit[1]).max())
    if np.abs(misfit).max() > POOR_FIT:
        worst = np.abs(misfit).argmax()
        monitor.warn(
            f"No smooth velocity under this seabed fits the pick of {function.velocity[worst]:.0f} "
            f"m/s at {function.time[worst]:g} s and x = {function.x:.0f} m: it is missed by "
            f"{abs(misfit[worst]):.0%}. Check that the picks are RMS velocities of this line."
        )
    return VelocityField.under_sea(sea, np.array([f.x for f in picks]), edges, np.array(intervals))
