"""Waves from the surface at one frequency, Born scattering of them, and its exact adjoint."""

from dataclasses import dataclass

import numpy as np

from mpiseis import kernels
from mpiseis.common import Array
from mpiseis.parallel.partition import Team
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.solver import Solver, new_field
from mpiseis.wave.stencil import assemble
from mpiseis.wave.strips import strip_columns


@dataclass(frozen=True, eq=False)
class Points:
    """Points at one depth on a mesh, as weights down (rows,) and across (nx, stations).

    The same weights inject a source and read a field, which makes the two adjoint.
    """

    down: Array
    across: Array

    @classmethod
    def dipoles(cls, mesh: Mesh, x: Array) -> "Points":
        """The sources 2·δ(x − xs)·∂δ(z − zs)/∂zs, which radiate δ(x − xs) down from z = 0."""
        strength = 1 if mesh.free_surface else 2  # there the weights include the mirror image
        return cls(strength * mesh.down(0.0, dipole=True), mesh.across(x))

    def within(self, columns: slice) -> "Points":
        """For a field on these columns of the mesh."""
        return Points(self.down, self.across[columns])

    @property
    def rows(self) -> int:
        return len(self.down)

    def inject(self, amplitudes: Array, field: Array) -> None:
        """Add the (stations, columns) amplitudes, times h², to a field's first columns."""
        line = _real_product(self.across, amplitudes)
        for row in np.flatnonzero(np.abs(self.down) > 1e-7 * np.abs(self.down).max()):
            field[row, :, : line.shape[1]] += self.down[row] * line

    def read(self, field: Array) -> Array:
        """(stations, columns) values of a field."""
        line = _real_product(self.down[None], field[: self.rows].reshape(self.rows, -1))
        return _real_product(self.across.T, line.reshape(field.shape[1:]))


def _real_product(real: Array, values: Array) -> Array:
    pairs = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return (real @ pairs).view(np.complex64)


class Workspace:
    """One wavefield's worth of memory, reused: fresh pages cost as much as solving on them."""

    def __init__(self) -> None:
        self._memory = kernels.aligned_zeros((0,))

    def like(self, field: Array) -> Array:
        if self._memory.size < field.size:
            self._memory = kernels.aligned_zeros((field.size,))
        return self._memory[: field.size].reshape(field.shape)


class Wave:
    """The factorized Helmholtz operator H of one mesh and one (complex) angular frequency.

    A potential V, (nz, nx) complex in 1/m², scatters a background field u₀ into H⁻¹(V·u₀).
    Background fields are (nz, nx, columns), one column for each source experiment.

    With a `team` of several, nx counts this member's `strip_columns` alone, in points as in
    fields, and the data are the sum of the members'. All members make each call together.
    """

    def __init__(
        self, mesh: Mesh, omega: complex, solver: Solver, team: Team | None = None
    ) -> None:
        if team is None or team.size == 1:
            stencil = assemble(mesh, omega)
            self._factor = solver.factorize(stencil)
        else:
            stencil = assemble(mesh, omega, strip_columns(mesh.grid.nx, team))
            self._factor = solver.factorize_strip(stencil, team)
        self.shape, self._area = (len(stencil), stencil.shape[1]), mesh.spacing**2

    def radiate(self, *sources: tuple[Points, Array], wanted_rows: int | None = None) -> Array:
        """The field of the sum of some stations' (stations, columns) amplitudes."""
        field = new_field(self.shape, sources[0][1].shape[1])
        for stations, amplitudes in sources:
            stations.inject(amplitudes, field)
        rows = max(stations.rows for stations, _ in sources)
        self._factor.solve(field, rows, wanted_rows or self.shape[0])
        return field

    def born(
        self, potential: Array, background: Array, receivers: Points, work: Workspace
    ) -> Array:
        """The scattered field at the receivers, as (receivers, padded columns)."""
        field = work.like(background)
        scaled = (potential * self._area).astype(np.complex64)
        kernels.call("scatter", scaled.size, field.shape[2], scaled, background, field)
        self._factor.solve(field, self.shape[0], receivers.rows)
        return receivers.read(field)

    def born_adjoint(
        self, data: Array, backgrounds: list[Array], receivers: Points, work: Workspace
    ) -> list[Array]:
        """The adjoint of `born` for each background, from one solve.

        H is symmetric, so its own factor serves for Hᴴ between two conjugations.
        """
        field = work.like(backgrounds[0])
        field.fill(0)
        receivers.inject(data.conj() * self._area, field)
        self._factor.solve(field, receivers.rows, self.shape[0])
        images = [np.empty(self.shape, np.complex64) for _ in backgrounds]
        for background, image in zip(backgrounds, images, strict=True):
            kernels.call("correlate", image.size, field.shape[2], background, field, image)
        return [np.conjugate(image, out=image) for image in images]
