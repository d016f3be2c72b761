"""Devito operators for (m/ρ)·∂²p/∂t² − ∇·(∇p/ρ) = s, with perfectly matched layers.

The layers are those of Grote and Sim (2010), on staggered eighth-order differences. The scheme
is time-invariant and symmetric, so its exact adjoint is the same scheme run backwards.

The background field is stored only every few steps, as often as its band needs. Born sources act
at those steps alone; the aliases that this adds lie above the band, where the caller discards them.
"""

from types import ModuleType
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401  Devito must find MPI started, or it keeps it from starting

from mpiseis.common.errors import InputError
from mpiseis.survey import Array, Grid

STAGGERED = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)  # Taylor's, for d/dx at a half node
REACH = 2 * len(STAGGERED) - 1  # nodes that one step looks to either side
COURANT = 0.97 / (np.sqrt(2) * np.abs(STAGGERED).sum())  # just inside the stability limit
LAYER_CELLS = 12
LAYER_DECAY = 20.0  # waves return weakened by exp(−20·cos θ)

# Costs for plans, as measured, with work in the unit of `Plan`.
DEVITO_BYTES, DEVITO_WORK = 40e6, 5e11  # importing it, and building the operators
STEP_WORK = 250  # a node


def load_devito() -> ModuleType:
    try:
        import devito
    except ImportError:
        raise InputError(
            "The time-domain engine needs Devito and a C compiler. Run `make setup`, or "
            '`pip install ".[devito]"` in the mpiseis checkout.'
        ) from None
    devito.configuration["log-level"] = "ERROR"
    devito.configuration["mpi"] = False  # whatever DEVITO_MPI says: each rank has its own shots
    return devito


