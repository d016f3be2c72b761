"""A background's image gathers, their moveout, and their stacks over ranges of angle."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mpiseis.common import Array, brief
from mpiseis.parallel import allgather, allreduce_sum
from mpiseis.signal.sinc import Transfer, linear, resampler
from mpiseis.survey import Medium, TimeAxis
from mpiseis.velocity.field import spreading_gain
from mpiseis.velocity.gathers.kirchhoff import Kirchhoff, Rays
from mpiseis.velocity.gathers.layout import ANGLES
from mpiseis.velocity.gathers.moveout import in_depth, mean_between
from mpiseis.velocity.gathers.tomography import analyse_moveout

RANGES = {"near": (0, 15), "middle": (15, 30), "far": (30, 45)}  # degrees
COLUMNS_PER_WAVELENGTH = 2.5  # the shortest: they sample the steepest dip that is migrated


@dataclass(frozen=True, eq=False)
class Gathers:
    """The primaries, migrated for each angle of reflection. They are the same on every rank.

    Attributes
    ----------
    x, angle
        The gathers' locations in metres, and their angles of incidence in degrees.
    image
        (x, angle, z) on the background's depths, in the image's unit: the perturbation that would
        reflect at normal incidence as the earth does at that angle. It is zero where the cable did
        not reach.
    stacks
        (3, nz, nx) on the background's grid: the means over 0 to 15°, 15 to 30° and 30 to 45°.
    depth, velocity_error, sure
        At some depths, as (x, depth): the share by which the rock above seems too fast, and how
        sure that is, from 0 to 1.
    flatness
        The semblance across angles over the whole line, from 0 to 1.
    """

    x: Array
    angle: Array
    image: Array
    stacks: Array
    depth: Array
    velocity_error: Array
    sure: Array
    flatness: float

    __repr__ = brief

    @property
    def usual_error(self) -> float:
        """The median of `velocity_error` where that is sure."""
        return _weighted_median(self.velocity_error, self.sure)

    @property
    def error_size(self) -> float:
        """The same of its size."""
        return _weighted_median(np.abs(self.velocity_error), self.sure)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, axis=None)
    sums = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order][sums.searchsorted(sums[-1] / 2)])


def image_gathers(medium: Medium, migration: Kirchhoff, point_source: bool) -> Gathers:
    layout, comm, grid = migration.layout, migration.comm, medium.grid
    found = analyse_moveout(medium, migration)
    onto = resampler(TimeAxis(len(layout.z), layout.z[1]), TimeAxis(grid.nz, grid.dz))
    image = np.array(allgather(((onto @ gather.T).T for gather in found.gathers), comm))
    stacks = _angle_stacks(medium, migration, np.array(allgather(found.offsets, comm)))
    if point_source:
        under = replace(layout.locations, nz=grid.nz, dz=grid.dz)
        image *= spreading_gain(medium, under).T[:, None]
        stacks *= spreading_gain(medium, grid)
    measured = allgather(((m.errors, m.sure * m.resolved) for m in found.moveouts), comm)
    errors, sure = np.array(measured).swapaxes(0, 1)
    depth = layout.locations.z[layout.levels]
    return Gathers(layout.locations.x, ANGLES, image, stacks, depth, errors, sure, found.flatness)


def _angle_stacks(medium: Medium, migration: Kirchhoff, offsets: Array) -> Array:
    """Migrated anew on close columns, with the (location, level, angle) `offsets` interpolated."""
    layout = migration.layout
    step = layout.shortest / COLUMNS_PER_WAVELENGTH
    columns = replace(layout.locations, dx=step, nx=int(np.ptp(layout.locations.x) / step) + 2)
    limits = ANGLES.searchsorted(np.unique(list(RANGES.values())))
    edges = layout.classes.edge(np.maximum.accumulate(offsets, axis=2)[..., limits])
    weights = linear(layout.locations.x, columns.x)
    stacks = np.zeros((len(RANGES), len(layout.z), columns.nx), "f4")
    for batch, gathers, _ in migration.partial_gathers(Rays.through(medium, layout.rays), columns):
        for column, gather in enumerate(gathers, batch.start):
            here = (weights[column] @ edges.reshape(len(edges), -1)).reshape(edges.shape[1:])
            for stack, ends in zip(stacks, pairwise(in_depth(here, layout).T), strict=True):
                stack[:, column] = mean_between(gather, *ends)
    fine = replace(columns, nz=len(layout.z), dz=layout.z[1])
    return Transfer(fine, medium.grid).forward(allreduce_sum(stacks, migration.comm))
