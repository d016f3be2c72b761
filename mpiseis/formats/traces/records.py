"""The traces of a SEG-Y or SU file, read a piece at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.reel import EXTENSION_NAMES, OWN_NAME, PIECE_BYTES, TRACE_HEADER_BYTES
from mpiseis.formats.traces.samples import SAMPLE_BYTES, values_of
from mpiseis.survey import Array


def pieces(layout: Layout, numbers: Array | None = None) -> Iterator[Array]:
    """The records of all traces, or of those with these increasing `numbers`, some at a time."""
    numbers = np.arange(layout.count) if numbers is None else numbers
    step = max(1, PIECE_BYTES // layout.record.itemsize)
    for first in range(0, len(numbers), step):
        yield read_records(layout, numbers[first : first + step])


def read_records(layout: Layout, numbers: Array) -> Array:
    """The records of the traces with these numbers, with one read for each run of neighbours."""
    records = np.zeros(len(numbers), layout.record)
    records["number"], batches = numbers, np.searchsorted(layout.edges, numbers, "right") - 1
    breaks = (np.diff(numbers, prepend=-2) != 1) | (np.diff(batches, prepend=-1) != 0)
    for start, stop in pairwise([*np.flatnonzero(breaks), len(numbers)]):
        (reel, batch), run = layout.batches[batches[start]], records[start:stop]
        at = batch.start + int(numbers[start] - layout.edges[batches[start]]) * batch.stride
        rows = np.frombuffer(reel.content.read(at, len(run) * batch.stride), "u1")
        edges = TRACE_HEADER_BYTES * np.array([1, 1 + batch.extras])
        header, extras, data = np.split(rows.reshape(len(run), -1), edges, axis=1)
        run["code"], run["samples"], run["header"] = layout.code_of(reel), batch.samples, header
        run["data"][:, : data.shape[1]] = data
        if extras[0, OWN_NAME - 1 : TRACE_HEADER_BYTES].tobytes() in EXTENSION_NAMES:
            run["extension"] = extras[:, :TRACE_HEADER_BYTES]
    return records


def field(records: Array, byte: int, kind: str, block: str = "header") -> Array:
    """The field of NumPy type `kind` that starts at `byte`, counted from 1; 0 if no such block."""
    if not records[block].shape[1]:
        return np.zeros(len(records), int)
    stop = byte - 1 + np.dtype(kind).itemsize
    values = records[block][:, byte - 1 : stop].view(kind)[:, 0]
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def set_field(records: Array, byte: int, kind: str, values: Array | int) -> None:
    """Overwrite the field that `field` reads."""
    column = np.empty((len(records), 1), kind)
    column[:, 0] = values
    records["header"][:, byte - 1 : byte - 1 + column.itemsize] = column.view(np.uint8)


def scaled(values: Array | float, scalars: Array) -> Array:
    """Apply SEG-Y scalars: positive ones multiply, negative ones divide, and 0 means 1."""
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def decode(layout: Layout, records: Array, gains: Array | float = 1.0) -> Array:
    """The samples as float32, (trace, time), each trace times its gain and padded with zeros."""
    traces, codes = np.empty((len(records), layout.samples), "f4"), np.unique(records["code"])
    gains = np.broadcast_to(gains, len(records))
    for code in codes.tolist():
        rows = records["code"] == code if len(codes) > 1 else slice(None)  # which copies nothing
        stored = records["data"][rows, : SAMPLE_BYTES[code] * layout.samples]
        values = values_of(stored, code, layout.order)
        with np.errstate(over="ignore", invalid="ignore"):
            traces[rows] = values if (gains == 1).all() else values * gains[rows, None]
    return traces


def check_finite(layout: Layout, records: Array, traces: Array) -> None:
    """Refuse the first trace that is not finite, by its number."""
    numbers = records["number"]
    finite = np.isfinite(traces)
    if not finite.all():
        trace, sample = np.argwhere(~finite)[0]
        raise InputError(
            f"{layout.path}: trace {numbers[trace] + 1} (counted from 1) is not finite: sample "
            f"{sample + 1} is {traces[trace, sample]}. Zero the trace, or mark it dead with a 2 "
            "in header bytes 29-30."
        )
