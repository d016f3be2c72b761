"""A synthetic line from an earth model and the job's [synthetic] table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from mpiseis.common import (
    Array,
    Finding,
    InputError,
    Monitor,
    Plan,
    Store,
    WithFindings,
    brief,
    doubt,
)
from mpiseis.common.cost import shared
from mpiseis.imaging.shared.windows import Aperture
from mpiseis.imaging.time.stepper import COURANT, DEVITO_BYTES, DEVITO_WORK, STEP_WORK, load_devito
from mpiseis.modelling.earth import Earth, built_in
from mpiseis.modelling.engines import SHOTS_AT_ONCE
from mpiseis.modelling.settings import MAX_HZ_RATIO, SyntheticSettings, source_wavelet
from mpiseis.modelling.window import WindowModeller
from mpiseis.parallel import Comm, allreduce_max, allreduce_sum, block
from mpiseis.parallel.exchange import Transpose
from mpiseis.signal import ramp
from mpiseis.signal.seabed import water_depth
from mpiseis.survey import FEWEST_SAMPLES, Geometry, Line, Medium, TimeAxis, Wavelet
from mpiseis.wave.mesh import GridLevels, mesh_grid
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import (
    FACTORIZING_BYTES,
    Solver,
    factor_bytes,
    factorization_work,
    solve_work,
)

PERIOD = 1.2  # the modelled time over the record's: the rest takes the ringing at its end
EDGE_SHARE = 0.1  # of the band: the taper at its top, which would otherwise ring
WATER_WORK = 1.3  # times the earth's own: the direct wave is modelled too, in a thin layer
WRAP_AROUND = 0.05  # what damping leaves of events that come a whole period late
# More grid points a wavelength for sharp interfaces, which the Helmholtz stencil meets at second
# order and the time stepper at eighth. Either then reflects a seabed to within about 4%.
SHARP_REFINEMENT = {"frequency": 2.5, "time": 1.25}


@dataclass(frozen=True, eq=False)
class Synthetic(WithFindings):
    """A modelled line, with the true wavelet, model and image to compare results with.

    Attributes
    ----------
    line
        This rank's shots. All else is the same on every rank.
    wavelet
        The source.
    true, background
        The earth that was modelled, and its smooth version to image in.
    image
        (nz, nx) in s²/m²: what `Image.image` should be.
    findings, warnings
        The findings that led to this result, and the texts of the warnings among them.
    """

    line: Line
    wavelet: Wavelet
    true: Medium
    background: Medium
    image: Array
    findings: tuple[Finding, ...] = ()

    __repr__ = brief


def simulate(
    settings: SyntheticSettings,
    medium: Medium | None,
    solver: SolverSettings,
    store: Store,
    comm: Comm,
    monitor: Monitor,
) -> Synthetic:
    """Model a line over a true medium, or else over the built-in one that the settings name."""
    if settings.engine == "time":
        load_devito()
    true = medium or built_in(settings.earth or "layered", settings)
    simulation = Simulation(Earth.smoothed(true, settings.smoothing_m), settings, solver, store)
    monitor.begin(simulation.plan)
    return simulation.run(comm, monitor)


def stations(earth: Earth, settings: SyntheticSettings) -> Geometry:
    x, spread = earth.true.grid.x, settings.station_spacing_m * (settings.stations - 1)
    if spread > x[-1] - x[0]:
        raise InputError(
            f"{settings.stations} stations {settings.station_spacing_m:g} m apart span "
            f"{spread:g} m, but the model is {x[-1] - x[0]:g} m wide. "
            "Lower synthetic.stations or station_spacing_m, or raise synthetic.width_m."
        )
    geometry = Geometry.fixed_spread(
        (x[0] + x[-1] + np.linspace(-spread, spread, settings.stations)) / 2
    )
    if settings.offsets_m is None:
        return geometry
    low, high = settings.offsets_m
    kept = (geometry.offsets >= low - 1e-6) & (geometry.offsets <= high + 1e-6)
    if not kept.any():
        raise InputError(f"No offset lies within synthetic.offsets_m; the largest is {spread:g} m.")
    return replace(geometry, recorded=kept)


class Simulation:
    """The frequencies, wavelet and acquisition of a synthetic line, and its modelling."""

    def __init__(
        self, earth: Earth, settings: SyntheticSettings, solver: SolverSettings, store: Store
    ) -> None:
        self.earth, self.settings, self._solver, self._store = earth, settings, solver, store
        depth = float(earth.true.grid.z[-1])
        if max(settings.source_depth_m, settings.receiver_depth_m) >= depth:
            raise InputError(
                "synthetic.source_depth_m and synthetic.receiver_depth_m must be above the "
                f"model's bottom, at {depth:g} m."
            )
        self.geometry, self.wavelet = stations(earth, settings), source_wavelet(settings)
        self.time = TimeAxis(
            max(round(settings.duration_s / settings.interval_s), FEWEST_SAMPLES),
            settings.interval_s,
        )
        highest = MAX_HZ_RATIO * settings.peak_hz
        if highest > self.time.nyquist:
            raise InputError(
                f"A {settings.peak_hz:g} Hz wavelet reaches {highest:g} Hz, above Nyquist. Set "
                f"synthetic.interval_s to {0.5 / highest:.4f} or less, or lower synthetic.peak_hz."
            )
        self._start = min(self.wavelet.time[0], 0.0)
        period = PERIOD * (self.time.duration - self._start)
        self.hz = (
            np.arange(int(highest * period) + 1) + 1j * np.log(WRAP_AROUND) / (2 * np.pi)
        ) / period
        if settings.physics == "full":
            points = SHARP_REFINEMENT[settings.engine] * solver.points_per_wavelength
            self._solver = solver.model_copy(update={"points_per_wavelength": points})
        slowest, clearance = float(earth.true.velocity.min()), float(water_depth(earth.true).min())
        self._levels = GridLevels(earth.true.grid, slowest, highest, self._solver, clearance)
        self._spread = self.geometry.spread()
        wavelength = earth.true.water_velocity / settings.peak_hz
        self._windows = Aperture.of(self.geometry, depth, wavelength, solver.aperture_m).windows()
        if len(self._windows) == 1:  # nothing is gained by leaving any of the earth out
            self._windows = (replace(self._windows[0], width=np.inf),)
        if settings.surface == "feedback":  # multiples bounce beyond the cable too
            self._windows = tuple(window.filled(self.geometry) for window in self._windows)

    def plan(self, ranks: int) -> Plan:
        settings, shots, count = self.settings, self.settings.stations, len(self.hz)
        model = self._windows[0].grid(self.earth.true.grid)
        grids = (mesh_grid(model, self._levels.spacing(f)) for f in self.hz.real)
        nodes, traces = np.array([grid.nz * grid.nx for grid in grids]), shots * self._spread.width
        memory = 100.0 * self.earth.true.velocity.size
        if settings.engine == "time":
            step = COURANT * self._levels.spacing(self.hz[-1].real) / self.earth.true.velocity.max()
            steps = 1 / (step * self.hz[1].real)
            work = DEVITO_WORK + WATER_WORK * shots / ranks * nodes[-1] * STEP_WORK * steps
            memory += DEVITO_BYTES + 100 * nodes[-1]
            solves, tasks = 2 * shots, (shots, "shots")
        else:
            making = len(self._windows) * factorization_work(nodes, self._solver)
            solving = 1.5 * solve_work(nodes, np.array(shots), self._solver)
            work = WATER_WORK * (making + solving).sum() / ranks
            memory += float(factor_bytes(nodes[-1], self._solver))
            memory += nodes[-1] * (FACTORIZING_BYTES + 16 * SHOTS_AT_ONCE)
            solves, tasks = 2 * shots * count, (count, "frequencies")
        arrays = traces / ranks * (4 * self.time.samples + 8 * count)
        disk = 4e6 + 4 * traces * (self.time.samples + 60) + 40 * self.earth.true.velocity.size
        partition = (shared(*tasks, ranks),)
        plan = Plan.stored(
            partition, float(memory), arrays, self._store, float(work), tasks[0], disk
        )
        return replace(plan, solves=solves)

    def run(self, comm: Comm, monitor: Monitor) -> Synthetic:
        settings, shots = self.settings, block(self.settings.stations, comm)
        shape = shots.stop - shots.start, self._spread.width, self.time.samples
        line = Line(self.geometry, self.time, shots, self._store.zeros(shape), self._store)
        weights = np.where(self.hz.real > 0, 2, 1) * (self.hz[1] - self.hz[0]).real
        weights = weights * ramp((1 - self.hz.real / self.hz[-1].real) / EDGE_SHARE)
        inverse = np.exp(2j * np.pi * np.outer(self.hz, self.time.times)) * weights[:, None]
        inverse, recorded = inverse.astype("c8"), line.recorded[shots, :, None]
        model = self._by_time if settings.engine == "time" else self._by_frequency
        for some, spectra in model(comm, monitor):  # (frequency, shot, channel) of own shots
            line.traces[some] = (spectra.transpose(1, 2, 0) @ inverse).real * recorded[some]
        if settings.noise_db is not None:
            self._add_noise(line, settings.noise_db, comm)
        image = self.earth.contrasts(settings.smoothing_m)[0]
        return Synthetic(line, self.wavelet, self.earth.true, self.earth.background, image)

    def _add_noise(self, line: Line, decibels: float, comm: Comm) -> None:
        """Add noise that is white within the band. It is seeded by shot, so ranks do not matter."""
        energy = sum(float(np.square(gather).sum(dtype=float)) for _, gather in line.gathers())
        power = allreduce_sum(float(energy), comm) / (line.recorded.sum() * self.time.samples)
        kept = np.fft.rfftfreq(self.time.samples, self.time.interval) <= self.hz[-1].real
        size = np.sqrt(power / 10 ** (decibels / 10) / kept.mean())
        for shot, gather in line.gathers():
            white = np.random.default_rng([self.settings.seed, shot]).standard_normal(gather.shape)
            noise = np.fft.irfft(np.fft.rfft(white) * kept, self.time.samples)
            gather += size * line.recorded[shot, :, None] * noise

    def _modellers(self, solver: Solver) -> list[WindowModeller]:
        shared_by_all = self.earth, self.geometry, self.hz, self.settings, self._levels, solver
        return [WindowModeller(window, *shared_by_all) for window in self._windows]

    def _to_channels(self, data: Array, shots: range, modeller: WindowModeller) -> Array:
        """From (..., shot, window's receiver) to (..., shot, channel). Others are unrecorded."""
        receivers = self._spread.receivers[shots] - modeller.window.receivers.start
        return data[..., np.arange(len(shots))[:, None], np.clip(receivers, 0, data.shape[-1] - 1)]

    def _by_frequency(self, comm: Comm, monitor: Monitor) -> Iterator[tuple[slice, Array]]:
        """Model by frequency. They are dealt out to the ranks in turn, as high ones cost more."""
        solver = Solver(self._solver)
        solver.announce(monitor)
        modellers = self._modellers(solver)
        count, shape, store = len(self.hz), self._spread.shape, self._store
        own, rounds = self.hz[comm.rank :: comm.size], -(-count // comm.size)
        matrices = store.empty((len(own), *shape), "c8")
        for turn in range(rounds):
            if turn < len(own):
                matrices[turn] = self._at_frequency(complex(own[turn]), modellers)
                store.release()
            monitor.step("Modelling", turn + 1, rounds)
        order = np.argsort(np.argsort(np.arange(count) % comm.size, kind="stable"))
        for shots, spectra in Transpose((count, *shape), "c8", comm, store).to_shots(matrices):
            yield shots, spectra[order]
        gain = allreduce_max(float(max(modeller.bounce_gain for modeller in modellers)), comm)
        if self.settings.physics == "born" and gain > 1:
            text = (
                "At wide angles Born scattering reflects more than it receives, so the multiples "
                "grow with each bounce, which is unphysical."
            )
            advice = "Lower synthetic.smoothing_m, or use fewer stations."
            monitor.report(doubt("growing-multiples", text, advice))

    def _at_frequency(self, hz: complex, modellers: list[WindowModeller]) -> Array:
        data = np.zeros(self._spread.shape, complex)
        for modeller in modellers:
            shots = modeller.window.shots
            data[shots] = self._to_channels(modeller.at_frequency(hz), shots, modeller)
        return data * self.wavelet.spectrum(np.array([hz]))

    def _by_time(self, comm: Comm, monitor: Monitor) -> Iterator[tuple[slice, Array]]:
        """Model by time stepping. The ranks share the shots."""
        hz, count = self.hz.real, self.settings.stations
        source = self.wavelet.spectrum(hz) * np.where(hz > 0, 1, 0.5)
        source *= ramp((1 - hz / hz[-1]) / EDGE_SHARE)
        own, rounds = range(count)[block(count, comm)], -(-count // comm.size)
        modellers, done = self._modellers(Solver(self._solver)), 0
        steppers = modellers[0].by_time(self._start, source, comm)  # which all ranks compile for
        for modeller in modellers:
            shots = modeller.window.shots
            shots = range(max(shots.start, own.start), min(shots.stop, own.stop))
            if not shots:
                continue
            if modeller is not modellers[0]:
                steppers = modeller.by_time(self._start, source, MPI.COMM_SELF)
            data = []
            for x in self.geometry.source_x[shots]:
                full, *water = (stepper.response(x) for stepper in steppers)
                data.append(full - sum(water))
                monitor.step("Modelling", done := done + 1, rounds)
            upgoing = np.array([*map(modeller.upgoing, self.hz, np.swapaxes(data, 0, 1))])
            rows = slice(shots.start - own.start, shots.stop - own.start)
            yield rows, self._to_channels(upgoing, shots, modeller).astype("c8")
        for turn in range(done, rounds):  # every rank must report as often
            monitor.step("Modelling", turn + 1, rounds)
