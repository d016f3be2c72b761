"""The square grids on which frequencies are solved: the medium, a margin, and absorbing layers."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array
from mpiseis.signal.sinc import (
    POINT_RADIUS,
    TRANSFER_RADIUS,
    TRANSITION,
    Transfer,
    bilinear,
    point_weights,
    resample_medium,
)
from mpiseis.survey import Grid, Medium
from mpiseis.wave.settings import SolverSettings

PML_CELLS = 10
PML_DECAY = 25.0  # waves return weakened by exp(−25·cos θ): under 1% up to 80° of incidence
BORDER = PML_CELLS + POINT_RADIUS  # so that no source's sinc reaches into the absorbing layer
SPACING_RATIO = 1.2  # between successive meshes: a fifth more unknowns than needed, on average
COARSEST_LEVEL = 7  # 3.6 times the finest spacing; coarser meshes would be mostly border


def mesh_grid(model: Grid, spacing: float, free_surface: bool = False) -> Grid:
    """The nodes that cover a model, with z = 0 on a row (the one above the first, if free)."""
    top = -1 if free_surface else BORDER
    nz = int(np.ceil(model.z[-1] / spacing)) + 1 + top + PML_CELLS
    nx = int(np.ceil((model.x[-1] - model.x0) / spacing)) + 1 + 2 * BORDER
    return Grid(nz, nx, spacing, spacing, model.x0 - BORDER * spacing, -top * spacing)


@dataclass(frozen=True)
class GridLevels:
    """The few spacings that serve a band, so that analyses and transfers are reused.

    A mesh must sample the wavelength. It must also leave room between the surface and the first
    scatterer, `clearance` metres down, for the sincs that place sources and band-limit the image:
    where those overlap, the source's near field scatters.
    """

    model: Grid
    slowest: float  # of its velocities
    highest_hz: float
    settings: SolverSettings
    clearance: float

    @property
    def _room(self) -> float:
        return max(self.clearance, self.slowest / self.highest_hz)

    def _needed(self, hz: float) -> float:
        slowest, room = self.slowest, self._room
        sampled = self.settings.points_per_wavelength * hz / slowest
        return 1 / max(sampled, 4 * hz / slowest + TRANSITION / room, POINT_RADIUS / room)

    def spacing(self, hz: float) -> float:
        finest = self._needed(self.highest_hz)
        if not self.settings.adaptive_grid:
            return min(finest, self.model.dz, self.model.dx)
        level = np.log(self._needed(hz) / finest) / np.log(SPACING_RATIO)
        return finest * SPACING_RATIO ** int(np.clip(level + 1e-9, 0, COARSEST_LEVEL))

    def transfer(self, image: Grid, mesh: Grid) -> Transfer:
        """The longest band-limiting filter that stays below the surface."""
        return Transfer(image, mesh, min(self._room / mesh.dz, TRANSFER_RADIUS))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A medium on a solver's grid: squared slowness, and density over that at the surface.

    Where it absorbs, `loss` is 1/Q, and the slowness is that at `reference_hz`.
    """

    grid: Grid
    slowness2: Array
    density: Array
    loss: Array | None = None
    reference_hz: float = 1.0

    @classmethod
    def covering(cls, medium: Medium, spacing: float, free_surface: bool = False) -> "Mesh":
        grid = mesh_grid(medium.grid, spacing, free_surface)
        return cls(grid, *resample_medium(medium, grid))

    def absorbing(self, loss: Array, grid: Grid, reference_hz: float) -> "Mesh":
        """With 1/Q from another grid."""
        own = bilinear(loss, grid, self.grid.z, self.grid.x).astype("f4")
        return replace(self, loss=own, reference_hz=reference_hz)

    def dispersion(self, omega: complex, loss: Array) -> Array:
        """The factor on the squared slowness for a Q that is constant (Kjartansson, 1979).

        The complex velocity is v·cos(πγ/2)·(iω/ω₀)^γ, with γ = arctan(1/Q)/π. Its phase travels at
        v at ω₀.
        """
        gamma = np.arctan(loss) / np.pi
        turn = np.complex64(np.log(1j * omega / (2 * np.pi * self.reference_hz)))
        return np.asarray(np.exp(-2 * turn * gamma) / np.cos(np.pi / 2 * gamma) ** 2)

    @property
    def spacing(self) -> float:
        return self.grid.dz

    @property
    def free_surface(self) -> bool:
        return self.grid.z0 > 0

    def stretching(self, omega: complex) -> tuple[Array, Array, Array, Array]:
        """The PML's complex coordinate stretching of z at nodes and half nodes, then of x."""

        def along(count: int, first: Array | None, last: Array) -> tuple[Array, Array]:
            position = np.arange(-1, 2 * count) / 2
            damping = np.zeros_like(position)
            for edge, inset in ((first, position), (last, count - 1 - position)):
                if edge is not None:
                    depth = np.maximum(PML_CELLS - 1 - inset, 0) / PML_CELLS
                    damping += depth**2 / np.sqrt(edge.min())  # enough for the fastest rock
            stretch = 1 - 1.5j * PML_DECAY * damping / (omega * PML_CELLS * self.spacing)
            return stretch[1::2], stretch[::2]

        m = self.slowness2
        vertical = along(self.grid.nz, None if self.free_surface else m[0], m[-1])
        return *vertical, *along(self.grid.nx, m[:, 0], m[:, -1])

    def across(self, x: Array) -> Array:
        """(nx, len(x)) weights that place points at x, or read the field there."""
        return point_weights((x - self.grid.x0) / self.spacing, self.grid.nx).astype("f4")

    def down(self, z: float, dipole: bool = False) -> Array:
        """Weights on the rows from the top down to a point at depth z, or their d/dz in 1/m.

        Below a free surface they include the point's negative mirror image.
        """
        nodes = (np.array([z, -z]) - self.grid.z0) / self.spacing
        rows = min(int(nodes[0]) + POINT_RADIUS + 1, self.grid.nz)
        point, mirror = point_weights(nodes, rows, derivative=dipole).T
        if dipole:
            point, mirror = point / self.spacing, -mirror / self.spacing
        return (point - mirror if self.free_surface else point).astype("f4")
