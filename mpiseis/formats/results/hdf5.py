"""HDF5 files with checksums, and result.h5 with its units and axes."""

import io
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpiseis.common import Array, Store
from mpiseis.formats.atomic import replacing
from mpiseis.formats.content import NO_LOCKS, open_hdf5
from mpiseis.formats.models.arrays import datasets
from mpiseis.parallel import Comm, allgather_rows
from mpiseis.parallel.collectives import as_bytes, pieces, through_root
from mpiseis.survey import Geometry, Line, Wavelet
from mpiseis.version import VERSION

FORMAT_VERSION = 1
CHUNK = 32, 2048  # traces and samples: a band then wastes under one chunk at either side
SECTION_CHUNK = 2**16  # samples, in whole traces: several such chunks fit in HDF5's cache
SECTION, CUBE = ("z", "x"), ("source_x", "receiver_x", "time")
AXES: dict[str, tuple[str, ...]] = {  # by a dataset's name, or else by its group's
    **dict.fromkeys(("image", "velocity_contrast", "density_contrast", "background"), SECTION),
    **dict.fromkeys(("impedance", "true_velocity", "true_density"), SECTION),
    **dict.fromkeys(("primaries", "multiples", "direct_primaries", "green", "fill"), CUBE),
    **dict.fromkeys(("easting", "northing"), ("x",)),
    **dict.fromkeys(("fit/velocity", "fit/density"), ("fit/x", "fit/layer_time")),
    "recorded": CUBE[:2],
    "shot_strengths": ("source_x",),
    "history": ("iteration",),
    "epsi_history": ("epsi_iteration",),
    "wavelet": ("wavelet/time",),
    "stacks": ("stacks/numbers",),
    "seabed": ("seabed/x",),
    "stretches": ("stretches/x",),
    "fit": ("fit/x",),
    "fit/signature": ("fit/signature/time",),
    "figures": ("figures/run",),
    "pairs": ("pairs/number",),
    "pairs/wavelet": ("pairs/number", "pairs/time"),
    "gathers": ("gathers/x", "gathers/angle", "z"),
    "windows": ("windows/depth",),
    "moveout": ("moveout/x", "moveout/depth"),
}
COUNTS = "iteration", "epsi_iteration", "figures/run", "pairs/number"  # axes that only count
UNITS = {  # by the last part of the name. Traces and wavelets have the data's own
    "m": ("x", "z", "depth", "easting", "northing", "source_x", "receiver_x"),
    "s": ("time", "layer_time"),
    "m s-1": ("background", "velocity", "true_velocity", "shear"),
    "kg m-3": ("density", "true_density"),
    "s2 m-2": ("image",),
    "m-1 s-1": ("green",),
    "degree": ("angle", "dip"),
    "dB": ("quieter_db", "stack_db"),
    "1": (
        "velocity_contrast",
        "density_contrast",
        "shot_strengths",
        "velocity_error",
        "sure",
        "impedance",
        "agreement",
    ),
}


@dataclass(frozen=True, eq=False)
class Distributed:
    """This rank's block of an array that is split along its first axis.

    In result.h5 the rows may be a `geometry`'s band of (shot, slot, ...), stored in the shape of
    the whole (shot, receiver, ...) cube, of which only the chunks in the band take any room. Or
    they may be the columns of a section, which is stored `turned` back.
    """

    rows: Array
    store: Store = field(default_factory=Store)
    geometry: Geometry | None = None
    turned: bool = False


Datasets = Mapping[str, Array | Distributed]


class _DeferringFile(io.FileIO):
    """A file that hides its first write `failure` from HDF5, and then writes no more.

    After a failed write, HDF5 can no longer close a file, and crashes when the process ends.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def new_hdf5(
    path: Path, datasets: Mapping[str, Array], attributes: Mapping[str, Any]
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Give a new file that has these datasets, and a function that raises if a write has failed.

    HDF5 takes no locks, which NFS and Lustre often refuse. The datasets carry checksums.
    """
    with _DeferringFile(path, "w+") as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "program_version": VERSION})
        file.attrs.update(attributes)
        for name, values in datasets.items():
            checked = bool(np.ndim(values) and np.size(values))
            file.create_dataset(name, data=values, fletcher32=checked)
        yield file, stream.check
    stream.check()


class Split(NamedTuple):
    """A distributed dataset: this rank's `data`, and the `counts` of every rank's rows."""

    data: Distributed
    counts: Array


def whole_and_split(datasets: Datasets, comm: Comm) -> tuple[dict[str, Array], dict[str, Split]]:
    """Separate the datasets that every rank has whole from those that are distributed."""
    whole = {name: data for name, data in datasets.items() if not isinstance(data, Distributed)}
    split = {name: data for name, data in datasets.items() if isinstance(data, Distributed)}
    counts = allgather_rows(np.array([[len(data.rows) for data in split.values()]], int), comm)
    return whole, dict(zip(split, map(Split, split.values(), counts.T), strict=True))


def write_result(path: Path, datasets: Datasets, attributes: Mapping[str, Any], comm: Comm) -> None:
    """Write whole or not at all. Only HDF5 can place chunks, so all rows pass through rank 0."""
    whole, split = whole_and_split(datasets, comm)

    def write(arriving: Iterator[tuple[str, int, Array]]) -> None:
        with replacing(path) as partial, new_hdf5(partial, whole, attributes) as (file, check):
            for name, (data, counts) in split.items():
                _make_room(file, name, data, int(counts.sum()))
            for name, some in groupby(arriving, itemgetter(0)):
                stored = file[name]
                for _, first, rows in some:
                    check()
                    _store(stored, split[name].data, first, rows)
            _describe(file)

    arriving = ((name, *some) for name in split for some in _on_root(*split[name], comm))
    through_root(write, arriving, comm)


