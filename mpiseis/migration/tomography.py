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
import scipy.fft
from scipy.sparse import csr_matrix, vstack

from mpiseis.common import Array, Context
from mpiseis.migration.kirchhoff import Kirchhoff, Rays
from mpiseis.migration.layout import ANGLES, Layout
from mpiseis.migration.moveout import (
    STEEPEST_DIP,
    TINY,
    ResidualMoveout,
    Specular,
    angle_gather,
    angle_mean,
    dips,
)
from mpiseis.parallel import Comm, allreduce_sum, block
from mpiseis.signal.sinc import bilinear, linear
from mpiseis.survey import Grid, Medium
from mpiseis.velocity.field import FASTEST, SLOWEST


class Part(NamedTuple):
    """A Gaussian in C: the RMS of δ, and its widths across and along the beds, in cells."""

    size: float
    across: float
    along: float


# Noise and multiples make false lateral changes, so those must earn their place.
BROAD = Part(0.03, 8, 64), Part(0.03, 1.5, 64)
DETAILED = Part(0.03, 8, 24), Part(0.02, 3, 6)
BEDDED = Part(0.04, 1, 5)  # of the detailed change, along the beds' own dip
DETAIL_LEAVES = 0.85  # of the broad change's misfit, at most
DIPS = np.linspace(-STEEPEST_DIP, STEEPEST_DIP, 7)
PADDING = 2  # widths of the broadest change, so that none wraps around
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

    `jacobian` is L, from the layout's model to each (location, level, angle). `flatness` is the
    whole line's semblance across angles, from 0 to 1, and `dips` its beds' as (location, level).
    """

    gathers: list[Array]
    reflections: list[Reflections]
    moveouts: list[ResidualMoveout]
    jacobian: csr_matrix
    flatness: float
    dips: Array


def analyse_moveout(medium: Medium, migration: Kirchhoff) -> MoveoutAnalysis:
    """Migrate, turn offsets into angles, and measure the residual moveout."""
    layout, comm = migration.layout, migration.comm
    rays = Rays.through(medium, layout.rays)
    by_offset, weighted = migration.gathers(rays)
    own, tilts = block(layout.locations.nx, comm), dips(by_offset, weighted, layout)
    gathers, reflections, moveouts, sums = [], [], [], np.zeros(2)
    rows = [csr_matrix((0, layout.model.nz * layout.model.nx), dtype="f4")]
    for x, dip, classes in zip(layout.locations.x[own], tilts[own], by_offset[own], strict=True):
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
    return MoveoutAnalysis(gathers, reflections, moveouts, vstack(rows, "csr"), flatness, tilts)


def jacobian_rows(rays: Specular, wanted: Array, model: Grid) -> csr_matrix:
    """A row of L for each (level, angle), which is empty unless it is `wanted`.

    In each row of the model, a ray's sensitivity is shared between the two nearest cells.
    """
    x, sensitivity = (a[:, wanted].swapaxes(0, 1) for a in (rays.x, rays.sensitivity))
    passed = sensitivity > 0
    columns = np.clip((x[passed] - model.x0) / model.dx, 0, model.nx - 1)
    left = np.minimum(columns.astype(np.int32), model.nx - 2)
    share, cells = (columns - left).astype("f4"), left + model.nx * np.nonzero(passed)[1]
    counts = np.zeros(wanted.size + 1, np.int64)
    counts[1:][wanted.ravel()] = 2 * passed.sum(axis=(1, 2))
    values = sensitivity[passed][:, None] * np.c_[1 - share, share]
    entries = values.ravel(), np.c_[cells, cells + 1].ravel(), np.cumsum(counts)
    return csr_matrix(entries, (wanted.size, model.nz * model.nx))


def slowness_update(found: MoveoutAnalysis, layout: Layout, comm: Comm) -> Array:
    """δ on the layout's model, on every rank, by iteratively reweighted least squares.

    It is broad, unless a detailed one fits clearly better.
    """
    shifts = np.reshape([each.shifts for each in found.moveouts], (-1, len(ANGLES)))
    first = np.reshape([each.weights for each in found.moveouts], shifts.shape)
    errors = np.reshape([each.errors for each in found.moveouts], (-1, 1))
    sure = np.reshape([each.sure for each in found.moveouts], (-1, 1))
    sizes, count = allreduce_sum(np.array([np.sum(np.abs(errors) * sure), sure.sum()]), comm) + TINY
    first = first / (1 + (errors * count / sizes / STRAY) ** 2)

    def forward(update: Array) -> Array:
        return (found.jacobian @ update.astype("f4").ravel()).reshape(shifts.shape)

    def back(rises: Array, weights: Array) -> Array:
        weighted = weights * (rises - angle_mean(rises, weights))
        own = found.jacobian.T @ weighted.astype("f4").ravel()
        return allreduce_sum(own.astype(float), comm).reshape(layout.model.shape)

    def normal(weights: Array, update: Array) -> Array:
        return back(forward(update), weights)

    def fitted(covariance: Callable[[Array], Array]) -> tuple[Array, float]:
        update, residual = np.zeros(layout.model.shape), shifts - angle_mean(shifts, first**2)
        for _ in range(REWEIGHTINGS):
            weights = first**2 / (1 + (first * residual / OUTLIER) ** 2)
            weighted = partial(normal, weights)
            update = _conjugate_gradients(weighted, covariance, back(shifts, weights))
            residual = shifts - forward(update)
            residual -= angle_mean(residual, weights)
        return update, allreduce_sum(np.log1p((first * residual / OUTLIER) ** 2).sum(), comm)

    broad, left = fitted(_covariance(layout, BROAD, None))
    detailed, less = fitted(_covariance(layout, DETAILED, found.dips))
    return detailed if less < DETAIL_LEAVES * left else broad


def _covariance(
    layout: Layout, parts: tuple[Part, ...], bed_dips: Array | None
) -> Callable[[Array], Array]:
    """What multiplies an (nz, nx) plane by C, as a sum of Gaussian smoothings.

    The `parts` are horizontal. Given the beds' (location, level) dips, there is also a thin one
    along each of the `DIPS`, which counts where the beds' own are near it.
    """
    model, locations = layout.model, layout.locations
    sizes = np.add(model.shape, PADDING * np.array(parts[0][1:]))
    padded = [scipy.fft.next_fast_len(int(size), real=True) for size in sizes]
    kz = 2 * np.pi * scipy.fft.fftfreq(padded[0], model.dz)[:, None]
    kx = 2 * np.pi * scipy.fft.rfftfreq(padded[1], model.dx)

    def gaussian(size: float, across: float, along: float, dip: float = 0.0) -> Array:
        normal = kz * np.cos(dip) + kx * np.sin(dip)
        parallel = kx * np.cos(dip) - kz * np.sin(dip)
        power = (normal * across * model.dz) ** 2 + (parallel * along * model.dx) ** 2
        return 2 * size * np.sqrt(np.pi * across * along) * np.exp(-power / 2)

    gaussians = [gaussian(*each) for each in parts]
    shares = np.ones((len(parts), *model.shape), "f4")
    if bed_dips is not None:
        at_levels = (linear(locations.x, model.x) @ bed_dips).T
        local = linear(locations.z[layout.levels], model.z) @ at_levels
        near = np.maximum(1 - np.abs(local - DIPS[:, None, None]) / np.diff(DIPS)[0], 0)
        gaussians += [gaussian(*BEDDED, dip) for dip in DIPS]
        shares = np.concatenate([shares, np.sqrt(near)], dtype="f4")
    filters = np.array(gaussians, "f4") ** 2

    def multiply(plane: Array) -> Array:
        spectra = scipy.fft.rfft2(shares * plane.astype("f4"), padded) * filters
        return (shares * scipy.fft.irfft2(spectra, padded)[:, : model.nz, : model.nx]).sum(axis=0)

    return multiply


def _conjugate_gradients(
    normal: Callable[[Array], Array], covariance: Callable[[Array], Array], residual: Array
) -> Array:
    """δ with (N + C⁻¹)·δ = `residual`, with C as the preconditioner.

    SciPy's `cg` would have to apply C⁻¹. Here C⁻¹ times the direction has a recurrence of its own.
    """
    solution, direction, unsmoothed = np.zeros((3, *residual.shape))
    last, first = 1.0, float(np.vdot(residual, covariance(residual)))
    for _ in range(ITERATIONS):
        smooth = covariance(residual)
        size = float(np.vdot(residual, smooth))
        if size <= SOLVED * first:
            break
        direction = smooth + size / last * direction
        unsmoothed = residual + size / last * unsmoothed
        product = normal(direction) + unsmoothed
        step = size / float(np.vdot(direction, product))
        solution, residual = solution + step * direction, residual - step * product
        last = size
    return solution


@dataclass(frozen=True, eq=False)
class Refinement:
    """The `velocity` so far, the `flatness` at first and after each update, and if it `ended`."""

    velocity: Array
    flatness: list[float]
    ended: bool


def refine_velocity(start: Medium, migration: Callable[[], Kirchhoff], context: Context) -> Medium:
    """`migration` is called only if there is work left. The water stays as it is.

    Updates go on while they reduce 1 − semblance by 3%. Fitting what is left of multiples gains a
    little too, and would spoil picks that are right. After a clear gain, one more update is kept
    unless it clearly loses, since semblance stops telling before the moveout does.
    """
    saved = context.checkpoint.restore(Refinement) or Refinement(start.velocity, [], False)
    medium, flatness, ended = replace(start, velocity=saved.velocity), saved.flatness, saved.ended
    if not ended:
        found = analyse_moveout(medium, kirchhoff := migration())
        flatness = flatness or [found.flatness]
    while not ended:
        slower, ended = slowness_update(found, kirchhoff.layout, kirchhoff.comm), True
        clear = (1 - flatness[-1]) * LEAST_GAIN
        for length in LENGTHS:
            trial = changed(medium, length * slower, kirchhoff.layout)
            found = analyse_moveout(trial, kirchhoff)
            gain = found.flatness - flatness[-1]
            if gain > clear or (len(flatness) > 1 and gain > -clear):
                medium, ended = trial, gain <= clear or len(flatness) == MOST_STEPS
                flatness = [*flatness, found.flatness]
                break
        context.checkpoint.keep(Refinement(medium.velocity, flatness, ended))
        context.monitor.step(STAGE, MOST_STEPS if ended else len(flatness) - 1, MOST_STEPS)
    context.monitor.note(_summary(start, medium, flatness))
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
