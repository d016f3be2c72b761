"""HDF5 files written by rank 0 from arrays that are spread over ranks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpiseis.common.store import Store
from mpiseis.io.content import open_hdf5
from mpiseis.parallel import Comm, block
from mpiseis.parallel.collectives import pieces
from mpiseis.survey import Array, Geometry, Line, TimeAxis
from mpiseis.version import VERSION

FORMAT_VERSION = 1
CHUNK = 32, 2048  # traces and samples: a band then wastes under one chunk at either side


@dataclass(frozen=True, eq=False)
class Distributed:
    """This rank's block of an array that is split along its first axis.

    With a `geometry`, the rows are a band of (shot, slot, time). They are stored in the shape of
    the whole (shot, receiver, time) cube, of which only the chunks in the band take any room.
    """

    rows: Array
    store: Store = field(default_factory=Store)
    geometry: Geometry | None = None


Datasets = Mapping[str, Array | Distributed]


def write_hdf5(
    path: Path | None, datasets: Datasets, attributes: Mapping[str, Any], comm: Comm
) -> None:
    """All ranks call this; rank 0 alone gives a path, and takes the others' rows one at a time.

    HDF5's own locks are off, since NFS and Lustre often refuse them and only one process writes.
    Every dataset carries a checksum.
    """
    split = {name: data for name, data in datasets.items() if isinstance(data, Distributed)}
    counts = comm.gather({name: len(data.rows) for name, data in split.items()})
    if comm.rank:
        for data in split.values():
            for row in data.store.rows(data.rows):
                for piece in pieces(np.ascontiguousarray(row)):
                    comm.Ssend(piece, 0)
        return
    assert counts is not None
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "program_version": VERSION})
        file.attrs.update(attributes)
        for name, values in datasets.items():
            if isinstance(values, Distributed):
                _write_rows(file, name, values, [count[name] for count in counts], comm)
            else:
                checked = bool(np.ndim(values) and np.size(values))
                file.create_dataset(name, data=values, fletcher32=checked)


def _write_rows(
    file: h5py.File, name: str, data: Distributed, counts: list[int], comm: Comm
) -> None:
    row = np.empty(data.rows.shape[1:], data.rows.dtype)
    shape, spread = row.shape, None
    if data.geometry is not None:
        shape, spread = (data.geometry.shape[1], shape[1]), data.geometry.spread(shape[0])
    chunks = (1, *map(min, shape, CHUNK)) if row.ndim == len(CHUNK) else True
    stored = file.create_dataset(
        name, (sum(counts), *shape), row.dtype, chunks=chunks, fletcher32=True
    )

    def rows() -> Iterator[Array]:
        yield from data.store.rows(data.rows)
        for holder in np.repeat(np.arange(comm.size), counts)[counts[0] :]:
            for piece in pieces(row):
                comm.Recv(piece, int(holder))
            yield row

    for number, values in enumerate(rows()):
        stored[number, spread.of_shot(number) if spread else ...] = values


def own_rows(dataset: h5py.Dataset, comm: Comm, store: Store) -> Array:
    """This rank's block of a stored array, however many ranks wrote it."""
    first, stop, _ = block(len(dataset), comm).indices(len(dataset))
    # By name, since mpi4py refuses a type that spells out its byte order, as h5py's do.
    rows = store.zeros((stop - first, *dataset.shape[1:]), dataset.dtype.name, seldom=True)
    for part in store.along(rows):
        rows[part] = dataset[first + part.start : first + part.stop]
    return rows


def command_of(path: Path) -> str | None:
    """The command that wrote a result, or None if the file is absent, damaged or not ours."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            command = file.attrs.get("command")
    except OSError:
        return None
    return command if isinstance(command, str) and command.isalpha() else None


def survey_axes(geometry: Geometry, time: TimeAxis) -> dict[str, Array]:
    """The datasets that say where and when the samples of a cube lie."""
    return {
        "source_x": geometry.source_x,
        "receiver_x": geometry.receiver_x,
        "time": time.times,
        "recorded": geometry.recorded,
    }


def stored_fill(path: Path, shots: slice) -> Iterator[Array]:
    """Some shots of a file's fill, on all receivers."""
    with open_hdf5(path) as file:
        yield from (file["fill"][shot] for shot in range(shots.start, shots.stop))


def read_fill(path: Path, line: Line) -> Array | None:
    """The gap that `epsi` filled, on the line's slots, if the file has one for the same survey."""
    if not h5py.is_hdf5(path):
        return None
    axes = survey_axes(line.geometry, line.time)
    with open_hdf5(path) as file:
        same = "fill" in file and all(
            name in file and file[name].shape == axis.shape and np.allclose(file[name][()], axis)
            for name, axis in axes.items()
        )
        if not same:
            return None
        fill, stored = line.store.zeros(line.traces.shape, seldom=True), file["fill"]
        for shot, gather in enumerate(line.store.rows(fill), line.shots.start):
            gather[:] = stored[shot, line.spread.of_shot(shot)]
        return fill
