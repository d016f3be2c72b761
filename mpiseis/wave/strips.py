"""One Helmholtz system, factorized and solved by a team of ranks.

Each member takes a vertical strip of the mesh, and condenses its interior onto the lines of nodes
at its two sides. Neighbours are then joined in pairs, the pairs in fours, and so on, each time by
eliminating the line between them. That is nested dissection carried on across ranks, so the
solution is that of the whole system.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from mpiseis.common import Array
from mpiseis.parallel import blocks
from mpiseis.parallel.partition import Team
from mpiseis.wave.condensed import Interiors, Tiles
from mpiseis.wave.stencil import apply

NARROWEST = 16  # columns of a strip
SEPARATOR_COST = 0.08  # of eliminating and solving on a line, over nz × nz nodes: measured

LU = tuple[Array, Array]  # LAPACK's factors and pivots


def strip_columns(nx: int, team: Team) -> slice:
    """This member's columns of a mesh. All but the last member end with the next one's first."""
    own = blocks(nx, team.size)[team.member]
    return slice(own.start, min(own.stop + 1, nx))


def strip_nodes(shape: Sequence[int], members: int) -> float:
    """The size of a system that takes one rank as long as this one takes a team."""
    nz, nx = shape
    if members > 1 and nx < NARROWEST * members:
        return math.inf
    return nz * nx / members + SEPARATOR_COST * nz**2 * math.log2(members)


class _Schur(NamedTuple):
    """The Schur complement of a run of strips on its two outer lines, as three blocks.

    At an edge of the mesh there is no line, and the blocks have no rows or columns for it.
    """

    left: Array
    across: Array
    right: Array


class _Separator(NamedTuple):
    """The line M between two runs of strips, as its LU factor and M⁻¹ times its couplings.

    `partner` is the first member of the run on the right.
    """

    partner: int
    factor: LU
    to_left: Array
    to_right: Array


def _eliminated(line: Array, across: Array, outer: Array) -> tuple[LU, Array, Array]:
    """A line's factor, M⁻¹ times its coupling `across` to an `outer` line, and that line anew."""
    factor = scipy.linalg.lu_factor(line.T, overwrite_a=True, check_finite=False)
    to_outer = _lu_solve(factor, across)
    return factor, to_outer, outer - across.T @ to_outer


def _lu_solve(factor: LU, values: Array) -> Array:
    return scipy.linalg.lu_solve(factor, values, check_finite=False) if values.size else values


@lru_cache(4)
def _packed_indices(nz: int, left: bool, right: bool) -> tuple[Array, ...]:
    """Where `_Schur` lie in the kernel's packed triangle, which takes the two lines row by row."""
    ring = np.arange((left + right) * nz, dtype="i4").reshape(nz, -1)
    first, last = ring[:, :left].ravel(), ring[:, left:].ravel()

    def block(rows: Array, columns: Array) -> Array:
        low, high = np.minimum.outer(rows, columns), np.maximum.outer(rows, columns)
        return low.astype(int) * (2 * ring.size - low - 1) // 2 + high

    return block(first, first), block(first, last), block(last, last)


