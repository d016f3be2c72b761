"""Devito operators for (m/ρ)·∂²p/∂t² − ∇·(∇p/ρ) = s, with perfectly matched layers.

The layers are those of Grote and Sim (2010), on staggered eighth-order differences. The scheme
is time-invariant and symmetric, so its exact adjoint is the same scheme run backwards.

The background field is stored only every few steps, as often as its band needs. Born sources act
at those steps alone; the aliases that this adds lie above the band, where the caller discards them.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401  Devito must find MPI started, or it keeps it from starting
from scipy.ndimage import generate_binary_structure, minimum_filter

from mpiseis.common import Array, InputError
from mpiseis.process import arithmetic_restored
from mpiseis.signal.sinc import POINT_RADIUS, point_weights, resample_medium
from mpiseis.survey import Grid, Medium

STAGGERED = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)  # Taylor's, for d/dx at a half node
REACH = 2 * len(STAGGERED) - 1  # nodes that one step looks to either side
COURANT = 0.97 / (np.sqrt(2) * np.abs(STAGGERED).sum())  # just inside the stability limit
LAYER_CELLS = 12
LAYER_DECAY = 20.0  # waves return weakened by exp(−20·cos θ)
LAYER_BORDER = LAYER_CELLS + POINT_RADIUS
SNAPSHOTS_PER_PERIOD = 2.4  # of the highest frequency: Nyquist's two, and room for a taper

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


def stacked(spectra: Array) -> Array:
    """The real parts above the imaginary ones, for products with real matrices."""
    return np.concatenate([spectra.real, spectra.imag]).astype("f4")


def unstacked(parts: Array) -> Array:
    real, imaginary = np.split(parts, 2)
    return real + np.complex64(1j) * imaginary


def stepping_grid(model: Grid, spacing: float, free_surface: bool = False) -> Grid:
    """The nodes that cover a model and the absorbing layers around it."""
    top = REACH if free_surface else LAYER_BORDER
    nz = int(np.ceil(model.z[-1] / spacing)) + 1 + top + LAYER_CELLS
    nx = int(np.ceil((model.x[-1] - model.x0) / spacing)) + 1 + 2 * LAYER_BORDER
    return Grid(nz, nx, spacing, spacing, model.x0 - LAYER_BORDER * spacing, -top * spacing)


def stable_step(slowness2: Array, density: Array, spacing: float) -> float:
    """Beside a density contrast, the stiffer node can meet the lighter one's buoyancy."""
    lightest = minimum_filter(density, footprint=generate_binary_structure(2, 1), mode="nearest")
    effective = slowness2 * (1 + lightest / density) / 2
    return COURANT * spacing * float(np.sqrt(effective.min(initial=np.inf)))


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A medium on a square grid, with time steps that span one period of the frequencies `hz`."""

    grid: Grid
    slowness2: Array
    density: Array
    hz: Array
    start: float
    step: float

    @classmethod
    def of(
        cls, medium: Medium, spacing: float, hz: Array, start: float, free_surface: bool = False
    ) -> "Discretisation":
        grid = stepping_grid(medium.grid, spacing, free_surface)
        slowness2, density = resample_medium(medium, grid)
        return cls(grid, slowness2, density, hz, start, stable_step(slowness2, density, spacing))

    def within(self, columns: slice) -> "Discretisation":
        """A run of its columns, with the same time steps."""
        slowness2, density = self.slowness2[:, columns], self.density[:, columns]
        return replace(self, grid=self.grid.within(columns), slowness2=slowness2, density=density)

    @property
    def steps(self) -> int:
        return int(np.ceil(1 / (self.hz[1] - self.hz[0]).real / self.step))

    @property
    def times(self) -> Array:
        return self.start + self.step * np.arange(self.steps)

    @property
    def stride(self) -> int:
        """Steps between stored wavefields."""
        return max(int(1 / (SNAPSHOTS_PER_PERIOD * self.hz[-1].real * self.step)), 1)

    def across(self, x: Array) -> Array:
        return point_weights((x - self.grid.x0) / self.grid.dx, self.grid.nx).astype("f4")

    def down(self, z: float, dipole: bool = False) -> Array:
        """Weights on all rows for a point at depth z, or their d/dz."""
        node = np.array([(z - self.grid.z0) / self.grid.dz])
        return point_weights(node, self.grid.nz, dipole)[:, 0] / (self.grid.dz if dipole else 1)

    def fourier(self, window: Array | float = 1.0) -> tuple[Array, Array]:
        """Real matrices from the steps to (real, imaginary) spectra, and back.

        Leapfrog stepping treats the frequency ω̃ as the true equation treats (2/Δt)·sin(ω̃Δt/2).
        Spectra enter and leave at the ω̃ that stands for each true frequency, which resamples the
        data and removes time dispersion (Koene, Robertsson, Broggini and Andersson, 2018).
        """
        omega, elapsed = 2 * np.pi * self.hz, self.step * np.arange(self.steps)
        warped = 2 / self.step * np.arcsin(omega * self.step / 2)
        phase = np.outer(warped, elapsed) + (omega * self.start)[:, None]
        analysis = np.exp(-1j * phase) * self.step * window
        weight = 2 * (self.hz[1] - self.hz[0]).real / np.cos(warped * self.step / 2)
        synthesis = np.exp(1j * phase) * weight[:, None]
        return stacked(analysis), stacked(synthesis.conj()).T


class Stepper:
    """The fields of one grid, and the three operators on them. Arrays are (time, z, x) float32.

    Sources are `line[time, x]·down[z]` in units of h²·s, and `record[time, x]` is the field read
    with the weights `reading` over the top rows. Under a free surface, the rows above z = 0 mirror
    those below with the opposite sign.
    """

    def __init__(self, model: Discretisation, reading: Array, free_surface: bool = False) -> None:
        self._dv = dv = load_devito()
        self._steps, self._reading, grid = model.steps, reading, model.grid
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
        self.set_medium(model)
        self.down = self._axis("down", z, grid.nz)
        shape = {"dimensions": (time, x), "shape": (model.steps, grid.nx), "save": model.steps}
        self.line, self.record = (self._saved(name, **shape) for name in ("line", "record"))

    def set_medium(self, model: Discretisation) -> None:
        """Step in another medium on the same grid, with the operators that are already built."""
        slowness2, density, ratio = model.slowness2, model.density, model.step / model.grid.dz
        edged = np.pad(density, ((0, 1), (0, 1)), mode="edge")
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

    def _saved(self, name: str, **axes: Any) -> Any:
        return self._dv.TimeFunction(
            name=name, grid=self._grid, space_order=0, time_order=0, **axes
        )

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

        for axis, (own, other) in enumerate([(sz_half, sx), (sx_half, sz)]):
            d, flux, memory = dimensions[axis], self._flux[axis], self._memory[axis]
            gradient = self._buoyancy[axis] * difference(p, d, 0)
            equations += [
                eq(flux, ((1 + other) * gradient + memory) / (1 + own)),
                eq(memory, memory + 2 * (other * gradient - own * flux)),
            ]
            divergence += difference(flux, d, -1)
        decay, square = sz + sx, sz * sx
        new = self._inertia * divergence + 2 * (1 - square) * p - (1 - decay + square) * behind
        return [*equations, eq(ahead, new / (1 + decay + square))]

    def _operator(self, name: str, equations: list[Any], recording: bool = False) -> Any:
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
        equations = self._equations(self._p.forward, self._p.backward, self.line * self.down)
        return self._operator("model", equations, recording=True)

    def scattering(self, stride: int, planes: int) -> tuple[list[Any], list[Any]]:
        """The potentials, and the background, Born and adjoint operators.

        The background stores −Δt²·∂²p/∂t², and with two planes p too, every `stride` steps. Born
        scatters those by the potentials into `record`. The adjoint correlates them with the field
        of `line` run backwards, and adds that to the potentials.
        """
        dv, p = self._dv, self._p
        every = dv.ConditionalDimension("every", parent=self._grid.time_dim, factor=stride)
        count = -(-self._steps // stride)
        stored = [self._saved(name, time_dim=every, save=count) for name in ("ptt", "ps")[:planes]]
        potentials = [self._field(name) for name in ("va", "vb")[:planes]]
        pairs, surface = list(zip(potentials, stored, strict=True)), self.line * self.down

        background = self._equations(p.forward, p.backward, surface)
        background += map(dv.Eq, stored, (2 * p - p.forward - p.backward, p))
        born = self._equations(p.forward, p.backward, 0)
        born.append(dv.Eq(p.forward, p.forward + self._inertia * sum(v * s for v, s in pairs)))
        adjoint = self._equations(p.backward, p.forward, surface)
        adjoint += [dv.Eq(v, v + s * p) for v, s in pairs]
        return potentials, [
            self._operator("background", background),
            self._operator("born", born, recording=True),
            self._operator("adjoint", adjoint),
        ]

    @arithmetic_restored()
    def run(self, operator: Any) -> None:
        """All time steps, from rest."""
        for field in (self._p, *self._memory):
            field.data_with_halo[:] = 0
        operator.apply(time_m=0, time_M=self._steps - 1)


def _layers(count: int, shift: float, first: float) -> Array:
    """A parabola that rises from 0 to 1 across the last layer, and to `first` across the first."""
    position = np.arange(count) + shift
    start = np.maximum(1 - position / LAYER_CELLS, 0)
    end = np.maximum(1 - (count - 1 - position) / LAYER_CELLS, 0)
    return first * start**2 + end**2
