"""Where a line's gathers lie: their locations, depths, offset classes and angles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allreduce_max, allreduce_sum
from mpiseis.signal import ramp
from mpiseis.survey import Grid, Sea, Shots

ANGLES = np.arange(0.0, 49.0, 3.0)  # degrees. Wider ones suffer stretch, and are often critical
SUBSAMPLES = 4  # of a gather, between two rows of the rays' grid, as in kernels/rays.c
SAMPLES_PER_WAVELENGTH = 5  # the shortest in water, which images as half of itself
GATHERS_PER_CABLE = 32  # and classes of offset: moveout resolves less than either
FEWEST_ZONES = 6  # Fresnel zones in a line, or a short one's end tapers would leave no middle
WIDEST_SHOT_GAP = 3  # usual intervals, that one shot may stand for
# Moveout is measured in windows that grow with depth, as the wavelength does.
WINDOW_WAVELENGTHS, DOUBLING_WAVELENGTHS = 0.4, 12


@dataclass(frozen=True)
class OffsetClasses:
    """Bins of absolute offset, each `width` wide from the `nearest`.

    Those with traces have `numbers`, mean `offsets`, and the (2, class) ends of their `midpoints`.
    """

    nearest: float
    width: float
    numbers: Array
    offsets: Array
    midpoints: Array

    @classmethod
    def of(cls, shots: Shots, nearest: float, width: float, comm: Comm) -> "OffsetClasses":
        offsets = np.abs(np.concatenate([np.empty(0), *(shot.offsets for shot in shots.own)]))
        midpoints = np.concatenate([np.empty(0), *(shot.midpoints for shot in shots.own)])
        numbers = ((offsets - nearest) // width).astype(int)
        count = allreduce_max(numbers.max(initial=0), comm) + 1
        fold = allreduce_sum(np.bincount(numbers, minlength=count), comm)
        sums = allreduce_sum(np.bincount(numbers, offsets, count).astype(float), comm)
        ends = np.full((2, count), -np.inf)
        np.maximum.at(ends[0], numbers, -midpoints)
        np.maximum.at(ends[1], numbers, midpoints)
        ends = allreduce_max(ends, comm) * [[-1], [1]]
        live = np.flatnonzero(fold)
        return cls(nearest, width, live, sums[live] / fold[live], ends[:, live])

    def of_traces(self, offsets: Array) -> Array:
        return self.numbers.searchsorted((np.abs(offsets) - self.nearest) // self.width)

    def index(self, offsets: Array) -> Array:
        """The fractional index of each among the classes, up to the first and last one's mean."""
        return np.interp(offsets, self.offsets, np.arange(len(self.offsets)))

    def edge(self, offsets: Array) -> Array:
        """The same, up to their outer edges."""
        ends = self.offsets[0] - self.width / 2, *self.offsets, self.offsets[-1] + self.width / 2
        return np.interp(offsets, ends, [-0.5, *range(len(self.offsets)), len(self.offsets) - 0.5])

    def recorded(self, offsets: Array, midpoints: Array, fresnel: Array) -> Array:
        """1 where the survey has such traces, over the whole Fresnel zone of this radius."""
        first, last = (np.interp(offsets, self.offsets, ends) for ends in self.midpoints)
        inside = np.minimum(offsets - self.offsets[0], self.offsets[-1] - offsets) / self.width + 1
        zone = np.minimum(fresnel, (last - first + self.width) / FEWEST_ZONES)
        return ramp(inside) * ramp(np.minimum(midpoints - first, last - midpoints) / zone - 0.7)


@dataclass(frozen=True, eq=False)
class Layout:
    """The same on every rank. Gathers lie under the `locations`, whose rows are those of the rays.

    `model` has the same cells over the whole medium, and `rays` has finer columns. `wavelength` is
    the dominant one in water, and `shortest` that of the band's top. Each shot, at `source_x`,
    stands for its `intervals`' length of line, and is migrated as far as the `aperture`.
    """

    locations: Grid
    model: Grid
    rays: Grid
    classes: OffsetClasses
    sea: Sea
    wavelength: float
    shortest: float
    aperture: float
    source_x: Array
    intervals: Array

    @classmethod
    def of(
        cls,
        shots: Shots,
        grid: Grid,
        sea: Sea,
        hz: tuple[float, float],
        aperture: float,
        comm: Comm,
    ) -> "Layout":
        """For a medium on the `grid`. `hz` are the dominant and the highest frequency."""
        wavelength, shortest = (sea.velocity / each for each in hz)
        rows = []
        for shot in shots.own:
            if len(shot.traces):
                distances = np.abs(shot.offsets)
                interval = np.ptp(shot.offsets) / max(len(shot.traces) - 1, 1)
                rows.append((shot.source_x, distances.min(), distances.max(), interval))
        source_x, near, far, group = np.array(allgather(rows, comm)).T
        usual = float(np.median(np.diff(source_x))) if len(source_x) > 1 else wavelength
        gaps = np.minimum(np.diff(source_x), WIDEST_SHOT_GAP * usual)
        intervals = (np.append(usual, gaps) + np.append(gaps, usual)) / 2
        # Twice the shots' interval holds a trace for each midpoint.
        width = max(2 * usual, np.median(group))
        width *= max(round(far.max() / GATHERS_PER_CABLE / width), 1)
        classes = OffsetClasses.of(shots, near.min() - np.median(group) / 2, width, comm)

        dz = SUBSAMPLES * shortest / SAMPLES_PER_WAVELENGTH
        dx = max(far.max() / GATHERS_PER_CABLE, wavelength / 2)
        nz, length = max(int(grid.z[-1] / dz), 2) + 2, grid.x[-1] - grid.x0
        model = Grid(nz, int(length / dx) + 2, dz, dx, grid.x0)
        ends = model.x.searchsorted([classes.midpoints.min(), classes.midpoints.max()])
        first = int(np.clip(ends[0], 0, model.nx - 2))
        locations = model.within(slice(first, int(np.clip(ends[1], first + 2, model.nx))))
        rays = Grid(nz, int(length / shortest) + 2, dz, shortest, grid.x0)
        grids = locations, model, rays
        return cls(*grids, classes, sea, wavelength, shortest, aperture, source_x, intervals)

    @cached_property
    def z(self) -> Array:
        """The gathers' depths."""
        return self.locations.dz / SUBSAMPLES * np.arange(SUBSAMPLES * (self.locations.nz - 1))

    def window(self, z: Array | float) -> Array:
        """The distance between the levels at which moveout is measured, around these depths."""
        return np.asarray(WINDOW_WAVELENGTHS * (self.wavelength + z / DOUBLING_WAVELENGTHS))

    @cached_property
    def levels(self) -> Array:
        """The rows at which moveout is measured."""
        rows, dz = [1], self.locations.dz
        while rows[-1] < self.locations.nz - 1:
            rows.append(rows[-1] + max(round(float(self.window(dz * rows[-1])) / dz), 1))
        return np.minimum(rows, self.locations.nz - 1)

    def rock(self, z: Array, x: Array) -> Array:
        """0 in the water, rising to 1 within a shortest wavelength under the seabed."""
        return ramp((z - np.interp(x, self.sea.x, self.sea.depths)) / self.shortest)
