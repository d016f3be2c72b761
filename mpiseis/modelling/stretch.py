"""The data of the shots in one window of a synthetic line, by either engine."""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from mpiseis.imaging.shared.unknowns import Scattering
from mpiseis.imaging.shared.windows import Window
from mpiseis.imaging.time.stepper import Discretisation
from mpiseis.modelling.acquisition import Acquisition, upgoing_matrix, water_only
from mpiseis.modelling.by_frequency import Modeller
from mpiseis.modelling.by_time import ShotModeller
from mpiseis.modelling.earth import Earth
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.parallel import Comm
from mpiseis.survey import Array, Geometry
from mpiseis.wave.mesh import GridLevels, Mesh
from mpiseis.wave.solver import Solver


class Stretch:
    """A window's part of the earth and its stations. Data are at the window's receivers.

    `bounce_gain` is the most that Born scattering has returned of what it received.
    """

    def __init__(
        self,
        window: Window,
        earth: Earth,
        geometry: Geometry,
        hz: Array,
        settings: SyntheticSettings,
        ladder: GridLevels,
        solver: Solver,
    ) -> None:
        self.window, self._settings, self._ladder, self._solver = window, settings, ladder, solver
        self._earth = Earth(window.medium(earth.true), window.medium(earth.background))
        self._x, self.bounce_gain = geometry.receiver_x[window.reached], 0.0
        self._water_velocity = earth.true.water_velocity
        shortest = self._water_velocity / ladder.highest_hz
        self._water = water_only(self._earth.true, shortest)
        self._potentials = cache(self._potentials_on)

        # The upgoing field under a free surface comes from ∂p/∂z all along it.
        x, free = self._x, settings.surface == "free"
        separated = free and not settings.receiver_depth_m
        if separated:
            grid = self._earth.true.grid
            x = np.arange(grid.x0, grid.x[-1], shortest / 3)
        # Feedback needs a shot at every station that reflects the window's own shots back down.
        self._fired = window.receivers if settings.surface == "feedback" else window.shots
        depths = settings.source_depth_m, settings.receiver_depth_m
        self._acquisition = Acquisition(
            hz, geometry.source_x[self._fired], x, *depths, separated, free
        )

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
        return self._own_rows(data)

    def by_time(self, start: float, source: Array, comm: Comm) -> list[ShotModeller]:
        """Steppers for the earth and, unless the direct wave is wanted, for the water alone."""
        a, hz = self._acquisition, self._acquisition.hz.real
        spacing = self._ladder.spacing(hz[-1])
        model = Discretisation.of(self._earth.true, spacing, hz, start, a.free_surface)
        thin = Discretisation.of(self._water, spacing, hz, start, a.free_surface)
        thin = replace(thin, step=model.step, steps=model.steps)  # so that errors cancel too
        models = [model] if self._settings.receiver_depth_m else [model, thin]
        return [ShotModeller(a, each, source, comm) for each in models]

    def upgoing(self, hz: complex, data: Array) -> Array:
        if not self._acquisition.gradient:
            return data
        dense = self._acquisition.receiver_x
        return data @ upgoing_matrix(hz, dense, self._x, self._water_velocity)

    def _unaliased(self, bounce: Array, hz: float) -> Array:
        """Without the waves that the stations alias.

        Born scattering returns grazing waves too strongly. They would leave the spread, but aliased
        they turn back, and grow with every bounce.
        """
        limit = 2 - 2 * hz * self._settings.station_spacing_m / self._water_velocity  # of Nyquist's
        lags = np.subtract.outer(*2 * [np.arange(len(bounce))])
        return bounce if limit >= 1 else bounce @ (max(limit, 0) * np.sinc(limit * lags))

    def _own_rows(self, data: Array) -> Array:
        """A station that reaches no receiver has no traces, whether or not it was fired."""
        rows = np.array(self.window.shots) - self._fired.start
        return data[np.clip(rows, 0, len(data) - 1)]

    @cached_property
    def _modellers(self) -> list[Modeller]:
        make = partial(
            Modeller,
            acquisition=self._acquisition,
            spacing=self._ladder.spacing,
            solver=self._solver,
        )
        return [make(medium) for medium in (self._earth.true, self._water, self._earth.background)]

    def _potential(self, mesh: Mesh, omega: complex) -> Array:
        return omega**2 * self._potentials(mesh)[0] + self._potentials(mesh)[1]

    def _potentials_on(self, mesh: Mesh) -> Array:
        background = self._earth.background
        contrasts = self._earth.contrasts(self._settings.smoothing_m).astype("f4")
        potentials = Scattering.of(background, background.grid).forward(contrasts, range(2), 2)
        return self._ladder.transfer(background.grid, mesh.grid).forward(potentials)
