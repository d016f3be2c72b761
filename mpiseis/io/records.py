"""The traces of a SEG-Y or SU file, read a piece at a time."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np
import segyio

from mpiseis.common.errors import InputError
from mpiseis.io.layout import IBM, Layout
from mpiseis.survey import Array

PIECE_BYTES = 2**22  # reads of this size reach a disk's speed, and cost little memory


def pieces(layout: Layout) -> Iterator[tuple[int, Array]]:
    """The number (from 0) of each piece's first trace, and its records, in the file's order."""
    step = max(1, PIECE_BYTES // layout.record.itemsize)
    for first in range(0, layout.count, step):
        yield first, read_records(layout, np.arange(first, min(first + step, layout.count)))


def read_records(layout: Layout, numbers: Array) -> Array:
    """The records of the traces with these numbers, with one read for each run of neighbours."""
    records = np.empty(len(numbers), layout.record)
    starts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
    with layout.path.open("rb") as file:
        for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=False):
            file.seek(layout.start + int(numbers[start]) * records.itemsize)
            run = records[start:stop].view(np.uint8)
            if file.readinto(run.data) != run.size:
                raise InputError(f"{layout.path} shrank while it was being read. Run again.")
    return records


def field(records: Array, byte: int, kind: str) -> Array:
    """The header field of NumPy type `kind` that starts at `byte`, counted from 1."""
    stop = byte - 1 + np.dtype(kind).itemsize
    values = np.ascontiguousarray(records["header"][:, byte - 1 : stop]).view(kind)[:, 0]
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def set_field(records: Array, byte: int, kind: str, values: Array | int) -> None:
    """Overwrite the field that `field` reads."""
    column = np.empty((len(records), 1), kind)
    column[:, 0] = values
    records["header"][:, byte - 1 : byte - 1 + column.itemsize] = column.view(np.uint8)


def scaled(values: Array | float, scalars: Array) -> Array:
    """Apply SEG-Y scalars: positive ones multiply, negative ones divide, and 0 means 1."""
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def decode(layout: Layout, records: Array) -> Array:
    """The samples as float32, (trace, time)."""
    if layout.code == IBM:
        import_module("segyio._segyio")  # segyio.tools.native uses it without importing it
        words = np.ascontiguousarray(records["data"], ">u4")
        return segyio.tools.native(words.view(np.float32), IBM)
    with np.errstate(over="ignore", invalid="ignore"):
        return records["data"].astype(np.float32)


def finite_samples(layout: Layout, records: Array, numbers: Array) -> Array:
    """The decoded samples, or a refusal that names the first trace that is not finite."""
    traces = decode(layout, records)
    finite = np.isfinite(traces)
    if not finite.all():
        trace, sample = np.argwhere(~finite)[0]
        raise InputError(
            f"{layout.path}: trace {numbers[trace] + 1} (counted from 1) is not finite: sample "
            f"{sample + 1} is {traces[trace, sample]}. Zero the trace, or mark it dead with a 2 "
            "in header bytes 29-30."
        )
    return traces
