"""The data of the shots in one window of a synthetic line, by either engine."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.imaging.shared.unknowns import Scattering
from mpiseis.imaging.shared.windows import Window
from mpiseis.imaging.time.stepper import Discretisation
from mpiseis.modelling.earth import Earth
from mpiseis.modelling.engines import Acquisition, FrequencyModeller, ShotModeller
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.parallel import Comm
from mpiseis.signal import ramp
from mpiseis.survey import Geometry, Medium
from mpiseis.wave.mesh import GridLevels, Mesh
from mpiseis.wave.solver import Solver

WATER_WAVELENGTHS = 6  # of the shortest: the depth of the water-only model for the direct wave


class WindowModeller:
    """A window's part of the earth and its stations. Data are at the window's receivers.

    `bounce_gain` is the largest factor by which one surface bounce has amplified a wave.
    """

    def __init__(
        self,
        window: Window,
        earth: Earth,
        geometry: Geometry,
        hz: Array,
        settings: SyntheticSettings,
        levels: GridLevels,
        solver: Solver,
    ) -> None:
        self.window, self._settings, self._levels = window, settings, levels
        columns = window.columns(earth.true.grid)
        self._earth = Earth(earth.true.within(columns), earth.background.within(columns))
        self._x = geometry.receiver_x[window.reached]
        self.bounce_gain = 0.0
        self._water_velocity = earth.true.water_velocity
        shortest = self._water_velocity / levels.highest_hz
        grid, top = self._earth.true.grid, self._earth.true.velocity[:1]
        rows = int(WATER_WAVELENGTHS * shortest / grid.dz) + 2
        self._water = Medium(replace(grid, nz=rows), np.repeat(top, rows, axis=0))
        self._potentials = cache(self._potentials_on)

        # The upgoing field under a free surface comes from ∂p/∂z all along it.
        x, free = self._x, settings.surface == "free"
        separated = free and not settings.receiver_depth_m
        if separated:
            x = np.arange(grid.x0, grid.x[-1], shortest / 3)
        # Feedback needs a shot at every station that reflects the window's own shots back down.
        self._fired = window.receivers if settings.surface == "feedback" else window.shots
        depths = settings.source_depth_m, settings.receiver_depth_m
        self._acquisition = Acquisition(
            hz, geometry.source_x[self._fired], x, *depths, separated, free
        )
        self._modellers = [
            FrequencyModeller(medium, self._acquisition, levels.spacing, solver)
            for medium in (self._earth.true, self._water, self._earth.background)
        ]

    def at_frequency(self, hz: complex) -> Array:
        """(window's shot, receiver), for a source of unit spectrum."""
        settings, (full, water, smooth) = self._settings, self._modellers
        if settings.physics == "born":
            data = smooth.response(hz, self._potential)
        elif settings.receiver_depth_m:
            data = full.response(hz)
        else:
            data = self.upgoing(hz, full.response(hz) - water.response(hz))
        if settings.surface == "feedback":  # P = G·(Q − P·Δx), transposed
            bounce = settings.station_spacing_m * data
            if settings.physics == "born":
                bounce = self._unaliased(bounce, hz.real)
            self.bounce_gain = max(self.bounce_gain, np.abs(np.linalg.eigvals(bounce)).max())
            data = np.linalg.solve(np.eye(len(data)) + bounce, data)
        # A station that reaches no receiver has no traces, whether or not it was fired.
        rows = np.array(self.window.shots) - self._fired.start
        return data[np.clip(rows, 0, len(data) - 1)]

    def by_time(self, start: float, source: Array, comm: Comm) -> list[ShotModeller]:
        """Steppers for the earth and, unless the direct wave is wanted, for the water alone."""
        a, hz = self._acquisition, self._acquisition.hz.real
        spacing = self._levels.spacing(hz[-1])
        model = Discretisation.of(self._earth.true, spacing, hz, start, a.free_surface)
        thin = Discretisation.of(self._water, spacing, hz, start, a.free_surface)
        thin = replace(thin, step=model.step)  # so that errors cancel too
        models = [model] if self._settings.receiver_depth_m else [model, thin]
        return [ShotModeller(a, each, source, comm) for each in models]

    def upgoing(self, hz: complex, data: Array) -> Array:
        """The upgoing pressure at the receivers, if the data are ∂p/∂z along a free surface.

        Where p = 0, the up- and downgoing waves are opposite and ∂p/∂z = 2i·kz·U. A damped
        frequency keeps kz from zero. The dense line's ends are tapered, or they would diffract.
        """
        if not self._acquisition.gradient:
            return data
        dense_x, receiver_x, velocity = self._acquisition.receiver_x, self._x, self._water_velocity
        step, count = dense_x[1] - dense_x[0], scipy.fft.next_fast_len(8 * len(dense_x))
        kx = 2 * np.pi * np.fft.fftfreq(count, step)
        inverse = 0.5 / np.sqrt(kx**2 - (2 * np.pi * hz / velocity) ** 2)  # 1/(2i·kz), decaying
        inverse *= ramp(5 * (1 - np.abs(kx) * step / np.pi))  # no edge at Nyquist to ring
        nodes = (receiver_x - dense_x[0]) / step
        shifted = np.exp(-1j * np.outer(kx * step, nodes)) * inverse[:, None]
        margin = max(min(receiver_x[0] - dense_x[0], dense_x[-1] - receiver_x[-1]), step)
        taper = ramp(np.minimum(dense_x - dense_x[0], dense_x[-1] - dense_x) / (0.7 * margin))
        weights = scipy.fft.ifft(shifted, axis=0)[: len(dense_x)] * taper[:, None]
        return data @ weights.astype("c8")

    def _unaliased(self, bounce: Array, hz: float) -> Array:
        """Remove the waves that the stations alias.

        Born scattering returns grazing waves too strongly. They would leave the spread, but aliased
        they turn back, and grow with every bounce.
        """
        limit = 2 - 2 * hz * self._settings.station_spacing_m / self._water_velocity  # of Nyquist's
        lags = np.subtract.outer(np.arange(len(bounce)), np.arange(len(bounce)))
        return bounce if limit >= 1 else bounce @ (max(limit, 0) * np.sinc(limit * lags))

    def _potential(self, mesh: Mesh, omega: complex) -> Array:
        return omega**2 * self._potentials(mesh)[0] + self._potentials(mesh)[1]

    def _potentials_on(self, mesh: Mesh) -> Array:
        background = self._earth.background
        contrasts = self._earth.contrasts(self._settings.smoothing_m).astype("f4")
        potentials = Scattering.of(background, background.grid).forward(contrasts, range(2), 2)
        return self._levels.transfer(background.grid, mesh.grid).forward(potentials)
