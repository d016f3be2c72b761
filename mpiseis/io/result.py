"""HDF5 files written by rank 0 from arrays that are spread over ranks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpiseis.io.content import open_hdf5
from mpiseis.parallel import Comm, block
from mpiseis.parallel.collectives import pieces
from mpiseis.survey import Array, Geometry, TimeAxis
from mpiseis.version import VERSION

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Distributed:
    """This rank's block of an array that is split along its first axis."""

    rows: Array


Datasets = Mapping[str, Array | Distributed]


def write_hdf5(
    path: Path | None, datasets: Datasets, attributes: Mapping[str, Any], comm: Comm
) -> None:
    """All ranks call this; rank 0 alone gives a path, and takes the others' rows one at a time.

    HDF5's own locks are off, since NFS and Lustre often refuse them and only one process writes.
    Every dataset carries a checksum.
    """
    split = {name: data.rows for name, data in datasets.items() if isinstance(data, Distributed)}
    counts = comm.gather({name: len(rows) for name, rows in split.items()})
    if comm.rank:
        for rows in split.values():
            for row in rows:
                for piece in pieces(np.ascontiguousarray(row)):
                    comm.Ssend(piece, 0)
        return
    assert counts is not None
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(format_version=FORMAT_VERSION, program_version=VERSION, **attributes)
        for name, data in datasets.items():
            if not isinstance(data, Distributed):
                file.create_dataset(
                    name, data=data, fletcher32=bool(np.ndim(data) and np.size(data))
                )
                continue
            holders = np.repeat(np.arange(comm.size), [count[name] for count in counts])
            row = np.empty(data.rows.shape[1:], data.rows.dtype)
            chunk = (
                (1, *row.shape[:-2], *(min(n, 2048) for n in row.shape[-2:]))
                if row.ndim > 1
                else True
            )
            stored = file.create_dataset(
                name, (len(holders), *row.shape), row.dtype, chunks=chunk, fletcher32=True
            )
            for number, holder in enumerate(holders):
                for piece in pieces(row) if holder else ():
                    comm.Recv(piece, int(holder))
                stored[number] = row if holder else data.rows[number]


def own_rows(dataset: h5py.Dataset, comm: Comm) -> Array:
    """This rank's block of a stored array, however many ranks wrote it."""
    rows = block(len(dataset), comm)
    return (
        dataset[rows]
        if rows.stop > rows.start
        else np.empty((0, *dataset.shape[1:]), dataset.dtype)
    )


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


def read_fill(path: Path, geometry: Geometry, time: TimeAxis, comm: Comm) -> Array | None:
    """This rank's shots of the gap that `epsi` filled, if the file has one for the same survey."""
    if not h5py.is_hdf5(path):
        return None
    axes = survey_axes(geometry, time)
    with open_hdf5(path) as file:
        same = "fill" in file and all(
            name in file and file[name].shape == axis.shape and np.allclose(file[name][()], axis)
            for name, axis in axes.items()
        )
        return own_rows(file["fill"], comm) if same else None
