"""Where a line's gathers lie: their locations, depths, offset classes and angles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from mpiseis.common import Array
from mpiseis.migration.traces import Separated
from mpiseis.parallel import Comm, allgather_rows, allreduce_max, allreduce_min, allreduce_sum
from mpiseis.signal import ramp
from mpiseis.signal.sinc import linear
from mpiseis.survey import Grid, Sea, Shot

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
    """Bins of absolute offset, each `width` wide, with an edge at the `gap`'s.

    Those with traces have `numbers`, mean `offsets`, and the (2, class) ends of their `midpoints`.
    Negative numbers lie in the near gap, and hold its fill.
    """

    gap: float
    width: float
    numbers: Array
    offsets: Array
    midpoints: Array

    @classmethod
    def of(
        cls, offsets: Array, midpoints: Array, gap: float, width: float, comm: Comm
    ) -> "OffsetClasses":
        """From the absolute offsets and the midpoints of each rank's traces."""
        own = (offsets - gap) // width
        numbers = np.unique(allgather_rows(np.unique(own), comm))
        classes, ends = numbers.searchsorted(own), np.full((2, len(numbers)), np.inf)
        np.minimum.at(ends.T, classes, np.column_stack([midpoints, -midpoints]))
        sums = [np.bincount(classes, each, len(numbers)) for each in (offsets, None)]
        total, count = allreduce_sum(np.array(sums, float), comm)
        return cls(gap, width, numbers, total / count, allreduce_min(ends, comm) * [[1], [-1]])

    def of_traces(self, offsets: Array) -> Array:
        return self.numbers.searchsorted((np.abs(offsets) - self.gap) // self.width)

    def index(self, offsets: Array) -> Array:
        """The fractional index of each among the classes, up to the first and last one's mean."""
        return np.interp(offsets, self.offsets, np.arange(len(self.offsets)))

    def spanned(self, offsets: Array, with_fill: bool) -> Array:
        """1 between the nearest class and the furthest."""
        nearest = self.offsets[0 if with_fill else np.argmax(self.numbers >= 0)]
        return ramp(np.minimum(offsets - nearest, self.offsets[-1] - offsets) / self.width + 1)

    def zones_inside(self, offsets: Array, midpoints: Array, fresnel: Array) -> Array:
        """How far the line has such traces to both sides, in Fresnel zones of this radius."""
        first, last = (np.interp(offsets, self.offsets, ends) for ends in self.midpoints)
        zone = np.minimum(fresnel, (last - first + self.width) / FEWEST_ZONES)
        return np.asarray(np.minimum(midpoints - first, last - midpoints) / zone)


@dataclass(frozen=True, eq=False)
class Layout:
    """The same on every rank. Gathers lie under the `locations`, whose rows are those of the rays.

    `model` has the same cells over the whole medium, and `rays` has finer columns. Above
    `unaliased_hz` the cable aliases the steepest waves. Each shot, at `source_x`, stands for its
    `intervals`' length of line, and is migrated as far as the `aperture`. Offsets up to `split`
    were recorded on both sides of it.
    """

    locations: Grid
    model: Grid
    rays: Grid
    classes: OffsetClasses
    sea: Sea
    band: tuple[float, float]
    dominant_hz: float
    unaliased_hz: float
    aperture: float
    source_x: Array
    intervals: Array
    split: float

    @classmethod
    def of(
        cls,
        data: Separated,
        grid: Grid,
        sea: Sea,
        band: tuple[float, float],
        dominant_hz: float,
        aperture: float,
        comm: Comm,
    ) -> "Layout":
        """For a medium on the `grid`."""
        line, geometry = data.line, data.line.geometry
        shots, slots = np.nonzero(data.migrated[line.shots])
        shots += line.shots.start
        signed = geometry.receiver_x[line.spread.first[shots] + slots] - geometry.source_x[shots]
        offsets, midpoints = np.abs(signed), geometry.source_x[shots] + signed / 2
        nearest = allreduce_min(offsets.min(initial=np.inf), comm)
        ahead, behind = (
            allreduce_max(each.max(initial=-np.inf), comm) for each in (signed, -signed)
        )
        furthest = max(ahead, behind)
        source_x = geometry.source_x[data.migrated.any(axis=1)]
        wavelength = sea.velocity / dominant_hz
        usual = float(np.median(np.diff(source_x))) if len(source_x) > 1 else wavelength
        gaps = np.minimum(np.diff(source_x), WIDEST_SHOT_GAP * usual)
        intervals = (np.append(usual, gaps) + np.append(gaps, usual)) / 2
        # Twice the shots' interval holds a trace for each midpoint.
        width = geometry.spacing * max(round(2 * usual / geometry.spacing), 1)
        width *= max(round(furthest / GATHERS_PER_CABLE / width), 1)
        gap = line.limits.filled_m or nearest - geometry.spacing / 2
        classes = OffsetClasses.of(offsets, midpoints, gap, width, comm)

        safe_hz = min(line.unaliased_hz(sea.velocity), band[1])
        dz = SUBSAMPLES * sea.velocity / band[1] / SAMPLES_PER_WAVELENGTH
        # To three digits, so that a gather has the same place and CDP on any processor.
        dx = max(furthest / GATHERS_PER_CABLE, float(f"{wavelength / 2:.3g}"))
        nz, length = max(int(grid.z[-1] / dz), 2) + 2, grid.x[-1] - grid.x0
        model = Grid(nz, int(length / dx) + 2, dz, dx, grid.x0)
        ends = model.x.searchsorted([classes.midpoints.min(), classes.midpoints.max()])
        first = int(np.clip(ends[0] - 1, 0, model.nx - 2))
        locations = model.within(slice(first, int(np.clip(ends[1] + 1, first + 2, model.nx))))
        step = sea.velocity / safe_hz
        rays = Grid(nz, int(length / step) + 2, dz, step, grid.x0)
        return cls(
            locations,
            model,
            rays,
            classes,
            sea,
            band,
            dominant_hz,
            safe_hz,
            aperture,
            source_x,
            intervals,
            split=float(min(ahead, behind)),
        )

    @property
    def wavelength(self) -> float:
        """The dominant one, in water."""
        return self.sea.velocity / self.dominant_hz

    @property
    def shortest(self) -> float:
        """The wavelength of the band's top, in water."""
        return self.sea.velocity / self.band[1]

    @property
    def shortest_across(self) -> float:
        """The shortest wavelength along the line that the cable samples."""
        return self.sea.velocity / self.unaliased_hz

    def weights(self, shot: Shot) -> Array:
        """The length of line that each trace stands for in its class.

        One whose reciprocal is there too counts half.
        """
        groups = 2 * self.classes.of_traces(shot.offsets) + (shot.offsets > 0)
        interval = np.interp(shot.source_x, self.source_x, self.intervals)
        twice = (np.abs(shot.offsets) <= self.split) & (self.among_shots(shot.receiver_x) > 0)
        return np.asarray(interval / np.bincount(groups)[groups] / (1 + twice))

    def among_shots(self, x: Array) -> Array:
        """How far positions lie inside the line's first and last shot."""
        return np.asarray(np.minimum(x - self.source_x[0], self.source_x[-1] - x))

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

    @cached_property
    def to_depths(self) -> csr_matrix:
        """Interpolates (level, ...) values to (depth, ...)."""
        return linear(SUBSAMPLES * self.levels, np.arange(len(self.z)))

    def rock(self, z: Array, x: Array) -> Array:
        """0 in the water, rising to 1 within a shortest wavelength under the seabed."""
        return ramp((z - np.interp(x, self.sea.x, self.sea.depths)) / self.shortest)
