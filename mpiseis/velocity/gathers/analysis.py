"""One look at a velocity: migrate, turn offsets into angles, and measure the moveout."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mpiseis.parallel import allreduce_sum, block
from mpiseis.survey import Array, Medium
from mpiseis.velocity.gathers.angles import Specular, dips, in_depth
from mpiseis.velocity.gathers.kirchhoff import Kirchhoff
from mpiseis.velocity.gathers.layout import Layout
from mpiseis.velocity.gathers.moveout import Moveout
from mpiseis.velocity.gathers.rays import Rays


@dataclass(frozen=True, eq=False)
class Analysed:
    """This rank's block of the places: their (angle, depth) `gathers`, the (level, angle)
    `offsets`, and the `moveouts`.

    `lifts` maps δs/s on the layout's model to the rise of each (place, level, angle). `flatness` is
    the whole line's semblance across angles, from 0 to 1, and `dips` its beds' as (place, level).
    """

    gathers: list[Array]
    offsets: list[Array]
    moveouts: list[Moveout]
    lifts: scipy.sparse.csr_matrix
    flatness: float
    dips: Array


def analysed(medium: Medium, migration: Kirchhoff) -> Analysed:
    layout, comm = migration.layout, migration.comm
    rays = Rays.through(medium, layout.rays)
    by_offset, weighted = migration.gathers(rays)
    own, tilts = block(layout.places.nx, comm), dips(by_offset, weighted, layout)
    gathers, offsets, moveouts = [], [], []
    rows = [scipy.sparse.csr_matrix((0, layout.model.nz * layout.model.nx), dtype="f4")]
    for x, dip, classes in zip(layout.places.x[own], tilts[own], by_offset[own], strict=True):
        specular = Specular.under(x, dip, rays, layout)
        gather = specular.gather(classes, layout)
        moveouts.append(Moveout.of(gather, x, specular, layout))
        gathers.append((gather * in_depth(specular.live, layout).T).astype("f4"))
        offsets.append(specular.offsets)
        rows.append(lift_matrix(specular, moveouts[-1].weights > 0, layout))
    flat, energy = allreduce_sum(
        sum((np.array([m.flat.sum(), m.energy.sum()]) for m in moveouts), np.zeros(2)), comm
    )
    lifts = scipy.sparse.vstack(rows, "csr")
    return Analysed(gathers, offsets, moveouts, lifts, float(flat / (energy or 1)), tilts)


def lift_matrix(rays: Specular, wanted: Array, layout: Layout) -> scipy.sparse.csr_matrix:
    """A row for each (level, angle), which is empty unless it is `wanted`."""
    model = layout.model
    x, lifts = (a[:, wanted].swapaxes(0, 1) for a in (rays.x, rays.lifts))
    passed = lifts > 0
    places = np.clip((x[passed] - model.x0) / model.dx, 0, model.nx - 1)
    left = np.minimum(places.astype(np.int32), model.nx - 2)
    share, cells = (places - left).astype("f4"), left + model.nx * np.nonzero(passed)[1]
    counts = np.zeros(wanted.size + 1, np.int64)
    counts[1:][wanted.ravel()] = 2 * passed.sum(axis=(1, 2))
    values = lifts[passed][:, None] * np.c_[1 - share, share]
    entries = values.ravel(), np.c_[cells, cells + 1].ravel(), np.cumsum(counts)
    return scipy.sparse.csr_matrix(entries, (wanted.size, model.nz * model.nx))
