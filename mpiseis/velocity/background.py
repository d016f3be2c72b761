"""A background in depth for a line that came without one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter

from mpiseis.common import Array, Finding, InputError, Monitor
from mpiseis.parallel import Comm, Stretch, allreduce_max, block
from mpiseis.parallel.stretches import GAUSSIAN_REACH, inside
from mpiseis.signal import DataSummary
from mpiseis.signal.seabed import SEABED_STATIONS, picked_sea
from mpiseis.survey import WATER_VELOCITY, Geometry, Grid, Medium, Sea, TimeAxis, VelocityFunction
from mpiseis.velocity.field import RockVelocities, cell_edges, fit_to_picks
from mpiseis.velocity.split import SplitMedium

POINTS_PER_WAVELENGTH = 6  # at the band's top, in water: three to the image's shortest wavelength
ROUND_SPACINGS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.25, 7.5])
SMOOTHING = 1.0  # of the shortest wavelength: a background must not reflect within the band
MARGIN = 8  # shortest wavelengths beside the line, over which the image is tapered
USEFUL_RECORD = 0.9  # of its length: a later reflection is cut off at all but the nearest offsets
GUESSED_WATER = 3  # shortest wavelengths: shallow, so that a plan errs on the dear side
# A sediment that compacts briskly, so that few lines are faster.
TREND_TOP, TREND_GRADIENT, TREND_FASTEST = 1.15, 0.7, 4200.0  # of the water's velocity; 1/s; m/s


@dataclass(frozen=True, eq=False)
class VelocityInput:
    """What the user knows of the earth, and asks of a grid that has to be made. All is optional.

    A `medium` serves for the image and `picks` for the stacks, and each stands in for the other.
    The medium's own Q counts for nothing: the image takes `q`. The rest is as in a job's [model].
    """

    medium: Medium | None = None
    picks: Sequence[VelocityFunction] | None = None
    water_depth_m: float | None = None
    spacing_m: float | tuple[float, float] | None = None
    depths_m: tuple[float, float] | None = None
    q: Array | float | None = None
    refine: bool | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def refines(self) -> bool:
        return self.medium is None if self.refine is None else self.refine

    def sea(self, summary: DataSummary, delay: float, geometry: Geometry) -> Sea:
        """As the job says; or else as fitted, or as picked for a wavelet of this `delay`."""
        if self.water_depth_m is not None:
            return Sea.level(summary.velocity, geometry.receiver_x, self.water_depth_m)
        sea = (
            picked_sea(summary.first_breaks.nearest(), delay, geometry)
            if summary.first_breaks
            else summary.sea
        )
        if sea is None:
            raise InputError("No seabed reflection could be picked. Set model.water_depth_m.")
        return replace(sea, seabed=median_filter(sea.seabed, SEABED_STATIONS, mode="nearest"))


def compacting(
    top: Array | float, gradient: Array | float, below: Array, cap: Array | float
) -> Array:
    """v = top + gradient·depth, at two-way times below the seabed."""
    return np.minimum(top * np.exp(gradient * below / 2), cap)


def usual_rock(sea: Sea, last_s: float) -> RockVelocities:
    """What to plan with, and to limit offsets by, before any velocity is picked."""
    edges = cell_edges(last_s)
    trend = compacting(TREND_TOP * sea.velocity, TREND_GRADIENT, edges[1:], TREND_FASTEST)
    return RockVelocities(sea, sea.x[:1], edges, trend[None])


@dataclass(frozen=True, eq=False)
class Gridding:
    """Puts velocities on a depth grid that suits a line, its record and a shortest `wavelength`.

    Along the line, the cable samples none shorter than `across`.
    """

    geometry: Geometry
    time: TimeAxis
    wavelength: float
    model: VelocityInput
    across: float = 0.0

    def for_a_plan(self) -> Medium:
        """A stand-in from before the seabed is known, with one column for all.

        No `background` is deeper.
        """
        grid = self._grid(self._deepest_guess)
        column = self._smoothed(self._guess, grid.within(slice(grid.nx // 2, grid.nx // 2 + 1)))
        return Medium(grid, np.broadcast_to(column, grid.shape))

    def background(self, rock: RockVelocities, monitor: Monitor, comm: Comm) -> SplitMedium:
        """A smooth velocity under the whole line, as deep as the record reaches."""
        own = rock.under(rock.sea.x[block(len(rock.sea.x), comm)])
        grid = self._grid(min(allreduce_max(own.deepest(self._last), comm), self._deepest_guess))
        stretch = Stretch(grid.nx, comm)
        halo = stretch.with_halo(int(GAUSSIAN_REACH * SMOOTHING * self.wavelength / grid.dx) + 1)
        velocity = self._smoothed(rock, grid.within(halo))[:, inside(stretch.own, halo)]
        medium = SplitMedium.of_blocks(grid, Medium(grid.within(stretch.own), velocity), comm)
        fastest = allreduce_max(float(velocity.max(initial=0)), comm)
        monitor.note(
            f"The picks give a velocity of {medium.slowest:.0f} to {fastest:.0f} m/s, on a grid of "
            f"{grid.dz:g} by {grid.dx:g} m down to {grid.z[-1]:.0f} m. To choose the grid, set "
            "model.spacing_m and model.depths_m."
        )
        return medium

    @property
    def _last(self) -> float:
        return USEFUL_RECORD * float(self.time.times[-1])

    @cached_property
    def _guess(self) -> RockVelocities:
        depth = self.model.water_depth_m or GUESSED_WATER * self.wavelength
        sea = Sea.level(WATER_VELOCITY, self.geometry.receiver_x, depth)
        if self.model.picks:
            return fit_to_picks(self.model.picks, sea, self._last, Monitor())
        return usual_rock(sea, self._last)

    @property
    def _deepest_guess(self) -> float:
        return self._guess.under(self._guess.x).deepest(self._last)

    def _smoothed(self, rock: RockVelocities, grid: Grid) -> Array:
        widths = SMOOTHING * self.wavelength / grid.dz, SMOOTHING * self.wavelength / grid.dx
        slowness = np.ascontiguousarray(rock.under(grid.x).slowness(grid), "f4")
        return np.asarray(1 / gaussian_filter(slowness, widths, mode="nearest"))

    def _grid(self, depth: float) -> Grid:
        wavelength, (dz, dx) = self.wavelength, self._spacing()
        x = np.append(self.geometry.source_x, self.geometry.receiver_x)
        first, last = x.min() - MARGIN * wavelength, x.max() + MARGIN * wavelength
        top, bottom = self.model.depths_m or (0, depth)
        if top >= depth:
            raise InputError(
                f"model.depths_m starts at {top:g} m, but the record reaches only about "
                f"{depth:.0f} m. Give depths above that, in metres."
            )
        depth = max(min(depth, bottom), MARGIN * wavelength)
        columns = int(np.floor(first / dx)), int(np.ceil(last / dx)) + 1
        return Grid(int(depth / dz) + 1, columns[1] - columns[0], dz, dx, dx * columns[0])

    def _spacing(self) -> list[float]:
        """dz and dx."""
        finest = self.wavelength / POINTS_PER_WAVELENGTH
        usual = (
            _rounded_down(finest),
            _rounded_down(max(finest, self.across / POINTS_PER_WAVELENGTH)),
        )
        spacing = np.broadcast_to(self.model.spacing_m or usual, 2)
        if (
            not finest / 8
            <= spacing.min()
            <= spacing.max()
            <= 4 * max(self.wavelength, self.across)
        ):
            raise InputError(
                f"model.spacing_m does not suit a shortest wavelength of {self.wavelength:.0f} m. "
                f"Give about {finest:.2g}, or leave it out."
            )
        return [float(step) for step in spacing]


def _rounded_down(spacing: float) -> float:
    rounds = ROUND_SPACINGS * 10 ** np.floor(np.log10(spacing))
    return float(rounds[rounds <= spacing][-1])
