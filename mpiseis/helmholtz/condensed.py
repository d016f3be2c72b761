"""The condensed solver: tile interiors in the compiled kernel, the skeleton in a sparse solver.

A sparse solver spends most of its time on the many small fronts at the bottom of its tree. On a
regular grid those are known in advance, so `kernels/condense.c` takes them, with the right-hand
sides contiguous and the factors in single precision. What is left, the lines between tiles, is
the skeleton: few unknowns, in large dense blocks.
"""

from itertools import product

import numpy as np

from mpiseis import kernels
from mpiseis.helmholtz.sparse import Backend, Pattern
from mpiseis.helmholtz.stencil import couplings
from mpiseis.survey import Array

TILE_NODES = 300  # along a side, at most; larger tiles move work from MUMPS to the kernel


def _spans(count: int, most: int) -> list[tuple[int, int]]:
    """Equal runs of nodes with one skeleton line between neighbours."""
    parts = -(-count // most)
    lines = [(count + 1) * part // parts - 1 for part in range(parts + 1)]
    return [(lines[part] + 1, lines[part + 1]) for part in range(parts)]


class Tiling:
    """What depends on the grid's shape alone: tiles, their fronts, and the skeleton's pattern."""

    def __init__(self, shape: tuple[int, int], tile: int = TILE_NODES) -> None:
        self.shape = np.array(shape, np.int64)
        spans = product(_spans(shape[0], tile), _spans(shape[1], tile))
        self.tiles = np.array([(*z, *x) for z, x in spans], np.int64)
        fronts, used = np.empty((shape[0] * shape[1], 5), np.int64), np.zeros(2, np.int64)
        on_skeleton = np.ones(shape, bool)
        for box in self.tiles:
            kernels.call("dissect", self.shape, box, fronts, used)
            on_skeleton[box[0] : box[1], box[2] : box[3]] = False
        self.fronts, self.entries = fronts[: used[0]].copy(), int(used[1])
        self.counting = np.arange(3 * sum(shape) + 16, dtype=np.int32)
        self.skeleton = np.flatnonzero(on_skeleton)
        self._find_pattern(np.where(on_skeleton, on_skeleton.cumsum().reshape(shape) - 1, -1))

    def _find_pattern(self, numbers: Array) -> None:
        """Each tile joins all nodes of its ring. `places` says where each block's entries go."""
        size = len(self.skeleton)
        rows, columns, self.own_couplings = couplings(numbers)
        keys = [rows * size + columns]
        for z0, z1, x0, x1 in self.tiles:
            around = numbers[max(z0 - 1, 0) : z1 + 1, max(x0 - 1, 0) : x1 + 1]
            ring = around[around >= 0]
            keys.append((ring[:, None] * size + ring)[ring[:, None] <= ring])
        entries = np.sort(np.concatenate(keys), kind="stable")  # merges runs that are sorted
        entries = entries[np.diff(entries, prepend=-1) > 0]
        self.places = [np.searchsorted(entries, block).astype(np.int32) for block in keys]
        self.pattern = Pattern.of(*np.divmod(entries, max(size, 1)), size)

    @property
    def workspace(self) -> int:
        """Complex numbers that the kernel's stack of fronts can reach: a bound on its series."""
        height, width = np.diff(self.tiles.reshape(-1, 2, 2)).max(axis=0).ravel() + 4
        return int(3 * (2 * (height + width) + min(height, width)) ** 2)


class CondensedFactor:
    """A stencil factorized in double precision, with the tiles' share stored in single."""

    def __init__(self, stencil: Array, tiling: Tiling, backend: Backend) -> None:
        self._tiling = tiling
        self._factor = np.empty(tiling.entries, np.complex64)
        cursor = np.array([self._factor.ctypes.data], np.uintp)
        work, slots = np.empty(tiling.workspace, complex), np.empty(stencil.shape[:2], np.int32)
        skeleton = np.zeros(len(tiling.pattern.columns), complex)
        skeleton[tiling.places[0]] = stencil.ravel()[tiling.own_couplings]
        for box, places in zip(tiling.tiles, tiling.places[1:], strict=True):
            scratch = work, slots, tiling.counting
            count = kernels.call("condense", tiling.shape, stencil, box, cursor, *scratch)
            skeleton[places] += work[:count]
        self._skeleton = backend.factorize(tiling.pattern, skeleton) if skeleton.size else None

    def solve(self, field: Array, source_rows: int, wanted_rows: int) -> None:
        tiling, width = self._tiling, field.shape[2]
        common = tiling.shape, tiling.fronts, len(tiling.fronts), self._factor, field, width
        work = kernels.aligned_zeros((int(tiling.shape.sum()), width))
        kernels.call("eliminate", *common, work, tiling.counting, source_rows)
        if self._skeleton is not None:
            nodes = field.reshape(-1, width)
            nodes[tiling.skeleton] = self._skeleton.solve(nodes[tiling.skeleton].astype(complex))
        kernels.call("substitute", *common, work, tiling.counting, wanted_rows)
