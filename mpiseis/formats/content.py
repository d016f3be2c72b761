"""The bytes of an input file, which may be packed with gzip."""

import gzip
import mmap
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
from indexed_gzip import IndexedGzipFile

from mpiseis.common import InputError

GZIP = b"\x1f\x8b\x08"
ARCHIVES = {  # where each has its mark, and the mark
    "zip": (0, b"PK\x03\x04"),
    "xz": (0, b"\xfd7zXZ\x00"),
    "bzip2": (0, b"BZh91"),
    "zstd": (0, b"(\xb5/\xfd"),
    "tar": (257, b"ustar"),
}
MARKED_BYTES = max(at + len(mark) for at, mark in ARCHIVES.values())
# Cluster file systems often refuse locks. Only these versions of HDF5 can be told to take none.
HDF5 = h5py.version.hdf5_version_tuple
NO_LOCKS = False if HDF5 >= (1, 12, 1) or (1, 10, 7) <= HDF5 < (1, 11) else None
# A gzip file is read from the nearest of some seek points, which cost 32 KiB of memory each.
MOST_SEEK_POINTS, SEEK_SPACING = 1000, 2**18


class Content:
    """A file's `size` bytes, unpacked if need be, to be read in any order. It must not be empty."""

    def __init__(self, path: Path) -> None:
        if not first_bytes(path, 1):
            raise InputError(f"{path} is empty. Copy or export it again.")
        self.path, self.packed = path, _is_packed(path)
        self.size = _unpacked_size(path) if self.packed else path.stat().st_size

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the open file, since another rank must open it for itself."""
        return {name: value for name, value in vars(self).items() if name != "_unpacking"}

    @cached_property
    def _unpacking(self) -> IndexedGzipFile:
        spacing = max(self.size // MOST_SEEK_POINTS, SEEK_SPACING)
        return IndexedGzipFile(str(self.path), spacing=spacing, buffer_size=SEEK_SPACING)

    def read(self, start: int, count: int) -> bytes:
        """Read `count` bytes, or fewer where the file ends."""
        with self.opened() as read:
            return read(start, count)

    @contextmanager
    def opened(self) -> Iterator[Callable[[int, int], bytes]]:
        """Keep the file open for many reads. On NFS and Lustre, each opening calls a server."""

        def read(start: int, count: int) -> bytes:
            if (count := min(count, self.size - start)) <= 0:
                return b""
            file.seek(start)
            if len(found := file.read(count)) < count:
                raise InputError(f"{self.path} shrank while it was being read. Run again.")
            return found

        # The default buffer is a block of the file system, which on Lustre holds many traces.
        with (
            nullcontext(self._unpacking) if self.packed else self.path.open("rb", mmap.PAGESIZE)
        ) as file:
            yield read


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is a truncated or damaged gzip file ({error}). Copy it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _is_packed(path: Path) -> bool:
    with _reading(path):
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "not a file"
            raise InputError(f"{path} is {what}. Name a file.")
        with path.open("rb") as file:
            return file.read(len(GZIP)) == GZIP


def _unpacked_size(path: Path) -> int:
    """Read a gzip file to its end to find its size, which also verifies its checksums."""
    size = 0
    with _reading(path), gzip.open(path) as file:
        while piece := file.read(SEEK_SPACING):
            size += len(piece)
    return size


def first_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes from the start of a file, which must be readable and no archive."""
    with _reading(path), gzip.open(path) if _is_packed(path) else path.open("rb") as file:
        start = file.read(max(count, MARKED_BYTES))
    for name, (at, mark) in ARCHIVES.items():
        if start.startswith(mark, at):
            raise InputError(f"{path} is a {name} archive. Unpack it; only gzip is read as it is.")
    return start[:count]


def open_hdf5(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, without a lock."""
    try:
        return h5py.File(path, "r", locking=NO_LOCKS)
    except OSError as error:
        raise InputError(f"{path} is a damaged HDF5 file ({error}). Copy it again.") from None
