"""The condensed solver: tile interiors in the compiled kernel, the skeleton in a sparse solver.

A sparse solver spends most of its time on the many small fronts at the bottom of its tree. On a
regular grid those are known in advance, so `kernels/condense.c` takes them, with the right-hand
sides contiguous and the factors in single precision. What is left, the lines between tiles, is
the skeleton: few unknowns, in large dense blocks.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mpiseis import kernels
from mpiseis.common import Array
from mpiseis.wave.sparse import Backend, Pattern
from mpiseis.wave.stencil import couplings

TILE_NODES = 300  # along a side, at most; larger tiles move work from MUMPS to the kernel


def _spans(count: int, most: int) -> list[tuple[int, int]]:
    """Equal runs of nodes with one skeleton line between neighbours."""
    parts = -(-count // most)
    lines = [(count + 1) * part // parts - 1 for part in range(parts + 1)]
    return [(lines[part] + 1, lines[part + 1]) for part in range(parts)]


class Tiles:
    """Boxes (z0, z1, x0, x1) of a grid, with lines between them, and their fronts."""

    def __init__(self, shape: tuple[int, int], boxes: Sequence[tuple[int, int, int, int]]) -> None:
        self.shape, self.boxes = np.array(shape, np.int64), np.array(boxes, np.int64)
        fronts, used = np.empty((shape[0] * shape[1], 5), np.int64), np.zeros(2, np.int64)
        for box in self.boxes:
            kernels.call("dissect", self.shape, box, fronts, used)
        self.fronts, self.entries = fronts[: used[0]].copy(), int(used[1])
        self.counting = np.arange(3 * sum(shape) + 16, dtype=np.int32)

    @property
    def workspace(self) -> int:
        """Complex numbers that the kernel's stack of fronts can reach: a bound on its series."""
        height, width = np.diff(self.boxes.reshape(-1, 2, 2)).max(axis=0).ravel() + 4
        return int(3 * (2 * (height + width) + min(height, width)) ** 2)


class Tiling(Tiles):
    """What depends on the grid's shape alone: tiles that cover it, and the skeleton's pattern."""

    def __init__(self, shape: tuple[int, int], tile: int = TILE_NODES) -> None:
        spans = product(_spans(shape[0], tile), _spans(shape[1], tile))
        super().__init__(shape, [(*z, *x) for z, x in spans])
        on_skeleton = np.ones(shape, bool)
        for z0, z1, x0, x1 in self.boxes:
            on_skeleton[z0:z1, x0:x1] = False
        self.skeleton = np.flatnonzero(on_skeleton)
        self._find_pattern(np.where(on_skeleton, on_skeleton.cumsum().reshape(shape) - 1, -1))

    def _find_pattern(self, numbers: Array) -> None:
        """Each tile joins all nodes of its ring. `positions` are those of each block's entries."""
        size = len(self.skeleton)
        rows, columns, self.own_couplings = couplings(numbers)
        keys = [rows * size + columns]
        for z0, z1, x0, x1 in self.boxes:
            around = numbers[max(z0 - 1, 0) : z1 + 1, max(x0 - 1, 0) : x1 + 1]
            ring = around[around >= 0]
            keys.append((ring[:, None] * size + ring)[ring[:, None] <= ring])
        entries = np.sort(np.concatenate(keys), kind="stable")  # merges runs that are sorted
        entries = entries[np.diff(entries, prepend=-1) > 0]
        self.positions = [np.searchsorted(entries, block).astype(np.int32) for block in keys]
        self.pattern = Pattern.of(*np.divmod(entries, max(size, 1)), size)


class Interiors:
    """The factor of the tiles' interiors: made in double precision, and stored in single."""

    def __init__(self, tiles: Tiles) -> None:
        self._tiles, self._factor = tiles, np.empty(tiles.entries, np.complex64)

    def condense(self, stencil: Array) -> Iterator[Array]:
        """Factorize, and give each tile's Schur complement on its ring, as a packed triangle.

        Each is overwritten by the next.
        """
        tiles, cursor = self._tiles, np.array([self._factor.ctypes.data], np.uintp)
        work, slots = np.empty(tiles.workspace, complex), np.empty(stencil.shape[:2], np.int32)
        for box in tiles.boxes:
            scratch = work, slots, tiles.counting
            yield work[: kernels.call("condense", tiles.shape, stencil, box, cursor, *scratch)]

    def eliminate(self, field: Array, source_rows: int) -> None:
        """Carry a field's sources from the interiors to their rings."""
        self._sweep("eliminate", field, source_rows)

    def substitute(self, field: Array, wanted_rows: int) -> None:
        """With the rings solved, find the interiors."""
        self._sweep("substitute", field, wanted_rows)

    def _sweep(self, kernel: str, field: Array, rows: int) -> None:
        tiles, width = self._tiles, field.shape[2]
        work = kernels.aligned_zeros((int(tiles.shape.sum()), width))
        fronts = tiles.shape, tiles.fronts, len(tiles.fronts), self._factor
        kernels.call(kernel, *fronts, field, width, work, tiles.counting, rows)


class CondensedFactor:
    """A stencil's factor on one rank: the tiles' interiors, and the skeleton's by the `backend`."""

    def __init__(self, stencil: Array, tiling: Tiling, backend: Backend) -> None:
        self._nodes, self._interiors = tiling.skeleton, Interiors(tiling)
        skeleton = np.zeros(len(tiling.pattern.columns), complex)
        skeleton[tiling.positions[0]] = stencil.ravel()[tiling.own_couplings]
        for at, schur in zip(tiling.positions[1:], self._interiors.condense(stencil), strict=True):
            skeleton[at] += schur
        del schur  # and with it the kernel's stack, before the sparse solver takes its own memory
        self._solve_skeleton = backend(tiling.pattern, skeleton) if skeleton.size else None

    def solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        self._interiors.eliminate(field, source_rows)
        if self._solve_skeleton is not None:
            nodes = field.reshape(-1, field.shape[2])
            nodes[self._nodes] = self._solve_skeleton(nodes[self._nodes].astype(complex))
        self._interiors.substitute(field, wanted_rows)
