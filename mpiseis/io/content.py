"""The first look at an input file: that it can be read, and what its first bytes say it is."""

from pathlib import Path

import h5py

from mpiseis.common.errors import InputError

ARCHIVES = {b"\x1f\x8b\x08": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ\x00": "xz", b"BZh91": "bzip2"}


def first_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes from the start of a file, which must be readable and not packed."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a file'}. Name a file.")
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    for mark, name in ARCHIVES.items():
        if start.startswith(mark):
            raise InputError(
                f"{path} is a {name} archive. Unpack it, or save it in a plain format."
            )
    return start


def filled_size(path: Path) -> int:
    """The size in bytes of a readable file that is not empty."""
    if not first_bytes(path, 8):
        raise InputError(f"{path} is empty. Copy or export it again.")
    return path.stat().st_size


def open_hdf5(path: Path) -> h5py.File:
    """Open for reading without a lock, which cluster file systems often cannot give."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        raise InputError(f"{path} is a damaged HDF5 file ({error}). Copy it again.") from None