def _on_root(data: Distributed, counts: Array, comm: Comm) -> Iterator[tuple[int, Array]]:
    """Rank 0 yields each chunk of all ranks' rows, and its first row. The others only send."""
    shape, first = data.rows.shape[1:], 0
    for holder, count in enumerate(counts.tolist()):
        for part in data.store.chunks(count, math.prod(shape) * data.rows.itemsize):
            if comm.rank == holder == 0:
                yield part.start, data.rows[part]
            elif comm.rank == holder:
                for piece in pieces(as_bytes(np.ascontiguousarray(data.rows[part]))):
                    comm.Ssend(piece, 0)
            elif comm.rank == 0:
                rows = np.empty((part.stop - part.start, *shape), data.rows.dtype)
                for piece in pieces(as_bytes(rows)):
                    comm.Recv(piece, holder)
                yield first + part.start, rows
        first += count


def _make_room(file: h5py.File, name: str, data: Distributed, count: int) -> None:
    shape, kind = (count, *data.rows.shape[1:]), data.rows.dtype
    chunks = (int(np.clip(SECTION_CHUNK // math.prod(shape[1:]), 1, count)), *shape[1:])
    if data.geometry:
        shape = *data.geometry.shape, *shape[2:]
        chunks = (1, *map(min, shape[1:], CHUNK[-len(shape[1:]) :]))
    elif data.turned:
        shape, chunks = shape[::-1], chunks[::-1]
    packed = "gzip" if kind == np.dtype(bool) else None
    file.create_dataset(name, shape, kind, chunks=chunks, fletcher32=True, compression=packed)


def _store(stored: h5py.Dataset, data: Distributed, first: int, rows: Array) -> None:
    if data.geometry:
        spread = data.geometry.spread(rows.shape[1])
        for shot, values in enumerate(rows, first):
            stored[shot, spread.of_shot(shot)] = values
    elif data.turned:
        stored[:, first : first + len(rows)] = rows.T
    else:
        stored[first : first + len(rows)] = rows


def command_of(path: Path) -> str | None:
    """The command that wrote a result, or None if the file is absent, damaged or not ours."""
    try:
        with h5py.File(path, "r", locking=NO_LOCKS) as file:
            command = file.attrs.get("command")
    except OSError:
        return None
    return command if isinstance(command, str) and command.isalpha() else None


def survey_axes(line: Line) -> dict[str, Array]:
    """The datasets that say where and when the samples of a cube lie."""
    geometry = line.geometry
    return {
        "source_x": geometry.source_x,
        "receiver_x": geometry.receiver_x,
        "time": line.time.times,
    }


def cube_datasets(line: Line, cubes: Mapping[str, Array]) -> Datasets:
    """Some values on a line's slots, with their axes, and the mask of its `recorded` traces."""
    own = {**cubes, "recorded": line.recorded[line.shots]}
    split = {name: Distributed(rows, line.store, line.geometry) for name, rows in own.items()}
    return {**split, **survey_axes(line)}


def read_fill(path: Path, line: Line) -> Array | None:
    """The gap that `epsi` filled, on the line's slots, if the file has one for the same survey."""
    if not h5py.is_hdf5(path):
        return None
    axes = survey_axes(line)
    with open_hdf5(path) as file:
        same = "fill" in file and all(
            name in file and file[name].shape == axis.shape and np.allclose(file[name][()], axis)
            for name, axis in axes.items()
        )
        every, shots = slice(0, line.geometry.shape[1]), np.arange(line.geometry.shape[0])
        if not same or any(
            (file["recorded"][part] != line.geometry.of_shots(shots[part], every)).any()
            for part in line.store.chunks(len(shots), every.stop)
        ):
            return None
        fill, stored = line.store.zeros(line.traces.shape, spill_first=True), file["fill"]
        for shot, gather in enumerate(line.store.rows(fill), line.shots.start):
            gather[:] = stored[shot, line.spread.of_shot(shot)]
        return fill


def wavelet_datasets(wavelet: Wavelet) -> dict[str, Array]:
    return {"wavelet/time": wavelet.time, "wavelet/samples": wavelet.samples}


def solver_facts(stopped: str, history: Array) -> dict[str, Any]:
    """The attributes that say why and where a solver stopped."""
    if not len(history):
        return {"stopped": stopped}
    residual = float(history["residual"][-1])
    return {"stopped": stopped, "iterations": len(history), "relative_residual": residual}


def _describe(file: h5py.File) -> None:
    """Give each dataset its `units`, and attach its axes as dimension scales."""
    scales = {name for axes in AXES.values() for name in axes}
    units = {name: unit for unit, names in UNITS.items() for name in names}
    for name, data in datasets(file).items():
        group, _, last = name.rpartition("/")
        if last in units:
            data.attrs["units"] = units[last]
        if name in scales:
            data.make_scale(last)
            continue
        for number, axis in enumerate(AXES.get(name) or AXES[group]):
            if axis in COUNTS and axis not in file:
                file.create_dataset(axis, data=range(1, len(data) + 1), dtype=int)
            if not file[axis].is_scale:
                file[axis].make_scale(axis.rpartition("/")[2])
            data.dims[number].attach_scale(file[axis])
