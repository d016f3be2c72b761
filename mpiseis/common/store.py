"""Where a rank keeps its large arrays: in memory while they fit, and then in scratch files.

Code works through a mapped array a chunk at a time. The arithmetic is the same, so the result does
not depend on the chunks. While EPSI iterates, the memory of freed arrays is reused (`Pool`),
because touching new pages costs as much as the transforms do.
"""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from mpiseis.common.arrays import Array

PROGRAM_BYTES = 150e6  # Python, MPI, PETSc and Matplotlib, as measured on a tiny job
MEMORY_SHARE = 0.7  # of a rank's budget; the rest is for working arrays and the allocator's slack
# Of that, the largest array to keep in memory if it is read only once or twice. An iteration
# works on ten arrays of the line's size, so larger idle ones would crowd those out.
IDLE_SHARE = 1 / 32
HEAP_SHARE = 1 / 32  # of the same: larger arrays would fragment the heap, and are mapped apart
RESIDENT_SHARE = 0.15  # of the budget: a busy scratch array up to this size stays in memory
CHUNK_BYTES = 2**19, 2**23  # least and most: long enough to hide Python, short enough for a cache
CHUNKS_IN_BUDGET = 200
WORKING_CHUNKS = 10  # the measured size of a step's temporary arrays, in chunks
Buffer = Array | mmap.mmap


class Store:
    """Allocates the arrays that grow with the line, within a rank's `budget` of bytes.

    An array that no longer fits is mapped from a nameless file in `folder`, and is a NumPy array
    like any other. Code that works through it by `chunks` then holds one chunk in memory at a time.
    """

    def __init__(self, budget: float = math.inf, folder: Path | None = None) -> None:
        self.budget, self._folder = budget, folder
        self.allowance = max(MEMORY_SHARE * budget - PROGRAM_BYTES, 0)
        self.chunk_bytes = int(np.clip(budget / CHUNKS_IN_BUDGET, *CHUNK_BYTES))
        self.working_bytes = WORKING_CHUNKS * self.chunk_bytes
        self._maps = maps = weakref.WeakSet[mmap.mmap]()
        self._memory = Pool(partial(_in_memory, HEAP_SHARE * self.allowance))
        self._scratch = Pool(lambda size, _: _scratch_file(folder, maps, size))

    def __reduce__(self) -> tuple[type["Store"], tuple[float, Path | None]]:
        """A copy, such as that of a line sent to another rank, starts empty."""
        return Store, (self.budget, self._folder)

    def zeros(
        self, shape: tuple[int, ...], dtype: DTypeLike = "f4", spill_first: bool = False
    ) -> Array:
        """An array of zeros. `spill_first` marks one that no iteration uses, and may go to disk."""
        array, new = self._take(shape, dtype, zeros=True, spill_first=spill_first)
        for part in () if new else self.along(array):
            array[part] = 0
        return array

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = "f4") -> Array:
        return self._take(shape, dtype, zeros=False, spill_first=False)[0]

    @contextmanager
    def recycling(self) -> Iterator[None]:
        """Reuse the memory of freed arrays, while an iteration makes many of the same sizes."""
        for pool in (self._memory, self._scratch):
            pool.keep()
        try:
            yield
        finally:
            for pool in (self._memory, self._scratch):
                pool.drop()

    def keeps_idle(self, size: float) -> bool:
        """Whether an array of this many bytes may stay in memory though it is seldom used."""
        return size <= IDLE_SHARE * self.allowance

    def chunks(self, count: int, item_bytes: int, busy: Array | None = None) -> Iterator[slice]:
        """Slices of range(count), each of about `chunk_bytes`.

        A `busy` array is one that every chunk touches all over. It stays in memory, if there is
        room.
        """
        step = self.per_chunk(item_bytes)
        fits = busy is not None and busy.nbytes <= RESIDENT_SHARE * self.budget
        for start in range(0, count, step):
            yield slice(start, min(start + step, count))
            self.release(busy if fits and start + step < count else None)

    def per_chunk(self, item_bytes: int) -> int:
        """How many items of this size make a chunk."""
        return max(self.chunk_bytes // max(item_bytes, 1), 1)

    def along(self, array: Array) -> Iterator[slice]:
        """Chunks of an array's first axis."""
        return self.chunks(len(array), array[:1].nbytes)

    def rows(self, array: Array) -> Iterator[Array]:
        """An array's rows in turn."""
        for part in self.along(array):
            yield from array[part]

    def mapped(
        self, function: Callable[..., Array], *arrays: Array, out: Array | None = None
    ) -> Array:
        """Apply a row-wise function to arrays, a chunk at a time. The result is like the first."""
        out = self.empty(arrays[0].shape, arrays[0].dtype) if out is None else out
        for part in self.along(out):
            out[part] = function(*(array[part] for array in arrays))
        return out

    def release(self, kept: Array | None = None) -> None:
        """Hand the pages of scratch files back to the system, which keeps their content."""
        for mapped in self._maps:
            if kept is None or not np.may_share_memory(kept, np.frombuffer(mapped, np.uint8)):
                mapped.madvise(mmap.MADV_DONTNEED)

    def _take(
        self, shape: tuple[int, ...], dtype: DTypeLike, zeros: bool, spill_first: bool
    ) -> tuple[Array, bool]:
        if not (size := math.prod(shape) * np.dtype(dtype).itemsize):
            return np.zeros(shape, dtype), True
        crowding = spill_first and not self.keeps_idle(size)
        fits = self._memory.used + size <= self.allowance and not crowding
        array, new = (self._memory if fits else self._scratch).take(size, zeros)
        return array.view(dtype).reshape(shape), new


def _in_memory(heap_bytes: float, size: int, zeros: bool) -> Array:
    """Allocate from the heap up to `heap_bytes`, and else in pages that are returned when freed.

    malloc cannot be trusted with those: SuperLU_DIST, which PETSc may load, tells it to map no
    block apart and to return nothing. The holes between large arrays then break the budget.
    """
    if size <= heap_bytes:
        return (np.zeros if zeros else np.empty)(size, np.uint8)
    pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):  # as NumPy asks, where the system has them
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