class Stepper:
    """The fields of one grid, and the three operators on them. Arrays are (time, z, x) float32.

    Sources are `line[time, x]·down[z]` in units of h²·s, and `record[time, x]` is the field read
    with the weights `reading` over the top rows. Under a free surface, the rows above z = 0 mirror
    those below with the opposite sign.
    """

    def __init__(
        self,
        grid: Grid,
        slowness2: Array,
        density: Array,
        step: float,
        steps: int,
        reading: Array,
        free_surface: bool = False,
    ) -> None:
        self._dv = dv = load_devito()
        self.steps, self._step, self._reading = steps, step, reading
        self._grid = dv.Grid(grid.shape, dtype=np.float32)
        self._surface = round(-grid.z0 / grid.dz) if free_surface else None
        z, x = self._grid.dimensions
        time = self._grid.time_dim
        self._p = dv.TimeFunction(name="p", grid=self._grid, time_order=2, space_order=4)
        self._flux = [self._field(name) for name in ("fz", "fx")]
        self._memory = [self._field(name) for name in ("mz", "mx")]
        self._inertia, *self._buoyancy = (self._field(name) for name in ("c", "bz", "bx"))
        self._damping = [
            [self._axis(f"s{d.name}{half}", d, n) for half in (0, 1)]
            for d, n in ((z, grid.nz), (x, grid.nx))
        ]
        self._spacing = grid.dz
        self.set_medium(slowness2, density)
        self.down = self._axis("down", z, grid.nz)
        self.line, self.record = (
            dv.TimeFunction(
                name=name, grid=self._grid, dimensions=(time, x), shape=(steps, grid.nx),
                save=steps, space_order=0, time_order=0,
            )
            for name in ("line", "record")
        )  # fmt: skip

    def set_medium(self, slowness2: Array, density: Array) -> None:
        """Step in another medium on the same grid, with the operators that are already built."""
        ratio, edged = self._step / self._spacing, np.pad(density, ((0, 1), (0, 1)), mode="edge")
        self._inertia.data[:] = ratio**2 * density / slowness2
        for buoyancy, beside in zip(self._buoyancy, (edged[1:, :-1], edged[:-1, 1:]), strict=True):
            buoyancy.data[:] = 2 / (density + beside)
        rate = 0.75 * LAYER_DECAY * ratio / (LAYER_CELLS * np.sqrt(slowness2.min()))
        top = np.sqrt(slowness2.min() / slowness2[0].min()) if self._surface is None else 0.0
        for axes, count, first in zip(self._damping, slowness2.shape, (top, 1.0), strict=True):
            for half, axis in enumerate(axes):
                axis.data[:] = rate * _layers(count, half / 2, first)

    def _field(self, name: str) -> Any:
        return self._dv.Function(name=name, grid=self._grid, space_order=4)

    def _axis(self, name: str, dimension: Any, count: int) -> Any:
        return self._dv.Function(
            name=name, grid=self._grid, dimensions=(dimension,), shape=(count,), space_order=0
        )

    def _equations(self, ahead: Any, behind: Any, source: Any) -> list[Any]:
        """One step from `behind` and p to `ahead`. Damping is σ·Δt/2, by the trapezoidal rule."""
        eq, p, dimensions = self._dv.Eq, self._p, self._grid.dimensions
        (sz, sz_half), (sx, sx_half) = self._damping
        equations, divergence = [], source

        def difference(field: Any, d: Any, centre: int) -> Any:
            def at(shift: int) -> Any:
                return field.subs(d, d + (centre + shift) * d.spacing)

            return sum(c * (at(k + 1) - at(-k)) for k, c in enumerate(STAGGERED))

        for d, flux, memory, buoyancy, own, other in zip(
            dimensions, self._flux, self._memory, self._buoyancy, (sz_half, sx_half), (sx, sz),
            strict=True,
        ):  # fmt: skip
            gradient = buoyancy * difference(p, d, 0)
            equations += [
                eq(flux, ((1 + other) * gradient + memory) / (1 + own)),
                eq(memory, memory + 2 * (other * gradient - own * flux)),
            ]
            divergence += difference(flux, d, -1)
        decay, square = sz + sx, sz * sx
        new = self._inertia * divergence + 2 * (1 - square) * p - (1 - decay + square) * behind
        return [*equations, eq(ahead, new / (1 + decay + square))]

    def _finish(self, name: str, equations: list[Any], recording: bool) -> Any:
        dv, p, t, x = self._dv, self._p, self._grid.stepping_dim, self._grid.dimensions[1]
        if self._surface is not None:
            row = self._surface
            equations += [
                dv.Eq(p[t + 1, row - k, x], -p[t + 1, row + k, x]) for k in range(1, REACH + 1)
            ]
        if recording:
            rows = np.flatnonzero(np.abs(self._reading) > 1e-7 * np.abs(self._reading).max())
            read = sum(float(self._reading[row]) * p[t, int(row), x] for row in rows)
            equations.append(dv.Eq(self.record, read))
        return dv.Operator(equations, name=name, language="C")

    def modelling(self) -> Any:
        """The operator from `line` to `record`."""
        p = self._p
        return self._finish(
            "model", self._equations(p.forward, p.backward, self.line * self.down), True
        )

    def scattering(self, stride: int, planes: int) -> tuple[list[Any], Any, Any, Any]:
        """The potentials, then the background, Born and adjoint operators.

        The background stores −Δt²·∂²p/∂t², and with two planes p too, every `stride` steps. Born
        scatters those by the potentials into `record`. The adjoint correlates them with the field
        of `line` run backwards, and adds that to the potentials.
        """
        dv, p = self._dv, self._p
        every = dv.ConditionalDimension("every", parent=self._grid.time_dim, factor=stride)
        count = -(-self.steps // stride)
        stored = [
            dv.TimeFunction(
                name=name, grid=self._grid, time_dim=every, save=count, space_order=0, time_order=0
            )
            for name in ("bend", "level")[:planes]
        ]
        potentials = [self._field(name) for name in ("va", "vb")[:planes]]
        pairs = list(zip(potentials, stored, strict=True))
        surface = self.line * self.down
        keep = [
            dv.Eq(s, v) for s, v in zip(stored, (2 * p - p.forward - p.backward, p), strict=False)
        ]
        scatter = dv.Eq(p.forward, p.forward + self._inertia * sum(v * s for v, s in pairs))
        correlate = [dv.Eq(v, v + s * p) for v, s in pairs]
        return (
            potentials,
            self._finish(
                "background", self._equations(p.forward, p.backward, surface) + keep, False
            ),
            self._finish("born", [*self._equations(p.forward, p.backward, 0), scatter], True),
            self._finish(
                "adjoint", self._equations(p.backward, p.forward, surface) + correlate, False
            ),
        )

    def run(self, operator: Any) -> None:
        """All time steps, from rest."""
        for field in (self._p, *self._memory):
            field.data_with_halo[:] = 0
        operator.apply(time_m=0, time_M=self.steps - 1)


def _layers(count: int, shift: float, first: float) -> Array:
    """A parabola that rises from 0 to 1 across the last layer, and to `first` across the first."""
    position = np.arange(count) + shift
    start, end = (
        np.maximum(1 - inset / LAYER_CELLS, 0) ** 2 for inset in (position, count - 1 - position)
    )
    return first * start + end
