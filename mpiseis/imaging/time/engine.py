"""Modelling, Born modelling and its adjoint for one shot, between spectra at the surface.

Leapfrog stepping treats the frequency ω̃ as the true equation treats (2/Δt)·sin(ω̃Δt/2). Spectra
enter and leave at the ω̃ that stands for each true frequency, which resamples the data and removes
time dispersion in one go (Koene, Robertsson, Broggini and Andersson, 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpiseis.imaging.shared.windows import Window
from mpiseis.imaging.time.stepper import COURANT, LAYER_CELLS, REACH, Stepper
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import node_place
from mpiseis.signal.sinc import POINT_RADIUS, point_weights, ramp, resample_medium
from mpiseis.survey import Array, Grid, Medium

LAYER_BORDER = LAYER_CELLS + POINT_RADIUS
SNAPSHOTS_PER_PERIOD = 2.4  # of the highest frequency: Nyquist's two, and room for a taper


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A medium on a square grid, with time steps that span one period of the frequencies `hz`."""

    grid: Grid
    slowness2: Array
    density: Array
    hz: Array
    start: float
    step: float
    steps: int

    @classmethod
    def of(
        cls, medium: Medium, spacing: float, hz: Array, start: float, free_surface: bool = False
    ) -> "Discretisation":
        given, top = medium.grid, REACH if free_surface else LAYER_BORDER
        nz = int(np.ceil(given.z[-1] / spacing)) + 1 + top + LAYER_CELLS
        nx = int(np.ceil((given.x[-1] - given.x0) / spacing)) + 1 + 2 * LAYER_BORDER
        grid = Grid(nz, nx, spacing, spacing, given.x0 - LAYER_BORDER * spacing, -top * spacing)
        slowness2, density = resample_medium(medium, grid)
        # Beside a density contrast, the stiffer node can meet the lighter one's buoyancy.
        lightest = np.minimum.reduce(
            [np.roll(density, k, axis) for k in (-1, 1) for axis in (0, 1)]
        )
        step = (
            COURANT
            * spacing
            * float(np.sqrt(slowness2 * np.minimum((1 + lightest / density) / 2, 1)).min())
        )
        steps = int(np.ceil(1 / (hz[1] - hz[0]).real / step))
        return cls(grid, slowness2, density, hz, start, step, steps)

    def within(self, window: Window) -> "Discretisation":
        """A window's columns, and absorbing layers beside them, with the same time steps."""
        columns = window.columns(self.grid, LAYER_BORDER)
        return replace(
            self,
            grid=window.grid(self.grid, LAYER_BORDER),
            slowness2=self.slowness2[:, columns],
            density=self.density[:, columns],
        )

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
        """Real matrices from the steps to (real, imaginary) spectra, and back."""
        omega, elapsed = 2 * np.pi * self.hz, self.step * np.arange(self.steps)
        warped = 2 / self.step * np.arcsin(omega * self.step / 2)
        phase = np.outer(warped, elapsed) + (omega * self.start)[:, None]
        analysis = np.exp(-1j * phase) * self.step * window
        weight = 2 * (self.hz[1] - self.hz[0]).real / np.cos(warped * self.step / 2)
        synthesis = np.exp(1j * phase) * weight[:, None]
        return (
            np.concatenate([analysis.real, analysis.imag]).astype("f4"),
            np.concatenate([synthesis.real, -synthesis.imag]).T.astype("f4"),
        )


def stacked(spectra: Array) -> Array:
    return np.concatenate([spectra.real, spectra.imag]).astype("f4")


def unstacked(parts: Array) -> Array:
    real, imaginary = np.split(parts, 2)
    return real + np.complex64(1j) * imaginary


def compile_in_turn(operators: Sequence[Any], comm: Comm) -> None:
    """Let rank 0 fill Devito's compile cache, then one rank on each other node, then the rest."""
    on_node, _ = node_place(comm)
    own_turn = 0 if comm.rank == 0 else 1 if on_node == 0 else 2
    for turn in range(3):
        for operator in operators if turn == own_turn else ():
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
        self._stepper = Stepper(
            model.grid, model.slowness2, model.density, model.step, model.steps, model.down(0.0)
        )
        self._potentials, self._background, self._born, self._adjoint = self._stepper.scattering(
            model.stride, planes
        )
        compile_in_turn([self._background, self._born, self._adjoint], comm)
        self._analysis, self._synthesis = model.fourier(window)
        self._synthesis *= ramp((model.times - model.start + model.step) / (lead + model.step))[
            :, None
        ]
        area = model.stride * model.grid.dz**2
        self._scales = (area / model.step**2, area)[:planes]
        self.propagations = 0

    def move(self, model: Discretisation, receiver_x: Array) -> None:
        """Go to another part of the medium, of the same size."""
        if model.grid != self._model.grid:
            self._stepper.set_medium(model.slowness2, model.density)
        self._model, self._receivers = model, model.across(receiver_x)

    def illuminate(self, x: Array, downgoing: Array) -> None:
        """Store the background field of dipoles at x with these amplitudes."""
        self._stepper.down.data[:] = 2 * self._model.down(0.0, dipole=True)
        self._stepper.line.data[:] = self._synthesis @ (
            stacked(downgoing) @ self._model.across(x).T
        )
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
        return np.array(
            [f.data * scale for f, scale in zip(self._potentials, self._scales, strict=True)], "f4"
        )

    def _run(self, operator: object) -> None:
        self.propagations += 1
        self._stepper.run(operator)
