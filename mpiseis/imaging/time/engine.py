"""Born modelling of single shots by time stepping, and its adjoint, between surface spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.settings import LsrtmSettings
from mpiseis.imaging.shared.result import Fit, middle_shot
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.shared.weights import obliquity, spectral_weights
from mpiseis.imaging.shared.windows import Window
from mpiseis.imaging.time.stepper import (
    LAYER_BORDER,
    Discretisation,
    Stepper,
    stable_step,
    stacked,
    stepping_grid,
    unstacked,
)
from mpiseis.parallel import Comm, Share, Stretch, allreduce_min, blocks
from mpiseis.parallel.collectives import exchanged
from mpiseis.parallel.memory import node_place
from mpiseis.parallel.stretches import inside, spanning
from mpiseis.process import arithmetic_restored
from mpiseis.signal import ramp
from mpiseis.signal.sinc import resample_medium, resampling_margin, transferred
from mpiseis.solvers.wavelet_fit import Products
from mpiseis.survey import Grid, Line, Wavelet

BAND_MARGIN = 1.1  # sources reach past the band, since windowing the record mixes neighbours
LEAD_PERIODS = 1.0  # before time zero, in which band-limited sources ring and are faded in
END_PERIODS = 2.0  # over which the record is tapered to its end


@arithmetic_restored()
def compile_in_turn(operators: Sequence[Any], comm: Comm) -> None:
    """Let rank 0 fill Devito's compile cache, then one rank on each other node, then the rest."""
    on_node, _ = node_place(comm)
    own_turn = 0 if comm.rank == 0 else 1 if on_node == 0 else 2
    for turn in range(3):
        if turn == own_turn:
            for operator in operators:
                operator.cfunction  # noqa: B018  the first use compiles, or loads from the cache
        comm.Barrier()


class BornEngine:
    """∇F[m₀, ρ₀; f] of Yang and Herrmann's eq. 2, for a downgoing field f at the surface.

    Spectra are (frequency, station) and potentials are (planes, nz, nx) on the engine's grid:
    the A, and perhaps the B, of ω²·A + B. `window` weights the record in time.

    A source made from spectra is periodic, so it is not at rest at the first step. Switched on at
    once, it would excite every wavelength of the grid, and the snapshots would alias those into the
    band. So it is faded in, over `lead` seconds.
    """

    def __init__(
        self,
        model: Discretisation,
        receiver_x: Array,
        planes: int,
        comm: Comm,
        window: Array | float = 1.0,
        lead: float = 0.0,
    ) -> None:
        self._model, self._receivers = model, model.across(receiver_x)
        self._stepper = Stepper(model, model.down(0.0))
        self._potentials, operators = self._stepper.scattering(model.stride, planes)
        self._background, self._born, self._adjoint = operators
        compile_in_turn(operators, comm)
        self._analysis, self._synthesis = model.fourier(window)
        fade = ramp((model.times - model.start + model.step) / (lead + model.step))
        self._synthesis *= fade[:, None]
        area = model.stride * model.grid.dz**2
        self._scales = (area / model.step**2, area)[:planes]
        self.propagations = 0

    def move(self, model: Discretisation, receiver_x: Array) -> None:
        """Go to another part of the medium, of the same size."""
        if model.grid != self._model.grid:
            self._stepper.set_medium(model)
        self._model, self._receivers = model, model.across(receiver_x)

    def illuminate(self, x: Array, downgoing: Array) -> None:
        """Store the background field of dipoles at x with these amplitudes."""
        self._stepper.down.data[:] = 2 * self._model.down(0.0, dipole=True)
        along_line = stacked(downgoing) @ self._model.across(x).T
        self._stepper.line.data[:] = self._synthesis @ along_line
        self._run(self._background)

    def forward(self, potentials: Array) -> Array:
        for field, values, scale in zip(self._potentials, potentials, self._scales, strict=True):
            field.data[:] = values * scale
        self._run(self._born)
        return unstacked(self._analysis @ np.asarray(self._stepper.record.data) @ self._receivers)

    def adjoint(self, spectra: Array) -> Array:
        self._stepper.down.data[:] = self._model.down(0.0)
        self._stepper.line.data[:] = self._analysis.T @ (stacked(spectra) @ self._receivers.T)
        for field in self._potentials:
            field.data[:] = 0
        self._run(self._adjoint)
        pairs = zip(self._potentials, self._scales, strict=True)
        return np.array([field.data * scale for field, scale in pairs], "f4")

    def _run(self, operator: object) -> None:
        self.propagations += 1
        self._stepper.run(operator)


