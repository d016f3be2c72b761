"""Checkpoint files: their stamps, and their arrays, which are scattered over the ranks.

All ranks write their rows into room that rank 0 has set aside, so a serial h5py will do. Rank 0
alone reads, since another node's cache of the folder may still show an older file under that name.
"""

import json
import os
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpiseis.common import Array, InputError, Store
from mpiseis.formats.content import NO_LOCKS
from mpiseis.formats.results.hdf5 import Datasets, Distributed, new_hdf5, whole_and_split
from mpiseis.formats.shared_file import Piece, shared_file
from mpiseis.parallel import Comm, allgather_rows, block, blocks, on_each, on_root
from mpiseis.parallel.collectives import as_bytes, pieces
from mpiseis.parallel.stretches import width

CHECKPOINT_VERSION = 4  # `runs.migrations` reads the earlier ones
CHECKSUMS = "checksums/"  # before the name of a distributed dataset


class Damaged(ValueError):
    """Every byte of the file can be read, but they do not make a valid checkpoint."""


class Stamp(NamedTuple):
    """A checkpoint's `version`, the `marks` of its key, and whether its state `extends`."""

    version: int
    marks: dict[str, Any]
    extends: bool


def read_stamp(path: Path) -> Stamp:
    with _opened(path) as file:
        marks, extends = json.loads(file.attrs["fingerprint"]), bool(file.attrs.get("extends"))
        stamp = Stamp(int(file.attrs["format_version"]), marks, extends)
    if stamp.version > CHECKPOINT_VERSION:
        raise InputError(f"{path} was written by a newer mpiseis. Upgrade, or omit --resume.")
    return stamp


def write_checkpoint(
    path: Path, datasets: Datasets, stamp: Stamp, comm: Comm, make_room: Callable[[], None]
) -> None:
    """Once the new file is whole, `make_room` may move the old one away."""
    attributes = {
        "format_version": stamp.version,
        "fingerprint": json.dumps(stamp.marks),
        "extends": stamp.extends,
    }
    whole, split = whole_and_split(datasets, comm)
    sums = {CHECKSUMS + n: allgather_rows(_checksums(data), comm) for n, (data, _) in split.items()}

    def create(unfinished: Path) -> dict[str, int]:
        with new_hdf5(unfinished, whole | sums, attributes) as (file, _):
            return {
                name: _room(file, name, int(counts.sum()), data.rows)
                for name, (data, counts) in split.items()
            }

    def own_pieces(starts: dict[str, int]) -> Iterator[Piece]:
        for name, (data, counts) in split.items():
            first, size = int(counts[: comm.rank].sum()), data.rows[:1].nbytes
            for part in data.store.along(data.rows):
                yield starts[name] + (first + part.start) * size, data.rows[part]

    with shared_file(path, create, comm, make_room) as (file, starts):
        file.put(own_pieces(starts))


def _checksums(data: Distributed) -> Array:
    """For each chunk of a rank's rows, their count and their CRC-32."""
    chunks = (data.rows[part] for part in data.store.along(data.rows))
    return np.array([(len(rows), _crc(rows)) for rows in chunks], int).reshape(-1, 2)


def _crc(rows: Array, before: int = 0) -> int:
    return zlib.crc32(as_bytes(np.ascontiguousarray(rows)).data, before)


def _room(file: h5py.File, name: str, count: int, like: Array) -> int:
    """Make a contiguous dataset of so many rows without writing it. Returns its first byte."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    dataset = file.create_dataset(name, (count, *like.shape[1:]), like.dtype, dcpl=layout)
    return int(dataset.id.get_offset()) if dataset.size else 0


def read_arrays(path: Path, store: Store, comm: Comm) -> dict[str, Array]:
    """Read the arrays under shared/ whole, and this rank's block of those under distributed/."""

    def contents() -> tuple[dict[str, Array], dict[str, Any]]:
        with _opened(path) as file:
            shared = {f"shared/{name}": data[...] for name, data in file["shared"].items()}
            split = file["distributed"].values() if "distributed" in file else ()
            # By name, since mpi4py refuses a type that spells out its byte order, as h5py's do.
            return shared, {data.name[1:]: (data.shape, data.dtype.name) for data in split}

    arrays, kinds = on_root(contents, comm)
    for name, (shape, kind) in kinds.items():
        own = block(shape[0], comm)
        make = partial(store.zeros, (own.stop - own.start, *shape[1:]), kind, spill_first=True)
        arrays[name] = rows = on_each(make, comm)
        if comm.rank:
            for part in store.along(rows):
                for piece in pieces(rows[part]):
                    comm.Recv(piece, 0)
        on_root(partial(_scatter, path, name, shape[0], rows, store, comm), comm)
    return arrays


def _scatter(path: Path, name: str, length: int, own: Array, store: Store, comm: Comm) -> None:
    """Give each rank its block of an array. Once reading has failed, the rest are sent zeros."""
    parts = [
        (rank, part)
        for rank, theirs in enumerate(blocks(length, comm.size))
        for part in store.chunks(width(theirs), own[:1].nbytes)
    ]
    stored, failure = _checked_rows(path, name, (width(part) for _, part in parts)), None
    with closing(stored):
        for rank, part in parts:
            rows = np.zeros_like(own, shape=(width(part), *own.shape[1:]))
            try:
                rows[...] = next(stored, 0)
            except ValueError as error:
                failure = error
            if rank == 0:
                own[part] = rows
                store.release()
            for piece in pieces(rows) if rank else ():
                comm.Send(piece, rank)
    if failure:
        raise failure


def _checked_rows(path: Path, name: str, counts: Iterable[int]) -> Generator[Array, None, None]:
    """Read a dataset so many rows at a time, and check each of the writer's chunks at its end.

    HDF5 itself checks the datasets that it has written, as those of earlier versions were.
    """
    with _opened(path) as file:
        dataset, first, crc = file[name], 0, 0
        summed = file.attrs["format_version"] >= CHECKPOINT_VERSION and not dataset.fletcher32
        sizes, sums = file[CHECKSUMS + name][...].T if summed else ([], [])
        ends: Array = np.cumsum(sizes)
        expected = dict(zip(ends.tolist(), sums, strict=True))
        for count in counts:
            rows, stop = dataset[first : first + count], first + count
            edges = [first, *ends[(first < ends) & (ends < stop)], stop] if summed else []
            for start, end in pairwise(edges):
                crc = _crc(rows[start - first : end - first], crc)
                if end in expected:
                    if crc != expected[end]:
                        raise Damaged
                    crc = 0
            yield rows
            first = stop


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """A checkpoint to read from. It counts as damaged only if the system can read all of it."""
    try:
        with h5py.File(path, "r", locking=NO_LOCKS) as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        cause = getattr(error, "errno", None)
        try:
            with path.open("rb") as stream:
                while stream.read(2**22):
                    pass
        except OSError as failure:
            cause = failure.errno
        if cause:
            raise InputError(
                f"{path} cannot be read: {os.strerror(cause)}. Nothing was changed. Run again when "
                "it can be, or omit --resume to start afresh."
            ) from None
        raise Damaged from None


def any_old(checkpoints: Iterable[Path]) -> bool:
    for path in filter(Path.exists, checkpoints):
        with suppress(Damaged, InputError):  # these are named when the file is wanted
            if read_stamp(path).version < CHECKPOINT_VERSION:
                return True
    return False
