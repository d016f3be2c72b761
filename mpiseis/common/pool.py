"""Blocks of memory, or of scratch files, that are used again once their arrays are gone."""

import mmap
import weakref
from collections.abc import Callable

import numpy as np

from mpiseis.common.arrays import Array

Block = Array | mmap.mmap


class Pool:
    """Hands out arrays of bytes, in blocks that `make` makes. `used` counts those in use.

    `make` is given the size, and whether the block must be zeros.

    The first touch of a new page can cost more than the arithmetic on it, above all in a virtual
    machine or a file. So between `keep` and `drop`, freed blocks are kept for later arrays of their
    size. With those in use, they never come to more than was once in use at the same time.
    """

    def __init__(self, make: Callable[[int, bool], Block]) -> None:
        self._make, self.used, self._most = make, 0, 0
        self._spares: list[Block] | None = None

    def keep(self) -> None:
        self._spares, self._most = [], self.used

    def drop(self) -> None:
        self._spares = None

    def take(self, size: int, zeros: bool) -> tuple[Array, bool]:
        """An array of bytes, and whether it is new. Only then has it the `zeros` asked for."""
        spares, self._most = self._spares or [], max(self._most, self.used + size)
        sizes = [len(block) for block in spares]
        if new := size not in sizes:
            while sum(map(len, spares)) > self._most - self.used - size:
                del spares[0]
        block = self._make(size, zeros) if new else spares.pop(sizes.index(size))
        # Through a memoryview, so that NumPy's views keep this array alive, and not just the block.
        array = np.frombuffer(memoryview(block), np.uint8)  # type: ignore[arg-type]
        self.used += size
        weakref.finalize(array, self._free, block)
        return array, new

    def _free(self, block: Block) -> None:
        self.used -= len(block)
        if self._spares is not None:
            self._spares.append(block)