def _scratch_file(folder: Path | None, maps: weakref.WeakSet[mmap.mmap], size: int) -> mmap.mmap:
    """A nameless file of zeros, mapped and added to `maps`."""
    folder = folder and nearest_existing(folder)
    with tempfile.TemporaryFile(dir=folder) as file:
        try:  # now, since a disk that fills under a mapped file kills the process
            os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            place = f"a scratch file of {size / 1e6:.0f} MB in {folder or tempfile.gettempdir()}"
            raise OSError(error.errno, error.strerror, place) from None
        maps.add(mapped := mmap.mmap(file.fileno(), size))
    return mapped


class TraceBuffer:
    """Room in a store for a series of arrays of any lengths, with at most `rows` rows in all."""

    def __init__(self, store: Store, rows: int) -> None:
        self._store, self._rows, self._used = store, rows, 0
        self._room: Array | None = None

    def put(self, array: Array) -> Array:
        """A float32 copy of the array."""
        if self._room is None:
            self._room = self._store.zeros((self._rows, *array.shape[1:]), spill_first=True)
        place = self._room[self._used : self._used + len(array)]
        place[...], self._used = array, self._used + len(array)
        self._store.release()
        return place


def nearest_existing(folder: Path) -> Path:
    """A folder, or the ancestor in which it would be made."""
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


class Pool:
    """Hands out arrays of bytes, in blocks that `make` makes. `used` counts those in use.

    `make` is given the size, and whether the block must be zeros.

    The first touch of a new page can cost more than the arithmetic on it, above all in a virtual
    machine or a file. So between `keep` and `drop`, freed blocks are kept for later arrays of their
    size. Kept and used blocks together never exceed the peak of those in use.
    """

    def __init__(self, make: Callable[[int, bool], Buffer]) -> None:
        self._make, self.used, self._most = make, 0, 0
        self._spares: list[Buffer] | None = None

    def keep(self) -> None:
        self._spares, self._most = [], self.used

    def drop(self) -> None:
        self._spares = None

    def take(self, size: int, zeros: bool) -> tuple[Array, bool]:
        """An array of bytes, and whether it is new. A reused one is not zeroed, despite `zeros`."""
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

    def _free(self, block: Buffer) -> None:
        self.used -= len(block)
        if self._spares is not None:
            self._spares.append(block)