@dataclass(frozen=True, eq=False)
class SplitDiscretisation:
    """A line's whole time-stepping `grid`, and this rank's `own` block of the medium on it."""

    grid: Grid
    own: Discretisation
    comm: Comm

    @classmethod
    def of(cls, setup: ImagingSetup, earliest: float, comm: Comm) -> "SplitDiscretisation":
        """Time begins at the earlier of the data's and the wavelet's start."""
        start = min(setup.time.start, earliest, 0.0) - LEAD_PERIODS / setup.spectrum.dominant_hz
        period = setup.time.start + setup.time.duration - start
        hz = np.arange(1, BAND_MARGIN * setup.band[1] * period + 1) / period
        medium = setup.medium
        grid = stepping_grid(medium.grid, setup.grid.dz)
        stretch = Stretch(grid.nx, comm)
        wide = grid.within(halo := stretch.with_halo(1))
        planes = resample_medium(medium.around(wide.x, resampling_margin(medium.grid, grid)), wide)
        step = allreduce_min(stable_step(*planes, grid.dz), comm)
        own = Discretisation(wide, *planes, hz, start, step).within(inside(stretch.own, halo))
        return cls(grid, own, comm)

    def within(self, columns: slice) -> Discretisation:
        """Any run of columns. All ranks call this together."""
        own, grid = np.array([self.own.slowness2, self.own.density]), self.grid.within(columns)
        slowness2, density = Stretch(self.grid.nx, self.comm).fetched(own, columns, axis=-1)
        return replace(self.own, grid=grid, slowness2=slowness2, density=density)

    def columns(self, window: Window) -> slice:
        """A window's, with absorbing layers beside them."""
        return window.columns(self.grid, LAYER_BORDER)


@dataclass(frozen=True, eq=False)
class Record:
    """A shot's spectra at its window's receivers, as the misfit and as the surface see them.

    The window has this `model`, which lies on these `columns` of its batch, under a `taper`.
    """

    number: int
    window: Window
    observed: Array
    areal: Array
    model: Discretisation
    columns: slice
    taper: Array


class Batch(NamedTuple):
    """This rank's `records` of an update, and the part of the time-stepping `grid` under them."""

    records: list[Record]
    grid: Grid


