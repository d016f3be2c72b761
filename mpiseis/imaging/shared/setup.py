"""What both imaging engines infer from a line and a medium before they start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array, InputError, Monitor, Store
from mpiseis.common.findings import worded_range
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings, RtmSettings
from mpiseis.imaging.shared.unknowns import (
    ImageSpace,
    Scattering,
    image_grid,
    preconditioner,
    tile_columns,
)
from mpiseis.imaging.shared.weights import CORRECTING, FROM_ZERO, Weighting
from mpiseis.imaging.shared.windows import Aperture, Window
from mpiseis.parallel import Comm, allgather_columns
from mpiseis.signal import BAND_LEVEL, DataSummary, Spectrum
from mpiseis.signal.seabed import check_surface, water_depth, wavelet_window
from mpiseis.signal.sinc import bilinear
from mpiseis.signal.spectrum import check_aliasing, chosen_band, unaliased_hz
from mpiseis.survey import Geometry, Grid, Medium, TimeAxis
from mpiseis.survey.grids import EDGE_ROUNDING
from mpiseis.survey.line import Limits
from mpiseis.velocity.split import SplitMedium
from mpiseis.wave.mesh import GridLevels
from mpiseis.wave.settings import SolverSettings

MOST_ABSORBED = 10.0  # times: a greater weakening is left to the iterations, lest noise be lifted
# Of the band's top. Rays are least true for the long waves, which cost a sixteenth of all to solve.
CORRECTED_SHARE = 0.5
MOST_NODES = 2 * 10**8  # of a mesh: node numbers times five must fit in 32 bits


@dataclass(frozen=True, eq=False)
class ImagingSetup:
    """`seabed` is the water depth in each column of the medium, in metres.

    From the first arrivals come `echo`, the seabed's two-way time under each receiver, and the
    `wavelet_window`. Both are None if the arrivals showed no seabed.
    """

    geometry: Geometry
    time: TimeAxis
    medium: SplitMedium
    spectrum: Spectrum
    band: tuple[float, float]
    seabed: Array
    echo: Array | None
    wavelet_window: tuple[float, float] | None
    levels: GridLevels
    weighting: Weighting = FROM_ZERO

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        time: TimeAxis,
        summary: DataSummary,
        medium: SplitMedium,
        band: tuple[float, float],
        water_depth_m: float | None,
        solver: SolverSettings,
        ringing_s: float = 0.0,
    ) -> "ImagingSetup":
        """From a `summary` that has found no sea, the setup is good for a plan alone.

        `water_depth_m` is the job's, or None to infer it. The source rings for `ringing_s`.
        """
        check_extent(geometry, medium.grid)
        spectrum, times, window = summary.spectrum, None, None
        if summary.sea:
            times = summary.sea.seabed
            window = wavelet_window(summary.delay, times, spectrum.dominant_hz, time, ringing_s)
        if water_depth_m is None:
            seabed = allgather_columns(water_depth(medium.held), medium.comm)
            if times is not None:  # a seabed of density alone does not show in the velocity
                echo = np.interp(medium.grid.x, geometry.receiver_x, times)
                echo *= medium.surface.velocity[0] / 2
                seabed = np.minimum(seabed, np.maximum(echo, np.median(echo)))
        elif water_depth_m < medium.grid.z[-1]:
            seabed = np.full(medium.grid.nx, water_depth_m)
        else:
            raise InputError(
                f"model.water_depth_m is {water_depth_m:g}, but the model ends at "
                f"{medium.grid.z[-1]:g} m. Check it and model.spacing_m."
            )
        clearance = float(np.quantile(seabed, 0.05))
        levels = GridLevels(medium.grid, medium.slowest, band[1], solver, clearance)
        setup = cls(geometry, time, medium, spectrum, band, seabed, times, window, levels)
        nz, nx = setup.grid.shape
        if min(nz, nx) < 8 or nz * nx > MOST_NODES:
            raise InputError(
                f"At {band[1]:.0f} Hz the model is {nz} × {nx} grid points, but it needs at least "
                f"8 a side and at most {MOST_NODES:,} in all. Check model.spacing_m, "
                "model.depths_m, data.interval_s and band_hz."
            )
        return setup

    @property
    def water_velocity(self) -> float:
        return self.medium.water_velocity

    @cached_property
    def wavelength(self) -> float:
        """The dominant one, in water."""
        return self.water_velocity / float(np.clip(self.spectrum.dominant_hz, *self.band))

    def loss(self, part: Medium) -> Array | None:
        """1/Q in a part of the medium, if it absorbs."""
        if part.q is None:
            return None
        seabed = np.interp(part.grid.x, self.medium.grid.x, self.seabed)
        return np.asarray((part.grid.z[:, None] > seabed) / part.q, "f4")

    @cached_property
    def aperture(self) -> Aperture:
        depth, given = float(self.medium.grid.z[-1]), self.levels.settings.aperture_m
        return Aperture.of(self.geometry, depth, self.wavelength, given)

    @cached_property
    def windows(self) -> tuple[Window, ...]:
        return self.aperture.windows()

    @cached_property
    def grid(self) -> Grid:
        """The grid of the unknowns."""
        return image_grid(self.medium.grid, self.levels.spacing(self.band[1]))

    @cached_property
    def tiles(self) -> list[slice]:
        """Of that grid."""
        return tile_columns(self.grid.nx, self.weighting == CORRECTING)

    @property
    def widest_window(self) -> tuple[float, float]:
        """Times for a wavelet of which nothing is known."""
        return -self.time.duration / 8, 3 * self.time.duration / 8

    @property
    def scale(self) -> float:
        """Spectra are divided by this, so that the data's units never meet single precision."""
        return float(self.spectrum.amplitude.max())

    def frequencies(self, period: float) -> Array:
        """The multiples of 1/period in the band."""
        first, last = max(np.ceil(self.band[0] * period - 1e-6), 1), self.band[1] * period + 1e-6
        return np.arange(first, last) / period

    def fourier(self, hz: Array, taper: Array | float = 1.0) -> Callable[[Array], Array]:
        """The map from a (trace, time) gather to (frequency, trace) spectra, over `scale`.

        Frequencies may be real or damped.
        """
        fourier = np.exp(-2j * np.pi * np.outer(hz, self.time.times)) * taper * self.time.interval
        pairs, scale = np.ascontiguousarray(fourier.T, "c8").view("f4"), np.float32(self.scale)
        return lambda gather: ((gather.astype("f4") / scale) @ pairs).view("c8").T

    def image_space(self, density: bool, comm: Comm) -> ImageSpace:
        given = self.medium, self.grid, self.tiles, self.seabed, self.wavelength
        return ImageSpace(*given, 1 + density, comm, self._gain)

    def preconditioner(self) -> Array:
        """That of the `image_space`, on the medium's grid."""
        medium, grid = self.medium.whole(), self.medium.grid
        on = Scattering.of(medium, grid)
        even = preconditioner(self.medium.surface, on, grid, self.seabed, self.wavelength)
        return np.asarray(even * self._gain(medium, grid), "f4")

    def _gain(self, part: Medium, grid: Grid) -> Array:
        """On the unknowns, against the loss of angles with depth, and against absorption."""
        depth = 1 + grid.z[:, None] / max(self.seabed.mean(), self.wavelength)
        return np.asarray(depth**self.weighting.depth_power * self._against_absorption(part, grid))

    def _against_absorption(self, part: Medium, grid: Grid) -> Array | float:
        """One over the RMS amplitude that is left of the band's vertical reflections."""
        medium = part.within(part.grid.around(grid.x))
        if (loss := self.loss(medium)) is None:
            return 1.0
        decay = np.cumsum(2 * medium.grid.dz * loss / medium.velocity, axis=0)
        decay = bilinear(decay, medium.grid, grid.z, grid.x).astype("f4")
        power = sum(np.exp(-2 * np.pi * hz * decay) for hz in np.linspace(*self.band, 8).tolist())
        return np.asarray((power / 8 + MOST_ABSORBED**-2) ** -0.5)

    def line_bytes(self, store: Store, ranks: int, frequencies: int = 0) -> float:
        """The memory of a rank's traces, their fill and their spectra. Large ones are on disk."""
        traces = -(-self.geometry.shape[0] // ranks) * self.geometry.spread().width
        each = [4 * self.time.samples, 8 * frequencies]
        if self.geometry.coverage < 1:
            each.append(4 * self.time.samples)
        return sum(n * traces for n in each if store.keeps_idle(n * traces))

    def image_bytes(self, planes: int, ranks: int) -> float:
        """A rank's memory for the medium, the solver's vectors and the transforms, as measured."""
        given, pieces = self.medium.grid, max(planes, 1) * len(self.tiles)
        unknowns = (100 + 250 * bool(planes)) * self.grid.nz * self.grid.nx / min(ranks, pieces)
        return 60 * given.nz * given.nx / ranks + unknowns

    def image_work(self, planes: int, ranks: int) -> float:
        """One map between the unknowns and the potentials, in the unit of `Plan`."""
        runs = self.tiles
        return 2e4 * self.grid.nz * runs[0].stop * -(-planes * len(runs) // ranks)

    def result_bytes(self, planes: int) -> float:
        """Disk for the images, the report and three checkpoints."""
        given = self.medium.grid
        return 4e6 + 40 * given.nz * given.nx + 60 * planes * self.grid.nz * self.grid.nx

    def announce(self, multiples: bool, monitor: Monitor) -> None:
        # The mute errs on the shallow side of a smoothed seabed, so it is no measure of the water.
        depths = self.seabed if self.echo is None else self.echo * self.water_velocity / 2
        monitor.note(
            f"Inverting {self.band[0]:.1f} to {self.band[1]:.1f} Hz. The water is "
            f"{worded_range(depths)} m deep, and the finest grid spacing is {self.grid.dz:.3g} m."
        )
        check_surface(self.medium.surface, monitor)
        if multiples:
            safe_hz = unaliased_hz(self.geometry, self.water_velocity)
            check_aliasing(self.geometry, self.band[1], safe_hz, monitor)


class Bands(NamedTuple):
    """The image's `whole` band, and the highest frequency in it that no angle aliases."""

    whole: tuple[float, float]
    unaliased_hz: float

    @classmethod
    def of(
        cls,
        settings: ImageSettings | RtmSettings | LsrtmSettings,
        table: str,
        summary: DataSummary,
        time: TimeAxis,
        limits: Limits,
        spacing: float,
    ) -> "Bands":
        """The job's band once it is checked, or else the data's own.

        A migration takes all that the demultiple had at the low end, but those weak frequencies
        slow an inversion from zero. No band starts where the line is cut. The wavelet is not, so no
        image could fit the line there.
        """
        given, spectrum = settings.band_hz, summary.spectrum
        low, high = chosen_band(given, f"{table}.band_hz", spectrum, time)
        migrates = isinstance(settings, ImageSettings) and settings.migration
        if migrates and given is None:
            low = spectrum.band(BAND_LEVEL)[0]
        if low < limits.lowest_hz < high / 2:
            low = limits.lowest_hz
        safe_hz = summary.velocity / (2 * max(spacing, limits.channel_spacing_m))
        safe_hz = safe_hz if 2 * low < safe_hz < high else high
        if migrates:
            return cls((low, high), safe_hz)
        return cls((low, high), high) if given else cls((low, safe_hz), safe_hz)

    def corrected(self, top_hz: float | None, time: TimeAxis) -> tuple[float, float]:
        """The part in which a migration is corrected, up to the job's frequency or the usual."""
        low, high = self.whole
        top = top_hz or max(min(CORRECTED_SHARE * high, self.unaliased_hz), 2 * low)
        return low, min(max(top, low + 2 / time.duration), high)


def check_extent(geometry: Geometry, grid: Grid) -> None:
    """Refuse sources or receivers outside the model."""
    x = np.append(geometry.source_x, geometry.receiver_x)
    slack = EDGE_ROUNDING * grid.dx
    if x.min() < grid.x[0] - slack or x.max() > grid.x[-1] + slack:
        raise InputError(
            f"The line lies outside the model: sources and receivers span x = {x.min():.10g} to "
            f"{x.max():.10g} m, but the model spans x = {grid.x[0]:.10g} to {grid.x[-1]:.10g} m "
            f"({grid.nx} columns, {grid.dx:g} m apart). Check model.origin_x_m, model.spacing_m "
            "and model.axes; or data.first_x_m, data.azimuth_deg and data.coordinate_scalar."
        )
