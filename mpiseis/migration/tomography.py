"""Reflection tomography: the smooth change of slowness that flattens the gathers (Stork, 1992).

With L the rise of each event's image for a relative change δ of the slowness, and r its shifts,
this finds the least ‖W·P·(L·δ − r)‖² + δᵀ·C⁻¹·δ. P takes out each event's mean over the angles,
since its true depth is unknown. C is the prior covariance of δ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from mpiseis.common import Array, Columns, Context
from mpiseis.migration.covariance import BROAD, DETAILED, Covariance, Part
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
from mpiseis.parallel import Comm, Stretch, allreduce_sum, block
from mpiseis.parallel.stretches import NOWHERE, Overlap, inside, spanning, width
from mpiseis.signal.sinc import bilinear
from mpiseis.survey import Grid
from mpiseis.velocity.field import FASTEST, SLOWEST
from mpiseis.velocity.split import SplitMedium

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


def analyse_moveout(rays: Rays, migration: Kirchhoff) -> MoveoutAnalysis:
    """Migrate, turn offsets into angles, and measure the residual moveout."""
    layout, comm = migration.layout, migration.comm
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

    def fitted(parts: tuple[Part, ...], dips: Array | None = None) -> tuple[Array, float]:
        system = _NormalEquations(found, layout, parts, dips, comm)
        residual = shifts - angle_mean(shifts, first**2)
        for _ in range(REWEIGHTINGS):
            weights = first**2 / (1 + (first * residual / OUTLIER) ** 2)
            residual = system.solve(shifts, weights)
        return system.update, allreduce_sum(np.log1p((first * residual / OUTLIER) ** 2).sum(), comm)

    broad, left = fitted(BROAD)
    detailed, less = fitted(DETAILED, found.dips)
    return detailed if less < DETAIL_LEAVES * left else broad


class _NormalEquations:
    """(Lᵀ·W·L + C⁻¹)·δ = Lᵀ·W·r, in which W includes P.

    A rank holds δ on its own columns and those that its rays pass. It holds the residual on all
    that C reaches from there, so that one exchange of halos serves a whole iteration.
    """

    def __init__(
        self,
        found: MoveoutAnalysis,
        layout: Layout,
        parts: tuple[Part, ...],
        dips: Array | None,
        comm: Comm,
    ) -> None:
        own = block(layout.model.nx, comm)
        columns = spanning([own, found.passed])
        self._covariance = Covariance(layout, columns, parts, dips)
        self._jacobian, self._transposed, self._comm = found.jacobian, found.jacobian.T, comm
        self._exchange = Overlap(found.passed, halo := self._covariance.halo, comm)
        self._passed, self._own = inside(found.passed, columns), inside(own, columns)
        self._own_in_halo = inside(own, halo)
        self._solution = np.zeros((width(columns), layout.model.nz))
        self._unsmoothed = np.zeros((width(halo), layout.model.nz))  # C⁻¹·δ
        self._first_size = 0.0

    @property
    def update(self) -> Array:
        """δ on this rank's own columns."""
        return self._solution[self._own]

    def solve(self, shifts: Array, weights: Array) -> Array:
        """Go on from the last solution, and return what the new one leaves of the shifts.

        These are conjugate gradients with C as the preconditioner, so that C⁻¹ is never applied.
        The form of Chronopoulos and Gear (1989) has one sum over ranks in each iteration.
        """
        gradient = self._back(
            weights * self._centred(shifts - self._rises(self._solution), weights)
        )
        residual = gradient - self._unsmoothed
        direction, unsmoothed, product = map(np.zeros_like, (self._solution, residual, residual))
        last_size, step = np.inf, 1.0
        for _ in range(ITERATIONS):
            smooth = self._covariance(residual)
            rises = self._centred(self._rises(smooth), weights)
            sums = (
                np.vdot(residual[self._own_in_halo], smooth[self._own]),
                np.sum(weights * rises**2),
            )
            size, curvature = allreduce_sum(np.array(sums), self._comm).tolist()
            self._first_size = self._first_size or size
            if size <= SOLVED * self._first_size:
                break
            kept = size / last_size
            step, last_size = size / (curvature + size - kept * size / step), size
            direction = smooth + kept * direction
            unsmoothed = residual + kept * unsmoothed
            product = self._back(weights * rises) + residual + kept * product
            self._solution += step * direction
            self._unsmoothed += step * unsmoothed
            residual = residual - step * product
        return self._centred(shifts - self._rises(self._solution), weights)

    @staticmethod
    def _centred(rises: Array, weights: Array) -> Array:
        return np.asarray(rises - angle_mean(rises, weights))

    def _rises(self, update: Array) -> Array:
        own = self._jacobian @ update[self._passed].astype("f4").ravel()
        return np.asarray(own.reshape(-1, len(ANGLES)))

    def _back(self, weighted: Array) -> Array:
        own = self._transposed @ weighted.astype("f4").ravel()
        return self._exchange.forward(own.astype(float).reshape(-1, self._solution.shape[1]))


