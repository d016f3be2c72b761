"""Reflection tomography: the smooth change of slowness that flattens the gathers (Stork, 1992).

With L the rise of each event's image for a relative change δ of the slowness, and r its shifts,
this finds the least ‖W·P·(L·δ − r)‖² + δᵀ·C⁻¹·δ. P takes out each event's mean over the angles,
since its true depth is unknown. C is the prior covariance of δ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from mpiseis.common import Array, Columns, Context
from mpiseis.migration.covariance import BROAD, DETAILED, Covariance
from mpiseis.migration.kirchhoff import Kirchhoff, Rays
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.migration.moveout import (
    TINY,
    ResidualMoveout,
    Specular,
    angle_gather,
    angle_mean,
    dips,
)
from mpiseis.parallel import Comm, Stretch, allgather_columns, allreduce_sum, block
from mpiseis.parallel.stretches import NOWHERE, Overlap, width
from mpiseis.signal.sinc import bilinear
from mpiseis.survey import Grid, Medium
from mpiseis.velocity.field import FASTEST, SLOWEST

DETAIL_LEAVES = 0.85  # of the broad change's misfit, at most
OUTLIER = 1.5  # standard errors: where a shift's weight has halved
STRAY = 2.5  # times the line's mean error: an event that far from flat may well be a multiple
REWEIGHTINGS, ITERATIONS = 2, 100
SOLVED = 1e-11  # of the first residual's power: the update is then right to four digits
STAGE = "Refining the velocity"
MOST_STEPS = 12
LENGTHS = 1.0, 0.4  # of a step, tried in turn
LEAST_GAIN = 0.03


class Reflections(NamedTuple):
    """As in `Specular`, for one location or for several."""

    offsets: Array
    live: Array
    share: Array


@dataclass(frozen=True, eq=False)
class MoveoutAnalysis:
    """This rank's block of locations, with (angle, depth) `gathers` and their `reflections`.

    `jacobian` is L, from the (column, row) cells of the layout's model in the columns that its rays
    have `passed`, to each (location, level, angle). `flatness` is the whole line's semblance across
    angles, from 0 to 1, and `dips` its beds' as (location, level).
    """

    gathers: list[Array]
    reflections: list[Reflections]
    moveouts: list[ResidualMoveout]
    jacobian: csr_matrix
    passed: slice
    flatness: float
    dips: Array


def analyse_moveout(medium: Medium, migration: Kirchhoff) -> MoveoutAnalysis:
    """Migrate, turn offsets into angles, and measure the residual moveout."""
    layout, comm = migration.layout, migration.comm
    rays = Rays.through(medium, layout.rays, comm)
    by_offset, weighted = migration.gathers(rays, layout.locations)
    own, tilts = block(layout.locations.nx, comm), dips(by_offset, weighted, layout, comm)
    gathers, reflections, moveouts, sums = [], [], [], np.zeros(2)
    rows = [csr_matrix((0, layout.model.nz * layout.model.nx), dtype="f4")]
    for x, dip, classes in zip(layout.locations.x[own], tilts[own], by_offset, strict=True):
        specular = Specular.under(x, dip, rays, layout)
        gather = angle_gather(classes, specular.offsets, layout)
        moveout = ResidualMoveout.of(gather, x, specular, layout)
        gathers.append(gather.astype("f4"))
        reflections.append(Reflections(specular.offsets, specular.live, specular.share))
        moveouts.append(moveout)
        rows.append(jacobian_rows(specular, moveout.weights > 0, layout.model))
        sums += moveout.flat.sum(), moveout.energy.sum()
    flat, energy = allreduce_sum(sums, comm)
    flatness = float(flat / (energy or 1))
    jacobian, passed, nz = vstack(rows, "csr"), NOWHERE, layout.model.nz
    if jacobian.nnz:
        passed = slice(int(jacobian.indices.min()) // nz, int(jacobian.indices.max()) // nz + 1)
    jacobian.indices -= nz * passed.start
    entries = jacobian.data, jacobian.indices, jacobian.indptr
    jacobian = csr_matrix(entries, (jacobian.shape[0], nz * width(passed)))
    return MoveoutAnalysis(gathers, reflections, moveouts, jacobian, passed, flatness, tilts)


def jacobian_rows(rays: Specular, wanted: Array, model: Grid) -> csr_matrix:
    """A row of L for each (level, angle), which is empty unless it is `wanted`.

    In each row of the model, a ray's sensitivity is shared between the two nearest cells.
    """
    x, sensitivity = (a[:, wanted].swapaxes(0, 1) for a in (rays.x, rays.sensitivity))
    passed = sensitivity > 0
    columns = np.clip((x[passed] - model.x0) / model.dx, 0, model.nx - 1)
    left = np.minimum(columns.astype(np.int32), model.nx - 2)
    share, cells = (columns - left).astype("f4"), left * model.nz + np.nonzero(passed)[1]
    counts = np.zeros(wanted.size + 1, np.int64)
    counts[1:][wanted.ravel()] = 2 * passed.sum(axis=(1, 2))
    values = sensitivity[passed][:, None] * np.c_[1 - share, share]
    entries = values.ravel(), np.c_[cells, cells + model.nz].ravel(), np.cumsum(counts)
    return csr_matrix(entries, (wanted.size, model.nz * model.nx))


def slowness_update(found: MoveoutAnalysis, layout: Layout, comm: Comm) -> Array:
    """δ on this rank's (column, row) stretch, by iteratively reweighted least squares.

    It is broad, unless a detailed one fits clearly better.
    """
    shifts = np.reshape([each.shifts for each in found.moveouts], (-1, len(ANGLES)))
    first = np.reshape([each.weights for each in found.moveouts], shifts.shape)
    errors = np.reshape([each.errors for each in found.moveouts], (-1, 1))
    sure = np.reshape([each.sure for each in found.moveouts], (-1, 1))
    sizes, count = allreduce_sum(np.array([np.sum(np.abs(errors) * sure), sure.sum()]), comm) + TINY
    first = first / (1 + (errors * count / sizes / STRAY) ** 2)

    stretch, transposed = Stretch(layout.model.nx, comm), found.jacobian.T
    passing, rows = Overlap(stretch.own, found.passed, comm), layout.model.nz

    def forward(update: Array) -> Array:
        return (found.jacobian @ passing.forward(update.astype("f4")).ravel()).reshape(shifts.shape)

    def back(rises: Array, weights: Array) -> Array:
        weighted = weights * (rises - angle_mean(rises, weights))
        own = transposed @ weighted.astype("f4").ravel()
        return passing.adjoint(own.astype(float).reshape(-1, rows))

    def normal(weights: Array, update: Array) -> Array:
        return back(forward(update), weights)

    def fitted(covariance: Covariance) -> tuple[Array, float]:
        residual = shifts - angle_mean(shifts, first**2)
        for _ in range(REWEIGHTINGS):
            weights = first**2 / (1 + (first * residual / OUTLIER) ** 2)
            weighted = partial(normal, weights)
            update = _conjugate_gradients(weighted, covariance, back(shifts, weights), comm)
            residual = shifts - forward(update)
            residual -= angle_mean(residual, weights)
        return update, allreduce_sum(np.log1p((first * residual / OUTLIER) ** 2).sum(), comm)

    broad, left = fitted(Covariance(layout, stretch, BROAD))
    detailed, less = fitted(Covariance(layout, stretch, DETAILED, found.dips))
    return detailed if less < DETAIL_LEAVES * left else broad


def _conjugate_gradients(
    normal: Callable[[Array], Array], covariance: Covariance, residual: Array, comm: Comm
) -> Array:
    """δ with (N + C⁻¹)·δ = `residual`, with C as the preconditioner.

    SciPy's `cg` would have to apply C⁻¹. Here C⁻¹ times the direction has a recurrence of its own.
    """
    solution, direction, unsmoothed = np.zeros((3, *residual.shape))
    last, first = 1.0, 0.0
    for _ in range(ITERATIONS):
        smooth = covariance(residual)
        size = allreduce_sum(float(np.vdot(residual, smooth)), comm)
        first = first or size
        if size <= SOLVED * first:
            break
        direction = smooth + size / last * direction
        unsmoothed = residual + size / last * unsmoothed
        product = normal(direction) + unsmoothed
        step = size / allreduce_sum(float(np.vdot(direction, product)), comm)
        solution, residual = solution + step * direction, residual - step * product
        last = size
    return solution


@dataclass(frozen=True, eq=False)
class Refinement:
    """The `velocity` so far, the `flatness` at first and after each update, and if it `ended`."""

    velocity: Columns
    flatness: list[float]
    ended: bool


def refine_velocity(start: Medium, migration: Callable[[], Kirchhoff], context: Context) -> Medium:
    """`migration` is called only if there is work left. The water stays as it is.

    Updates go on while they reduce 1 − semblance by 3%. Fitting what is left of multiples gains a
    little too, and would spoil picks that are right. After a clear gain, one more update is kept
    unless it clearly loses, since semblance stops telling before the moveout does.
    """
    comm, medium, flatness, ended = context.comm, start, list[float](), False
    own = block(start.grid.nx, comm)
    if saved := context.checkpoint.restore(Refinement):
        medium = replace(start, velocity=allgather_columns(saved.velocity, comm))
        flatness, ended = saved.flatness, saved.ended
    if not ended:
        found = analyse_moveout(medium, kirchhoff := migration())
        flatness = flatness or [found.flatness]
    while not ended:
        slower, ended = slowness_update(found, kirchhoff.layout, comm), True
        clear = (1 - flatness[-1]) * LEAST_GAIN
        for length in LENGTHS:
            trial = changed(medium, length * slower, kirchhoff.layout, comm)
            found = analyse_moveout(trial, kirchhoff)
            gain = found.flatness - flatness[-1]
            if gain > clear or (len(flatness) > 1 and gain > -clear):
                medium, ended = trial, gain <= clear or len(flatness) == MOST_STEPS
                flatness = [*flatness, found.flatness]
                break
        context.checkpoint.keep(Refinement(medium.velocity[:, own], flatness, ended))
        context.monitor.step(STAGE, MOST_STEPS if ended else len(flatness) - 1, MOST_STEPS)
    context.monitor.note(_summary(start, medium, flatness, comm))
    return medium


def changed(medium: Medium, slower: Array, layout: Layout, comm: Comm) -> Medium:
    """With the rock's slowness times exp(`slower`), which is a `slowness_update`."""
    part = medium.within(block(medium.grid.nx, comm))
    grid, given, near = part.grid, part.velocity, layout.model.around(part.grid.x)
    slower = Stretch(layout.model.nx, comm).fetched(slower, near).T
    share = bilinear(slower, layout.model.within(near), grid.z, grid.x)
    share *= layout.rock(grid.z[:, None], grid.x)
    limits = np.minimum(given, SLOWEST * layout.sea.velocity), np.maximum(given, FASTEST)
    own = np.clip(given * np.exp(-share), *limits).astype("f4")
    return replace(medium, velocity=allgather_columns(own, comm))


def _summary(start: Medium, end: Medium, flatness: list[float], comm: Comm) -> str:
    if len(flatness) == 1:
        return "No change of the velocity made its gathers much flatter, so it is kept as it was."
    own = block(start.grid.nx, comm)
    squares = np.square(np.log(end.velocity[:, own] / start.velocity[:, own]), dtype=float)
    rms = np.sqrt(allreduce_sum(squares.sum(), comm) / start.velocity.size)
    return (
        f"Refining changed the velocity by {rms:.1%} RMS, and took the gathers' flatness from "
        f"{flatness[0]:.2f} to {flatness[-1]:.2f}. To keep the velocity, set model.refine = false."
    )
