"""A synthetic line from an earth model and the job's [synthetic] table."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.helmholtz.mesh import Ladder, Mesh, mesh_grid
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.helmholtz.solver import (
    FACTORIZING_BYTES,
    Solver,
    factor_bytes,
    factorization_work,
    solve_work,
)
from mpiseis.imaging.shared.scattering import Scattering
from mpiseis.imaging.time.engine import Discretisation
from mpiseis.imaging.time.stepper import COURANT, DEVITO_BYTES, DEVITO_WORK, STEP_WORK
from mpiseis.measure.water import water_depth
from mpiseis.parallel import Comm, block, largest, total
from mpiseis.progress.monitor import Monitor
from mpiseis.progress.plan import PROGRAM_BYTES, Plan, shared
from mpiseis.survey import Array, Geometry, Line, Medium, TimeAxis, Wavelet
from mpiseis.synthetic.acquisition import Acquisition, upgoing_matrix, water_only
from mpiseis.synthetic.by_frequency import SHOTS_AT_ONCE, Modeller, over_frequencies
from mpiseis.synthetic.by_time import ShotModeller
from mpiseis.synthetic.earth import Earth
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.transforms.sinc import ramp

HIGHEST = 2.9  # times the peak frequency, where a Ricker's spectrum is down to 0.5%
ONSET_PERIODS = 2.0  # of the peak frequency: how long before its peak the wavelet starts
PERIOD = 1.2  # the modelled time over the record's: the rest takes the ringing at its end
WRAP_AROUND = 0.05  # what damping leaves of events that come a whole period late
# More grid points a wavelength for sharp interfaces, which the Helmholtz stencil meets at second
# order and the time stepper at eighth. Either then reflects a seabed to within about 4%.
SHARP_REFINEMENT = {"frequency": 2.5, "time": 1.25}


@dataclass(frozen=True, eq=False)
class Synthetic:
    """A modelled line, with the truths that imaging it over `background` should return."""

    line: Line
    wavelet: Wavelet
    true: Medium
    background: Medium
    image: Array


def source_wavelet(settings: SyntheticSettings) -> Wavelet:
    """A Ricker wavelet with the chosen phase rotation and bubble."""
    period, interval = 1 / settings.peak_hz, settings.interval_s
    reach = round(ONSET_PERIODS * period / interval)
    steps = np.arange(-reach, reach + (round(period / interval) if settings.bubble else 0) + 1)
    time = interval * (round(settings.delay_s / interval) + steps)
    hz = np.linspace(0, 5 * settings.peak_hz, 400)
    spectrum = Wavelet.ricker(settings.peak_hz, settings.delay_s, period / 16).spectrum(hz)
    spectrum *= np.exp(1j * np.radians(settings.phase_deg))
    spectrum *= 1 + settings.bubble * np.exp(-2j * np.pi * hz * period)
    return Wavelet(time, 2 * hz[1] * (np.exp(2j * np.pi * np.outer(time, hz)) @ spectrum).real)


def stations(earth: Earth, settings: SyntheticSettings) -> Geometry:
    x, spread = earth.true.grid.x, settings.station_spacing_m * (settings.stations - 1)
    if spread > x[-1] - x[0]:
        raise InputError(
            f"{settings.stations} stations {settings.station_spacing_m:g} m apart span "
            f"{spread:g} m, but the model is {x[-1] - x[0]:g} m wide. "
            "Lower synthetic.stations or widen the model."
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

    def __init__(self, earth: Earth, settings: SyntheticSettings, solver: SolverSettings) -> None:
        self.earth, self.settings, self._solver = earth, settings, solver
        self.geometry, self.wavelet = stations(earth, settings), source_wavelet(settings)
        self.time = TimeAxis(
            max(round(settings.duration_s / settings.interval_s), 8), settings.interval_s
        )
        highest = HIGHEST * settings.peak_hz
        if highest > self.time.nyquist:
            raise InputError(
                f"A {settings.peak_hz:g} Hz wavelet reaches {highest:g} Hz, past Nyquist. Set "
                f"synthetic.interval_s to {0.5 / highest:.4f} or less, or lower synthetic.peak_hz."
            )
        self._start = min(self.wavelet.time[0], 0.0)
        period = PERIOD * (self.time.duration - self._start)
        self.hz = (
            np.arange(int(highest * period) + 1) + 1j * np.log(WRAP_AROUND) / (2 * np.pi)
        ) / period
        self._water_velocity = float(earth.true.velocity[0].mean())
        if settings.physics == "full":
            points = SHARP_REFINEMENT[settings.engine] * solver.points_per_wavelength
            self._solver = solver.model_copy(update={"points_per_wavelength": points})
        self._ladder = Ladder(
            earth.true, highest, self._solver, float(water_depth(earth.true).min())
        )

        # The upgoing field under a free surface comes from ∂p/∂z all along it.
        x, free = self.geometry.receiver_x, settings.surface == "free"
        self._separated = free and not settings.receiver_depth_m
        if self._separated:
            ends = earth.true.grid.x[[0, -1]]
            x = np.arange(ends[0], ends[1], self._water_velocity / highest / 3)
        depths = settings.source_depth_m, settings.receiver_depth_m
        self._acquisition = Acquisition(
            self.hz, self.geometry.source_x, x, *depths, self._separated, free
        )
        self._water = water_only(earth.true, self._water_velocity / highest)

    def plan(self, ranks: int) -> Plan:
        settings, shots = self.settings, self.settings.stations
        grids = (mesh_grid(self.earth.true.grid, self._ladder.spacing(f)) for f in self.hz.real)
        nodes, count = np.array([grid.nz * grid.nx for grid in grids]), len(self.hz)
        cubes = (
            shots
            / ranks
            * (12 * shots * self.time.samples + 24 * count * len(self._acquisition.receiver_x))
        )
        memory = PROGRAM_BYTES + cubes + 100 * self.earth.true.velocity.size
        if settings.engine == "time":
            step = COURANT * self._ladder.spacing(self.hz[-1].real) / self.earth.true.velocity.max()
            work = DEVITO_WORK + 1.3 * shots / ranks * nodes[-1] * STEP_WORK / (
                step * self.hz[1].real
            )
            memory, solves, tasks = (
                memory + DEVITO_BYTES + 100 * nodes[-1],
                2 * shots,
                (shots, "shots"),
            )
        else:
            solving = 1.5 * solve_work(nodes, np.array(shots), self._solver)
            work = 1.3 * (factorization_work(nodes, self._solver) + solving).sum() / ranks
            memory += factor_bytes(nodes[-1], self._solver) + nodes[-1] * (
                FACTORIZING_BYTES + 16 * SHOTS_AT_ONCE
            )
            solves, tasks = 2 * shots * count, (count, "frequencies")
        disk = 4e6 + 4 * shots**2 * (self.time.samples + 60) + 40 * self.earth.true.velocity.size
        return Plan(
            (shared(*tasks, ranks),),
            solves,
            float(memory),
            float(memory),
            float(work),
            tasks[0],
            disk,
        )

    def run(self, comm: Comm, monitor: Monitor) -> Synthetic:
        settings, shots = self.settings, block(self.settings.stations, comm)
        model = self._by_time if settings.engine == "time" else self._by_frequency
        spectra = model(comm, monitor)
        spectra *= ramp((1 - self.hz.real / self.hz[-1].real) / 0.1)[:, None, None]
        weights = np.where(self.hz.real > 0, 2, 1) * (self.hz[1] - self.hz[0]).real
        inverse = (
            np.exp(2j * np.pi * np.outer(self.hz, self.time.times)) * weights[:, None]
        ).astype("c8")
        traces = np.empty((*spectra.shape[1:], self.time.samples), "f4")
        for shot, gather in enumerate(traces):
            gather[:] = (spectra[:, shot].T @ inverse).real
        recorded = self.geometry.recorded[shots, :, None]
        traces *= recorded
        if settings.noise_db is not None:
            power = total(float(np.square(traces).sum(dtype=float)), comm)
            power /= self.geometry.recorded.sum() * self.time.samples
            traces += (
                recorded * self._noise(shots) * np.sqrt(power / 10 ** (settings.noise_db / 10))
            )
        line, contrasts = (
            Line(self.geometry, self.time, shots, traces),
            self.earth.contrasts(settings.smoothing_m),
        )
        return Synthetic(line, self.wavelet, self.earth.true, self.earth.background, contrasts[0])

    def _noise(self, shots: slice) -> Array:
        """Unit-variance noise over the band, seeded by shot so that ranks do not matter."""
        shape = self.settings.stations, self.time.samples
        kept = np.fft.rfftfreq(shape[1], self.time.interval) <= self.hz[-1].real
        noise = np.empty((shots.stop - shots.start, *shape), "f4")
        for shot, gather in enumerate(noise, shots.start):
            white = np.random.default_rng([self.settings.seed, shot]).standard_normal(shape)
            gather[:] = np.fft.irfft(np.fft.rfft(white) * kept, shape[1]) / np.sqrt(kept.mean())
        return noise

    def _upgoing(self, hz: complex, data: Array) -> Array:
        if not self._separated:
            return data
        dense, wanted = self._acquisition.receiver_x, self.geometry.receiver_x
        return data @ upgoing_matrix(hz, dense, wanted, self._water_velocity)

    def _by_frequency(self, comm: Comm, monitor: Monitor) -> Array:
        settings, earth, solver = self.settings, self.earth, Solver(self._solver)
        solver.announce(monitor)
        modeller = partial(
            Modeller, acquisition=self._acquisition, spacing=self._ladder.spacing, solver=solver
        )
        full, water, smooth = (
            modeller(earth.true),
            modeller(self._water),
            modeller(earth.background),
        )

        @cache
        def potentials(mesh: Mesh) -> Array:
            return self._ladder.transfer(earth.background.grid, mesh.grid).forward(born_potentials)

        if settings.physics == "born":
            contrasts = earth.contrasts(settings.smoothing_m).astype("f4")
            born_potentials = Scattering(earth.background, earth.background.grid).forward(
                contrasts, range(2), 2
            )

        gains = [0.0]  # of one bounce, at its worst

        def matrix(hz: complex) -> Array:
            if settings.physics == "born":
                data = smooth.response(
                    hz, lambda mesh, omega: omega**2 * potentials(mesh)[0] + potentials(mesh)[1]
                )
            elif settings.receiver_depth_m:
                data = full.response(hz)
            else:
                data = self._upgoing(hz, full.response(hz) - water.response(hz))
            if settings.surface == "feedback":  # P = G·(Q − P·Δx), transposed
                gains.append(settings.station_spacing_m * np.abs(np.linalg.eigvals(data)).max())
                data = np.linalg.solve(np.eye(len(data)) + settings.station_spacing_m * data, data)
            return data * self.wavelet.spectrum(np.array([hz]))

        spectra = over_frequencies(matrix, self.hz, self.geometry.shape, comm, monitor)
        if settings.physics == "born" and largest(float(max(gains)), comm) > 1:
            monitor.warn(
                "At wide angles Born scattering reflects more than it receives, so the multiples "
                "grow as no earth's would. Lower synthetic.smoothing_m, or use fewer stations."
            )
        return spectra

    def _by_time(self, comm: Comm, monitor: Monitor) -> Array:
        a, hz = self._acquisition, self.hz.real
        source = self.wavelet.spectrum(hz) * np.where(hz > 0, 1, 0.5)
        source *= ramp((1 - hz / hz[-1]) / 0.1)
        model = Discretisation.of(
            self.earth.true, self._ladder.spacing(hz[-1]), hz, self._start, a.free_surface
        )
        thin = Discretisation.of(self._water, model.grid.dz, hz, self._start, a.free_surface)
        thin = replace(thin, step=model.step, steps=model.steps)  # so that errors cancel too
        full, water = (ShotModeller(a, m, source, comm) for m in (model, thin))
        own = a.source_x[block(len(a.source_x), comm)]
        data = np.empty((len(hz), len(own), len(a.receiver_x)), np.complex64)
        for turn in range(rounds := -(-len(a.source_x) // comm.size)):
            if turn < len(own):
                data[:, turn] = full.response(own[turn])
                if not self.settings.receiver_depth_m:
                    data[:, turn] -= water.response(own[turn])
            monitor.step("Modelling", turn + 1, rounds)
        return np.array([self._upgoing(f, matrix) for f, matrix in zip(self.hz, data, strict=True)])
