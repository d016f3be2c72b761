"""Common-offset Kirchhoff depth migration with true amplitudes, and its ray tracing.

Inverting the Born integral by stationary phase (Beylkin, 1985) for a line of dipoles gives

    δm(x, z) = (8/v²)·Σ Δx_mid·√(cos α_r/cos α_s)·f(t_s + t_r),

where f are the deconvolved traces, and α the rays' angles at the surface. The rays' spreading
cancels, as far as it is alike for the two. A factor cos²θ is left out, so that δm follows the
reflection coefficient at the angle θ.

Midpoints Δx apart sample a frequency f only where the time t_s + t_r changes by under half a period
from one to the next. So on an aliased cable the upper part of the band is summed apart, over fewer
dips.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis import kernels
from mpiseis.common import Array
from mpiseis.migration.layout import Layout
from mpiseis.migration.traces import Absorption, Passband, deconvolved
from mpiseis.parallel import Comm, Stretch, block, blocks
from mpiseis.parallel.stretches import GAUSSIAN_REACH, Overlap, width
from mpiseis.signal import ramp
from mpiseis.signal.sinc import bilinear
from mpiseis.signal.traces import SKIRT
from mpiseis.survey import Grid, Shots, Wavelet
from mpiseis.velocity.split import SplitMedium

TAPER_SINES = np.sin(np.radians([68, 78], dtype="f4"))  # a step is then up to five rows long
FAN = np.radians(np.linspace(-78, 78, 209))  # a few hundred metres apart under 4 km of rock
TAPERS = np.radians([55, 72, 52, 62])  # their ends in dip, and then in angle
STATIONS_PER_WAVELENGTH = 2  # the shortest. A trace's times follow from the nearest by its slope
# A batch of columns shares fans of rays, and its tables are held at once. It has at least so many,
# and more while the tables fit in these bytes.
BATCH_COLUMNS, TABLE_BYTES = 48, 3e7
ALIAS_TAPER = np.array([0.75, 1.25])  # of the slope that aliases the band's top, which is weak
PLANES = 5  # of a table, as in kernels/rays.c
FURTHEST = 6.7  # times its depth: how far aside a ray can get at the least cosine of kernels/rays.c
NEVER = 1e4  # s: the time where no ray arrives


class Paths(NamedTuple):
    """Each as (row, ray). x is from the grid's first column, and the slowness is horizontal."""

    x: Array
    slowness: Array
    time: Array
    steepest: Array  # the largest sine of the ray's angle so far


def ray_weight(steepest: Array) -> Array:
    """A taper on rays that have come near to turning."""
    return np.asarray(ramp((TAPER_SINES[1] - steepest) / np.ptp(TAPER_SINES)), "f4")