@dataclass(frozen=True, eq=False)
class Refinement:
    """The `velocity` so far, the `flatness` at first and after each update, and if it `ended`."""

    velocity: Columns
    flatness: list[float]
    ended: bool


def refine_velocity(
    start: SplitMedium, migration: Callable[[], Kirchhoff], context: Context
) -> SplitMedium:
    """`migration` is called only if there is work left. The water stays as it is.

    Updates go on while they reduce 1 − semblance by 3%. Fitting what is left of multiples gains a
    little too, and would spoil picks that are right. After a clear gain, one more update is kept
    unless it clearly loses, since semblance stops telling before the moveout does.
    """
    comm, medium, flatness, ended = context.comm, start, list[float](), False
    if saved := context.checkpoint.restore(Refinement):
        medium = SplitMedium.of_blocks(
            start.grid, replace(start.own(comm), velocity=saved.velocity), comm
        )
        flatness, ended = saved.flatness, saved.ended
    if not ended:
        kirchhoff = migration()
        found = analyse_moveout(kirchhoff.rays(medium), kirchhoff)
        flatness = flatness or [found.flatness]
    while not ended:
        slower, ended = slowness_update(found, kirchhoff.layout, comm), True
        clear = (1 - flatness[-1]) * LEAST_GAIN
        for length in LENGTHS:
            trial = changed(medium, length * slower, kirchhoff.layout, comm)
            found = analyse_moveout(kirchhoff.rays(trial), kirchhoff)
            gain = found.flatness - flatness[-1]
            if gain > clear or (len(flatness) > 1 and gain > -clear):
                medium, ended = trial, gain <= clear or len(flatness) == MOST_STEPS
                flatness = [*flatness, found.flatness]
                break
        context.checkpoint.keep(Refinement(medium.own(comm).velocity, flatness, ended))
        context.monitor.step(STAGE, MOST_STEPS if ended else len(flatness) - 1, MOST_STEPS)
    context.monitor.note(_summary(start, medium, flatness, comm))
    return medium


def changed(medium: SplitMedium, slower: Array, layout: Layout, comm: Comm) -> SplitMedium:
    """With the rock's slowness times exp(`slower`), which is a `slowness_update`."""
    part = medium.own(comm)
    grid, given, near = part.grid, part.velocity, layout.model.around(part.grid.x)
    slower = Stretch(layout.model.nx, comm).fetched(slower, near).T
    share = bilinear(slower, layout.model.within(near), grid.z, grid.x)
    share *= layout.rock(grid.z[:, None], grid.x)
    limits = np.minimum(given, SLOWEST * layout.sea.velocity), np.maximum(given, FASTEST)
    own = np.clip(given * np.exp(-share), *limits).astype("f4")
    return SplitMedium.of_blocks(medium.grid, replace(part, velocity=own), comm)


def _summary(start: SplitMedium, end: SplitMedium, flatness: list[float], comm: Comm) -> str:
    if len(flatness) == 1:
        return (
            "No velocity update made the image gathers much flatter, so the velocity is unchanged."
        )
    squares = np.square(np.log(end.own(comm).velocity / start.own(comm).velocity), dtype=float)
    rms = np.sqrt(allreduce_sum(squares.sum(), comm) / np.prod(start.grid.shape))
    return (
        f"Tomography changed the velocity by {rms:.1%} RMS, and the image gathers' flatness went "
        f"from {flatness[0]:.2f} to {flatness[-1]:.2f}. To keep the velocity, set model.refine = "
        "false."
    )