class ShotOperator:
    """∇F[m₀, ρ₀; Q − P] of Yang and Herrmann's eq. 2, one shot at a time, in that shot's window.

    Records are damped and tapered in time, so their spectra are those at `hz`, which is complex.
    Potentials are on the grid of a `Batch`.
    """

    def __init__(
        self,
        line: Line,
        setup: ImagingSetup,
        start: Start,
        estimate: bool,
        settings: LsrtmSettings,
        comm: Comm,
    ) -> None:
        self._line, self._setup, self._comm = line, setup, comm
        self._fill, self._multiples = start.fill, settings.multiples
        sizes = np.abs(start.wavelet.samples)
        onset = start.wavelet.time[np.argmax(sizes >= 1e-3 * sizes.max())]
        earliest = min(onset, start.times[0] if estimate else 0)
        self._model = SplitDiscretisation.of(setup, earliest, comm)
        window = setup.aperture.around(middle_shot(setup.geometry))
        model = self._model.within(self._model.columns(window))
        self.hz = model.hz - 1j * setup.weighting.damping / (2 * np.pi * setup.time.duration)
        x, taper = setup.geometry.receiver_x[window.reached], self._taper(model.times)
        lead = LEAD_PERIODS / setup.spectrum.dominant_hz
        self.engine = BornEngine(model, x, 1 + settings.density, comm, taper, lead)
        self._observed = setup.fourier(model.hz, self._taper(setup.time.times))
        self._areal = setup.fourier(model.hz)

        self._in_band = (model.hz >= setup.band[0]) & (model.hz <= setup.band[1])
        self._weights = (spectral_weights(model.hz, setup.spectrum) * self._in_band).astype("f4")
        self._angles, self._angles_x = np.empty(0), np.empty(0)
        # The primaries of any wavelet follow from those of one that has no hole in the band.
        middle = float(start.times.mean())
        probe = Wavelet.ricker(setup.band[1] / 2, middle, setup.time.interval / 2)
        self._probe = Wavelet(probe.time, probe.samples * setup.scale)

    def _taper(self, times: Array) -> Array:
        time = self._setup.time
        end = ramp((time.times[-1] - times) * self._setup.spectrum.dominant_hz / END_PERIODS)
        begun = times >= time.start - time.interval / 2
        return np.exp(-self._setup.weighting.damping * times / time.duration) * end * begun

    def distribute(self, numbers: Array) -> Batch:
        """Hand an update's shots from the ranks that hold them to the ranks that will model them.

        Each rank gets a run of neighbours, and the medium under those.
        """
        line, comm, whole = self._line, self._comm, self._model
        dealt = [np.sort(numbers)[part].tolist() for part in blocks(len(numbers), comm.size)]
        received = np.concatenate(exchanged([self._spectra(shots) for shots in dealt], comm))
        windows = [self._setup.aperture.around(number) for number in dealt[comm.rank]]
        span = spanning([whole.columns(window) for window in windows])
        model, records = whole.within(span), []
        for number, window, slots in zip(dealt[comm.rank], windows, received, strict=True):
            observed, areal = line.spread.moved(slots, number, window.reached).T
            columns = inside(whole.columns(window), span)
            taper = window.taper(whole.grid, LAYER_BORDER)
            records.append(
                Record(number, window, observed, areal, model.within(columns), columns, taper)
            )
        return Batch(records, model.grid)

    def _spectra(self, numbers: list[int]) -> Array:
        """(shot, slot, frequency, observed or areal), of those shots that this rank holds."""
        line = self._line
        rows = [k - line.shots.start for k in numbers if line.shots.start <= k < line.shots.stop]
        spectra = np.empty((len(rows), line.spread.width, len(self.hz), 2), "c8")
        for row, slots in zip(rows, spectra, strict=True):
            gather, fill = line.traces[row], 0 if self._fill is None else self._fill[row]
            slots[..., 0], slots[..., 1] = self._observed(gather).T, self._areal(gather + fill).T
            line.store.release()
        return spectra

    def born(self, shot: Record, potentials: Array, wavelet: Wavelet, areal: bool = True) -> Array:
        """The recorded traces' spectra, before weighting. The background stays for `adjoint`."""
        geometry, reached = self._setup.geometry, shot.window.reached
        self.engine.move(shot.model, geometry.receiver_x[reached])
        x = geometry.source_x[[shot.number]]
        downgoing = wavelet.spectrum(self.hz.real)[:, None] / self._setup.scale
        if areal and self._multiples:
            x = np.append(x, geometry.receiver_x[reached])
            downgoing = np.hstack([downgoing, -geometry.widths[reached] * shot.areal])
        self.engine.illuminate(x, downgoing)
        if not potentials[..., shot.columns].any():
            return np.zeros_like(shot.observed)
        modelled = self.engine.forward(potentials[..., shot.columns] * shot.taper)
        return modelled * geometry.of_shot(shot.number, reached)

    def products(
        self, shot: Record, potentials: Array, source: Source, modelled: Array, data: Array
    ) -> Products:
        """From a shot's weighted `born` and `data`. Its primaries are modelled apart."""
        spectrum = self._probe.spectrum(self.hz)[:, None] / self._setup.scale
        unit = self.weighted(shot, self.born(shot, potentials, self._probe, areal=False) / spectrum)
        multiples = modelled - source.spectrum[:, None] * unit
        return Products.of(unit, multiples, data)

    def weighted(self, shot: Record, spectra: Array) -> Array:
        """By frequency and by angle: a symmetric operator."""
        setup, x = self._setup, self._setup.geometry.receiver_x[shot.window.reached]
        if len(x) != len(self._angles_x) or not np.allclose(x - x[0], self._angles_x):
            wavenumbers = 2 * np.pi * self.hz.real / setup.water_velocity
            self._angles = np.array([obliquity(x, k, setup.geometry.spacing) for k in wavenumbers])
            self._angles_x = x - x[0]
        pairs = np.ascontiguousarray(spectra, "c8").view("f4").reshape(*spectra.shape, 2)
        return (self._angles @ pairs).view("c8")[..., 0] * self._weights[:, None]

    def add_adjoint(self, shot: Record, residual: Array, gradient: Array) -> None:
        """Add to a gradient the adjoint of `weighted(born(·))`."""
        recorded = self._setup.geometry.of_shot(shot.number, shot.window.reached)
        weighted = self.weighted(shot, residual) * recorded
        gradient[..., shot.columns] += shot.taper * self.engine.adjoint(weighted)

    def fit(self, potentials: Share, source: Source) -> tuple[Fit, Products | None]:
        """The middle shot as recorded and as predicted, on every rank; and any `products`."""
        found, band = [], self._in_band
        batch = self.distribute(np.array([middle_shot(self._setup.geometry)]))
        lit = transferred(potentials, self._setup.grid, batch.grid, self._comm)
        for shot in batch.records:
            modelled, products = self.born(shot, lit, source.wavelet), None
            if self._multiples:
                weighted = [self.weighted(shot, each) for each in (modelled, shot.observed)]
                products = self.products(shot, lit, source, *weighted)
            both = shot.observed[band], modelled[band]
            found.append((Fit.of(self._setup, self.hz[band], shot.window, *both), products))
        return self._comm.bcast(found)[0]
