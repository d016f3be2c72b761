"""Kirchhoff depth migration of each class of offsets apart, with true amplitudes.

Inverting the Born integral by stationary phase (Beylkin, 1985) for a line of dipoles gives

    δm(x, z) = (8/v²)·Σ Δx_mid·√(cos α_r/cos α_s)·f(t_s + t_r),

where f are the `pulses`, and α the rays' angles at the surface. The rays' spreading cancels, as far
as it is alike for the two. A factor cos²θ is left out, so that δm follows the reflection
coefficient at the angle θ. A ghost weakens a trace by cos α_r more than at vertical incidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpiseis import kernels
from mpiseis.parallel import Comm, allreduce_sum, blocks
from mpiseis.signal.sinc import bilinear, ramp
from mpiseis.survey import Array, Grid
from mpiseis.survey.shots import Shot, Shots
from mpiseis.velocity.gathers.layout import Layout
from mpiseis.velocity.gathers.rays import Rays

FADING = np.radians([45, 65, 52, 62]).astype("f4")  # the dips, and then the angles, that fade out
STATIONS_PER_WAVELENGTH = 2  # the shortest. A trace's times follow from the nearest by its slope
COLUMNS_TOGETHER = 48  # which share fans of rays, and whose tables are held at once
NEVER = 1e8  # samples: the time where no ray arrives


@dataclass(frozen=True, eq=False)
class Kirchhoff:
    """Migrates this rank's `pulses`. `ghosted` says whether they had the receiver's ghost."""

    pulses: Shots
    ghosted: bool
    layout: Layout
    comm: Comm

    def gathers(self, rays: Rays) -> tuple[Array, Array]:
        """On every rank: the gathers as (place, class, depth), and their sums weighted by dip.

        The dip is in radians, and positive where a bed rises with x.
        """
        _, gathers, dips = zip(*self.shares(rays, self.layout.places), strict=True)
        return allreduce_sum(np.concatenate(gathers), self.comm), allreduce_sum(
            np.concatenate(dips), self.comm
        )

    def shares(self, rays: Rays, columns: Grid) -> Iterator[tuple[slice, Array, Array]]:
        """This rank's share of the same under any evenly spaced columns, some at a time."""
        layout = self.layout
        for run in blocks(columns.nx, -(-columns.nx // COLUMNS_TOGETHER)):
            some = columns.within(run)
            gathers = np.zeros((some.nx, len(layout.classes.offsets), len(layout.z)), "f4")
            dips = np.zeros_like(gathers[:, 0])
            self._add(rays, some, gathers, dips)
            scale = (8 * bilinear(rays.cells[..., 0], rays.grid, layout.z, some.x).T ** 2).astype(
                "f4"
            )
            yield run, gathers * scale[:, None], dips * scale

    def _add(self, rays: Rays, columns: Grid, gathers: Array, dips: Array) -> None:
        layout, spacing = self.layout, self.layout.shortest / STATIONS_PER_WAVELENGTH
        low, high = columns.x[0] - layout.aperture, columns.x[-1] + layout.aperture
        reaching = [
            (shot, rows)
            for shot in self.pulses.own
            if low < shot.source_x < high
            and len(rows := np.flatnonzero((low < shot.receiver_x) & (shot.receiver_x < high)))
        ]
        if not reaching:
            return
        ends = [self._ends(shot, rows) for shot, rows in reaching]
        stations = np.unique(np.round(np.concatenate(ends) / spacing))
        tables = np.empty((len(stations), columns.nx, 5, columns.nz), "f4")
        for table, station in zip(tables, stations, strict=True):
            table[:] = self._table(rays, spacing * station, columns)
        work = np.empty(3 * columns.nz, "f4")
        for (shot, rows), x in zip(reaching, ends, strict=True):
            nearest, classes = np.round(x / spacing), layout.classes.of_traces(shot.offsets)
            interval = np.interp(shot.source_x, layout.source_x, layout.intervals)
            weights = interval / np.bincount(classes)[classes[rows]]
            numbers = np.c_[stations.searchsorted(nearest), classes[rows]].astype(np.int64)
            facts = np.c_[x - spacing * nearest, weights].astype("f4")
            sizes = np.array(
                [len(rows), shot.traces.shape[1], columns.nx, columns.nz, gathers.shape[1]]
            )
            traces = np.ascontiguousarray(shot.traces[rows], "f4")
            kernels.call(
                "migrate", sizes, FADING, tables, numbers, facts, traces, gathers, dips, work
            )
            self.pulses.store.release()

    @staticmethod
    def _ends(shot: Shot, rows: Array) -> Array:
        return np.c_[np.full(len(rows), shot.source_x), shot.receiver_x[rows]]

    def _table(self, rays: Rays, x: float, columns: Grid) -> Array:
        """The planes that the kernel takes, for one station."""
        layout, time = self.layout, self.pulses.time
        seconds, slowness, sine, weight = rays.table(x, columns).swapaxes(0, 1)
        weight *= ramp((layout.aperture - np.abs(columns.x - x)) / (2 * layout.wavelength))[:, None]
        cosine = np.sqrt(1 - np.minimum((slowness * layout.sea.velocity) ** 2, 0.99))
        samples = np.minimum((seconds - time.start / 2) / time.interval, NEVER)
        source = weight / np.sqrt(cosine)
        receiver = source if self.ghosted else source * cosine
        return np.stack([samples, slowness / time.interval, np.arcsin(sine), source, receiver], 1)