@dataclass(frozen=True, eq=False)
class Rays:
    """`cells` are the slowness s and its slope along the line, as (row, column, 2).

    They lie on the `held` columns of the `grid`. With depth as the parameter, the horizontal
    slowness p, and q = √(s² − p²), a ray obeys dx/dz = p/q, dp/dz = s·(∂s/∂x)/q and dt/dz = s²/q.
    """

    grid: Grid
    held: slice
    cells: Array

    @classmethod
    def through(cls, medium: SplitMedium, grid: Grid, x: Array, comm: Comm) -> "Rays":
        """For rays that start under or between this rank's `x`.

        The slowness is averaged over the cells, which keeps vertical times.
        """
        stretch, given = Stretch(grid.nx, comm), medium.grid
        own = grid.within(stretch.own)
        part = medium.around(own.x, GAUSSIAN_REACH * grid.dx / 2 + given.dx)
        widths = grid.dz / given.dz / 2, grid.dx / given.dx / 2
        smooth = gaussian_filter(1 / part.velocity, widths, mode="nearest")
        held = grid.around(x if len(x) else grid.x[:1], FURTHEST * grid.z[-1] + 2 * grid.dx)
        slowness = stretch.fetched(bilinear(smooth, part.grid, own.z, own.x), held, axis=1)
        cells = np.stack([slowness, np.gradient(slowness, grid.dx, axis=1)], axis=-1)
        return cls(grid, held, np.ascontiguousarray(cells, "f4"))

    def slowness(self, x: float) -> Array:
        """In each row."""
        grid = self.grid.within(self.held)
        index = np.clip((x - grid.x0) / grid.dx, 0, grid.nx - 1)
        left = min(int(index), grid.nx - 2)
        return np.asarray(self.cells[:, left : left + 2, 0] @ [left + 1 - index, index - left])

    def upward(self, x: float, rows: Array, angles: Array) -> Paths:
        """From under x, each from its row, at its angle from the vertical towards increasing x."""
        return Paths(*self._trace(x, rows, angles, -1)[0])

    def table(self, x: float, columns: Grid) -> Array:
        """The first arrival from a point on the surface, as (column, 4, row).

        The planes are its time, its horizontal slowness at the surface, the sine of its angle at
        the point, and a weight. Where no ray arrives, the time is infinite and the rest zero.
        """
        paths, sines = self._trace(x, np.zeros(len(FAN), int), FAN, 1)
        table = np.zeros((columns.nx, 4, self.grid.nz), "f4")
        table[:, 0] = np.inf
        sizes = np.array([self.grid.nz, len(FAN), columns.nx])
        axis = np.array([columns.x0 - self.grid.x0, columns.dx], "f4")
        kernels.call("tabulate", sizes, axis, paths, sines, ray_weight(paths[3]), table)
        return table

    def _trace(self, x: float, rows: Array, angles: Array, sign: int) -> tuple[Array, Array]:
        """The four planes of `Paths`, and each ray's sine in the rows that it passes."""
        grid, paths = self.grid, np.zeros((4, self.grid.nz, len(rows)), "f4")
        sines = np.sin(np.clip(angles, -np.pi / 2, np.pi / 2))
        paths[0], paths[1], paths[3] = x - grid.x0, self.slowness(x)[rows] * sines, np.abs(sines)
        sizes = np.array([grid.nz, width(self.held), len(rows), sign, self.held.start])
        steps, passed = np.array([grid.dz, grid.dx], "f4"), np.zeros_like(paths[0])
        kernels.call("shoot", sizes, steps, self.cells, rows.astype(np.int64), paths, passed)
        return paths, passed


