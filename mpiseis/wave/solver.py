"""The one factorization interface, and the choice among the solvers behind it."""

from typing import Protocol

import numpy as np

from mpiseis.common import Array, InputError, Monitor
from mpiseis.common.findings import NumericalError
from mpiseis.kernels import COLUMN_MULTIPLE, aligned_zeros
from mpiseis.parallel.partition import Team
from mpiseis.wave.condensed import TILE_NODES, CondensedFactor, Tiling
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.sparse import Backend, Pattern, Petsc, petsc_shortfall, superlu
from mpiseis.wave.stencil import apply, couplings
from mpiseis.wave.strips import StripFactor

# Rounding leaves a relative residual, and an error, near 1e-6 at the damped frequencies that we
# use. Undamped tiles can resonate and leave far more.
RESIDUAL_LIMIT = 1e-4
FACTORIZING_BYTES = 330  # a node, while it lasts: the stencil, temporaries and the stack of fronts


class Factor(Protocol):
    def solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        """Overwrite the right-hand sides in a `new_field` with the solutions.

        They must be zero from row `source_rows` down. Only the first `wanted_rows` of the result
        are valid. Each promise can halve the work.
        """


def padded_width(columns: int) -> int:
    return -(-columns // COLUMN_MULTIPLE) * COLUMN_MULTIPLE


def new_field(shape: tuple[int, int], columns: int) -> Array:
    """Zero complex64 wavefields as (nz, nx, columns rounded up to whole vectors)."""
    return aligned_zeros((*shape, padded_width(columns)))


def factor_bytes(nodes: Array, settings: SolverSettings) -> Array:
    """The memory of factors with these many unknowns: nested dissection's n·log n, as measured."""
    return nodes * np.log2(nodes) * (28.0 if settings.condense else 90.0)


def factorization_work(nodes: Array, settings: SolverSettings) -> Array:
    """Its n^1.5, after a part in n for assembly and small fronts, in the unit of `Plan`."""
    return nodes * (8e4 + 200 * np.sqrt(nodes)) * (1 if settings.condense else 2)


def solve_work(nodes: Array, columns: Array, settings: SolverSettings) -> Array:
    """A solve from or to the surface, with its scattering; reading the factor costs six columns."""
    return nodes * np.log2(nodes) * (columns + 6) * (60 if settings.condense else 600)


class PlainFactor:
    """The whole matrix factorized by the sparse solver."""

    def __init__(self, values: Array, pattern: Pattern, backend: Backend) -> None:
        self._solve = backend(pattern, values)

    def solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        nodes = field.reshape(-1, field.shape[2])
        width = nodes.shape[1]
        while width > 1 and not nodes[:, width - 1].any():  # padding is not worth solving for
            width -= 1
        nodes[:, :width] = self._solve(nodes[:, :width].astype(complex, order="F"))


class Solver:
    """Factorizes stencils, reusing what it learned of each grid shape."""

    def __init__(self, settings: SolverSettings) -> None:
        self.shortfall = None if settings.backend == "superlu" else petsc_shortfall()
        if self.shortfall and settings.backend == "petsc":
            raise InputError(
                f'solver.backend is "petsc", but {self.shortfall}. Install a complex PETSc with '
                'MUMPS, or set solver.backend = "auto".'
            )
        self._with_petsc = settings.backend != "superlu" and not self.shortfall
        self._backend = Petsc(settings.petsc_options).factorize if self._with_petsc else superlu
        self.condense = settings.condense
        self._tilings: dict[tuple[int, int], Tiling] = {}
        self._patterns: dict[tuple[int, int], tuple[Pattern, Array]] = {}
        self.fallbacks = 0

    def check(self) -> None:
        """Try the sparse solver on a tiny matrix, so that bad options show before the long work."""
        self._backend(Pattern.of(np.arange(1), np.arange(1), 1), np.ones(1, complex))

    def announce(self, monitor: Monitor) -> None:
        """Say so in one line if PETSc was wanted and cannot serve."""
        if self.shortfall:
            instead = "SciPy's SuperLU"
            if self.condense:
                instead = f"the condensing kernel (backed by {instead})"
            monitor.note(f"Factorizing with {instead}, because {self.shortfall}.")

    def factorize(self, stencil: Array) -> Factor:
        shape = stencil.shape[0], stencil.shape[1]
        if self.condense:
            if shape not in self._tilings:
                # The kernel beats SuperLU on the skeleton too, so without PETSc it takes all.
                self._tilings[shape] = Tiling(shape, TILE_NODES if self._with_petsc else max(shape))
            factor = CondensedFactor(stencil, self._tilings[shape], self._backend)
            if residual(stencil, factor) <= RESIDUAL_LIMIT:
                return factor
            self.fallbacks += 1
        if shape not in self._patterns:
            rows, columns, index = couplings(np.arange(stencil.size // 5).reshape(shape))
            self._patterns[shape] = Pattern.of(rows, columns, stencil.size // 5), index
        pattern, index = self._patterns[shape]
        return PlainFactor(stencil.ravel()[index], pattern, self._backend)

    def factorize_strip(self, stencil: Array, team: Team) -> Factor:
        """With the rest of a team. Single precision halves the time, and nearly always serves."""
        for dtype in (np.complex64, np.complex128):
            factor = StripFactor(stencil, team, dtype)
            if factor.residual(stencil, *_random_source(stencil)) <= RESIDUAL_LIMIT:
                return factor
            self.fallbacks += team.member == 0
        raise NumericalError(
            f"A factor that {team.size} ranks shared failed its residual check. Run on fewer "
            "ranks, or set solver.condense = false."
        )


def _random_source(stencil: Array) -> tuple[Array, Array]:
    """A random source at every node, which excites any tile's resonance, and a field with it."""
    source = np.random.default_rng(0).random(stencil.shape[:2], np.float32) - 0.5
    field = new_field((len(source), source.shape[1]), 1)
    field[..., 0] = source
    return source, field


def residual(stencil: Array, factor: Factor) -> float:
    """‖H·u − s‖/‖s‖ for a random source."""
    source, field = _random_source(stencil)
    factor.solve(field, len(field), len(field))
    return float(np.linalg.norm(apply(stencil, field[..., 0]) - source) / np.linalg.norm(source))
