"""A complex-symmetric 9-point stencil for −∇·(b∇p) − ω²·m·b·p, with b = ρ(surface)/ρ.

With X and Z the symbols of the second differences, the stencil's symbol is c·(X + Z − γ·X·Z − κ²).
γ and κ² depend on the local kh so that waves at 11.25° and 33.75° to an axis travel at exactly the
right speed, which leaves a phase error of order (kh)⁶ (Babuška, Ihlenburg, Paik and Sauter, 1995).
c gives the symbol the true slope 2kh on the wave's shell, and so the true amplitude. There is no
mass matrix, so sources and scattering need no correction.
"""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from mpiseis.common import Array
from mpiseis.wave.mesh import Mesh

NEIGHBOURS = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))  # (dz, dx): the matrix's upper triangle
EXACT_ANGLES = np.pi * np.array([[1], [3]]) / 16
LARGEST_KH = 1.8  # 3.5 points a wavelength


@cache
def _fits() -> list[Array]:
    """γ, κ²/(kh)² and √c as cubics in (kh)², which also serve for complex frequencies."""
    kh = np.linspace(0.2, LARGEST_KH, 40)
    xi, eta = kh * np.cos(EXACT_ANGLES), kh * np.sin(EXACT_ANGLES)
    x, z = 2 - 2 * np.cos(xi), 2 - 2 * np.cos(eta)
    gamma = np.diff(x + z, axis=0)[0] / np.diff(x * z, axis=0)[0]
    kappa2 = (x + z - gamma * x * z)[0]
    slope = 2 * np.hypot(np.sin(xi) * (1 - gamma * z), np.sin(eta) * (1 - gamma * x)).mean(axis=0)
    targets = gamma, kappa2 / kh**2, np.sqrt(2 * kh / slope)
    return [polynomial.polyfit(kh**2, each, 3) for each in targets]


def _cubic(x: Array, c: Array) -> Array:
    """NumPy's `polyval` is slower."""
    return ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


def assemble(mesh: Mesh, omega: complex, columns: slice = np.s_[:]) -> Array:
    """h² times the operator, as (nz, nx, 5): each node's couplings to its `NEIGHBOURS`.

    Time goes as exp(+iωt), so a negative imaginary part of ω damps. The pressure is zero one node
    beyond each edge. With `columns`, it is the part of the matrix among those columns' nodes.
    """
    start, stop, _ = columns.indices(mesh.grid.nx)
    nz, nx = mesh.grid.nz, stop - start

    def with_border(values: Array) -> Array:
        around = values.take(np.arange(start - 1, stop + 1), axis=1, mode="clip")
        return np.pad(around, ((1, 1), (0, 0)), mode="edge")

    frequency = omega if omega.imag else omega.real  # real arithmetic is four times as fast
    kh2 = (frequency * mesh.spacing) ** 2 * with_border(mesh.slowness2)
    if mesh.loss is not None:
        kh2 = kh2 * mesh.dispersion(omega, with_border(mesh.loss))
    gamma, kappa2, gain = (_cubic(kh2, fit) for fit in _fits())
    node_z, half_z, node_x, half_x = mesh.stretching(omega)
    node_x, half_x = node_x[start:stop], half_x[start : stop + 1]

    # What multiplies each squared difference, on the links and cells around all nodes.
    rho = with_border(mesh.density)
    pairs_x, pairs_z = rho[:, 1:] + rho[:, :-1], rho[1:] + rho[:-1]
    along_x = np.outer(2 * node_z, 1 / half_x) / pairs_x[1:-1]
    along_z = np.outer(2 / half_z, node_x) / pairs_z[:, 1:-1]
    cross = 2 * (gamma[1:, 1:] + gamma[:-1, :-1]) / (pairs_x[1:] + pairs_x[:-1])
    cross = np.outer(1 / half_z, 1 / half_x) * cross
    inner = np.s_[1:-1, 1:-1]
    mass = np.outer(node_z, node_x) * (kappa2[inner] * kh2[inner] / rho[inner])

    east = cross[1:] + cross[:-1] - along_x
    south = cross[:, 1:] + cross[:, :-1] - along_z
    centre = along_z[1:] + along_z[:-1] - east[:, 1:] - east[:, :-1] - mass
    couplings = centre, east[:, 1:], -cross[1:, :-1], south[1:], -cross[1:, 1:]

    stencil = np.empty((nz, nx, 5), complex)
    gain[-1] = gain[:, 0] = gain[:, -1] = 0  # no coupling leaves the grid
    for k, (dz, dx) in enumerate(NEIGHBOURS):
        both = gain[inner] * gain[1 + dz : 1 + dz + nz, 1 + dx : 1 + dx + nx]
        np.multiply(couplings[k], both, out=stencil[..., k])
    return stencil


def apply(stencil: Array, field: Array) -> Array:
    """The stencil's matrix times one (nz, nx) field."""
    nx = stencil.shape[1]
    rows, values = stencil.reshape(-1, 5), field.astype(complex).ravel()
    result = rows[:, 0] * values
    for k, (dz, dx) in enumerate(NEIGHBOURS[1:], 1):
        step = dz * nx + dx
        result[:-step] += rows[:-step, k] * values[step:]
        result[step:] += rows[:-step, k] * values[:-step]
    return result.reshape(field.shape)


def couplings(numbers: Array) -> tuple[Array, Array, Array]:
    """(row, column, index into the flat stencil) of the couplings among the numbered nodes.

    `numbers` is (nz, nx), increasing row by row, and −1 for nodes to leave out.
    """
    nz, nx = numbers.shape
    padded = np.pad(numbers, 1, constant_values=-1)
    others = [padded[1 + dz : 1 + dz + nz, 1 + dx : 1 + dx + nx] for dz, dx in NEIGHBOURS]
    columns = np.stack(others, axis=-1)
    index = np.flatnonzero((columns >= 0) & (numbers[..., None] >= 0))
    return numbers.ravel()[index // 5], columns.ravel()[index], index