class StripFactor:
    """A member's share of a factor, from the (nz, columns, 5) stencil on its `strip_columns`.

    All members make it and call it together. A line belongs to the member on its right: the one on
    its left ignores sources there, and returns zeros there. So sums over the members' fields count
    each node once. The lines are eliminated in the precision of `dtype`.
    """

    def __init__(self, stencil: Array, team: Team, dtype: DTypeLike) -> None:
        self._team, self._dtype, (nz, nx) = team, dtype, stencil.shape[:2]
        self._left, self._right = team.member > 0, team.member < team.size - 1
        self._first, self._last = slice(int(self._left)), slice(nx - self._right, nx)
        stencil[:, self._last, [0, 3]] = 0  # so the members' matrices add up to the whole
        self._interior = Interiors(Tiles((nz, nx), [(0, nz, self._left, nx - self._right)]))
        (packed,) = self._interior.condense(stencil)
        packed = packed.astype(dtype)
        sides = _Schur(*(packed[index] for index in _packed_indices(nz, self._left, self._right)))
        if self._left:  # the line's couplings within itself
            own, below = stencil[:, 0, 0], stencil[:-1, 0, 3]
            flat = sides.left.reshape(-1)
            flat[:: nz + 1] += own
            flat[1 :: nz + 1] += below
            flat[nz :: nz + 1] += below

        # Member 12, or 1100 in binary, merges with 13, then the pair from 14, and then into 8.
        self._separators: list[_Separator] = []
        self._parent, step = team.member & (team.member - 1), 1
        while not team.member & step and (partner := team.member + step) < team.size:
            sides = self._merge_right(sides, partner, nz if partner + step < team.size else 0)
            step *= 2
        if self._left:
            self._merge_left(sides)

    def _merge_right(self, own: _Schur, partner: int, far: int) -> _Schur:
        """Join the run on the right, which has `far` nodes on its other side and does that side."""
        team, dtype, nz = self._team, self._dtype, len(own.right)
        line, across = (team.receive((nz, n), dtype, partner) for n in (nz, far))
        team.send(own.right, partner)
        factor, to_left, left = _eliminated(own.right + line, own.across.T, own.left)
        through = -to_left.T @ across
        to_right, right = (team.receive((n, far), dtype, partner) for n in (nz, far))
        self._separators.append(_Separator(partner, factor, to_left, to_right))
        return _Schur(left, through, right)

    def _merge_left(self, own: _Schur) -> None:
        """The partner's part in `_merge_right`."""
        team, parent = self._team, self._parent
        team.send(own.left, parent)
        team.send(own.across, parent)
        line = team.receive(own.left.shape, self._dtype, parent) + own.left
        for block in _eliminated(line, own.across, own.right)[1:]:
            team.send(block, parent)

    def solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        self._solve(field, source_rows, wanted_rows)
        field[:, self._last] = 0

    def _solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        """As `solve`, but it leaves the solution on the neighbour's line too."""
        field[:, self._last] = 0
        self._interior.eliminate(field, source_rows)
        first, last = field[:, self._first], field[:, self._last]
        loads = (line.reshape(-1, field.shape[2]).astype(self._dtype) for line in (first, last))
        left, right = self._on_lines(*loads)
        first[:], last[:] = left.reshape(first.shape), right.reshape(last.shape)
        self._interior.substitute(field, wanted_rows)

    def _on_lines(self, left: Array, right: Array) -> tuple[Array, Array]:
        """From the loads on this strip's two lines, up the tree and down, to the solution there."""
        team, loads = self._team, []

        def received(member: int, near: int, far: int) -> list[Array]:
            both = team.receive((near + far, left.shape[1]), self._dtype, member)
            return [both[:near], both[near:]]

        for separator in self._separators:
            near, far = received(separator.partner, *separator.to_right.shape)
            loads.append(right + near)
            left = left - separator.to_left.T @ loads[-1]
            right = far - separator.to_right.T @ loads[-1]
        if self._left:
            team.send(np.vstack([left, right]), self._parent)
        # The solution on each separator if its outer lines were zero, found while they are awaited.
        unbound = list(map(_lu_solve, (each.factor for each in self._separators), loads))
        if self._left:
            left, right = received(self._parent, len(left), len(right))
        for separator, alone in zip(self._separators[::-1], unbound[::-1], strict=True):
            middle: Array = alone - separator.to_left @ left - separator.to_right @ right
            team.send(np.vstack([middle, right]), separator.partner)
            right = middle
        return left, right

    def residual(self, stencil: Array, source: Array, field: Array) -> float:
        """‖H·u − s‖/‖s‖ of the whole system, for a `source` that is the `field`'s first column."""
        team, source = self._team, source.copy()
        self._solve(field, len(field), len(field))
        source[:, self._last] = 0
        misfit = apply(stencil, field[..., 0]) - source
        if self._right:
            team.send(misfit[:, -1], team.member + 1)
            misfit[:, -1] = 0
        if self._left:
            misfit[:, 0] += team.receive((len(misfit),), misfit.dtype, team.member - 1)
        squares = np.array([np.linalg.norm(misfit), np.linalg.norm(source)]) ** 2
        return float(np.sqrt(np.divide(*team.spread(team.summed(squares)))))