@dataclass(frozen=True, eq=False)
class Kirchhoff:
    """Migrates this rank's deconvolved shots.

    Each of the `parts` of their band comes with the steepest slope that it samples, in s/m.
    """

    parts: list[tuple[Shots, float]]
    layout: Layout
    comm: Comm

    @classmethod
    def of(
        cls, primaries: Shots, wavelet: Wavelet, absorption: Absorption, layout: Layout, comm: Comm
    ) -> "Kirchhoff":
        band, safe_hz = layout.band, layout.unaliased_hz
        parts = [(Passband(band), 1.0)]
        if band[1] > SKIRT * safe_hz:
            steepest = 2 * safe_hz / (band[1] * layout.sea.velocity)
            parts = [(Passband(band, below=safe_hz), 1.0), (Passband(band, safe_hz), steepest)]
        filtered = partial(deconvolved, primaries, wavelet, absorption)
        return cls([(filtered(part, layout.dominant_hz), s) for part, s in parts], layout, comm)

    def rays(self, medium: SplitMedium) -> Rays:
        """For this rank's shots, the columns that they light, and its block of the locations."""
        layout, shots = self.layout, self.parts[0][0].own
        lit = np.add.outer([shot.source_x for shot in shots], np.array([-1, 1]) * layout.aperture)
        own = layout.locations.x[block(layout.locations.nx, self.comm)]
        return Rays.through(medium, layout.rays, np.append(lit, own), self.comm)

    def gathers(self, rays: Rays, columns: Grid) -> tuple[Array, Array]:
        """This rank's block of (column, class, depth) gathers, and their sums weighted by dip.

        The dip is in radians, and positive where a bed rises with x. Each rank migrates its own
        shots, and sends the columns' owners what it has added to theirs.
        """
        layout, shots = self.layout, self.parts[0][0]
        source_x = np.array([shot.source_x for shot in shots.own])
        lit = columns.around(source_x, layout.aperture + self._station_spacing)
        shape = width(lit), len(layout.classes.offsets), len(layout.z)
        gathers, dips = shots.store.zeros(shape), np.zeros((shape[0], shape[2]), "f4")
        for batch in self._batches(width(lit), columns):
            some = columns.within(lit).within(batch)
            self._add(rays, some, gathers[batch], dips[batch])
            slowness = bilinear(rays.cells[..., 0], rays.grid.within(rays.held), layout.z, some.x).T
            scale = (8 * slowness**2).astype("f4")
            gathers[batch] *= scale[:, None]
            dips[batch] *= scale
        owners = Overlap(lit, block(columns.nx, self.comm), self.comm)
        return owners.forward(gathers), owners.forward(dips)

    @property
    def _station_spacing(self) -> float:
        return self.layout.shortest_across / STATIONS_PER_WAVELENGTH

    def _batches(self, count: int, columns: Grid) -> list[slice]:
        if not count:
            return []
        shots = self.parts[0][0].own
        ends = [x for shot in shots for x in (shot.source_x, *shot.receiver_x[[0, -1]])]
        column_bytes = 4 * PLANES * columns.nz * (np.ptp(ends) / self._station_spacing + 1)
        return blocks(count, -(-count // max(int(TABLE_BYTES / column_bytes), BATCH_COLUMNS)))

    def _add(self, rays: Rays, columns: Grid, gathers: Array, dips: Array) -> None:
        """Tabulate times from regular stations, then sum the traces within the aperture."""
        layout, spacing = self.layout, self._station_spacing
        work = np.empty(3 * columns.nz, "f4")
        reach = layout.aperture + spacing  # since a trace takes the times of the nearest station
        low, high = columns.x[0] - reach, columns.x[-1] + reach
        reaching = []  # each shot's number, its traces' rows, and their source and receiver x
        for number, shot in enumerate(self.parts[0][0].own):
            if low < shot.source_x < high:
                rows = np.flatnonzero((low < shot.receiver_x) & (shot.receiver_x < high))
                ends = np.c_[np.full(len(rows), shot.source_x), shot.receiver_x[rows]]
                reaching.append((number, rows, ends))
        positions = np.concatenate([np.empty((0, 2)), *(ends for *_, ends in reaching)])
        stations = np.unique(np.round(positions / spacing))
        tables = np.empty((len(stations), columns.nx, PLANES, columns.nz), "f4")
        tables[:, :, 0], tables[:, :, 1:] = NEVER, 0
        for table, x in zip(tables, spacing * stations, strict=True):
            near = columns.around(x[None], layout.aperture)
            table[near] = self._table(rays, x, columns.within(near))

        for (shots, steepest), (number, rows, ends) in product(self.parts, reaching):
            shot, nearest, time = shots.own[number], np.round(ends / spacing), shots.time
            classes = layout.classes.of_traces(shot.offsets[rows])
            numbers = np.c_[stations.searchsorted(nearest), classes].astype(np.int64)
            values = np.c_[ends - spacing * nearest, layout.weights(shot)[rows]].astype("f4")
            limits = np.r_[TAPERS, steepest * ALIAS_TAPER, time.start, time.interval].astype("f4")
            data = np.ascontiguousarray(shot.traces[rows], "f4")
            near = columns.around(np.array([shot.source_x]), reach)
            sizes = np.r_[
                data.shape, columns.nx, columns.nz, gathers.shape[1], near.start, near.stop
            ]
            kernels.call(
                "migrate", sizes, limits, tables, numbers, values, data, gathers, dips, work
            )
            shots.store.release()

    def _table(self, rays: Rays, x: float, columns: Grid) -> Array:
        """The planes that the kernel takes, for one station."""
        layout = self.layout
        seconds, slowness, sine, weight = rays.table(x, columns).swapaxes(0, 1)
        weight *= ramp((layout.aperture - np.abs(columns.x - x)) / (2 * layout.wavelength))[:, None]
        cosine = np.sqrt(1 - np.minimum((slowness * layout.sea.velocity) ** 2, 0.99))
        source, receiver = weight / np.sqrt(cosine), weight * np.sqrt(cosine)
        return np.stack(
            [np.minimum(seconds, NEVER), slowness, np.arcsin(sine), source, receiver], 1
        )
