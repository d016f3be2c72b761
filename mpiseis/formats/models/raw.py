"""Models as bare floats, and as the unformatted records that Fortran programs write."""

import struct
from collections.abc import Iterator
from itertools import product

import numpy as np

from mpiseis.common import Array
from mpiseis.formats.content import Content

ORDERS = {"little": "<", "big": ">"}
MARKERS = "iq"  # a record's length stands before and after it, in 4 bytes or, in old compilers, 8
MOST_PREAMBLE = 64  # bytes, in a first record of sizes and spacings


def raw_floats(
    content: Content, shape: tuple[int, int] | None, order: str | None
) -> tuple[Array, str] | None:
    """The values and the name of their format, or None for a file of another format.

    They have the given `shape`, whichever axis runs fastest, or else the one that records give.
    """
    orders = [order] if order else list(ORDERS)
    readings = []
    if shape and content.size in (4 * shape[0] * shape[1], 8 * shape[0] * shape[1]):
        data, width = content.read(0, content.size), content.size // (shape[0] * shape[1])
        for name in orders:
            values = np.frombuffer(data, f"{ORDERS[name]}f{width}").reshape(shape)
            readings.append((values, f"raw {name}-endian {8 * width}-bit floats"))
    else:
        for name, marker in product(orders, MARKERS):
            for values in _fortran(content, shape, ORDERS[name], marker):
                kind = f"Fortran records of {name}-endian {8 * values.itemsize}-bit floats"
                readings.append((values, kind))
    return max(readings, key=lambda reading: _plausible_share(reading[0]), default=None)


def _plausible_share(values: Array) -> float:
    """The share of plausible values. A wrong byte order or width scatters them over all floats."""
    with np.errstate(invalid="ignore"):
        return float(np.mean((values > 0.01) & (values < 1e5)))


def _fortran(
    content: Content, shape: tuple[int, int] | None, order: str, marker: str
) -> Iterator[Array]:
    """Readings as Fortran records: one in all or one for each row, perhaps after one of sizes."""
    records = _records(content, struct.Struct(order + marker))
    lengths = [len(record) for record in records]
    sizes = None
    if len(records) > 1 and 8 <= lengths[0] <= MOST_PREAMBLE and lengths[0] != lengths[1]:
        sizes = struct.unpack_from(order + "2i", records.pop(0))
    if len(set(map(len, records))) != 1:
        return
    data = b"".join(records)
    by_sizes = not shape and len(records) == 1
    for width in (4, 8):
        plane = sizes if by_sizes else shape or (len(records), lengths[-1] // width)
        if plane and len(data) == width * plane[0] * plane[1] and min(plane) > 1:
            flat = np.frombuffer(data, f"{order}f{width}")
            yield flat.reshape(-1, _row_length(flat, *sorted(plane)) if by_sizes else plane[1])


def _row_length(flat: Array, short: int, long: int) -> int:
    """Which of two sizes is the fast axis. The values jump where a row ends.

    They also jump at every multiple of its length, so the shorter size wins a near tie.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        jumps = [np.abs(flat[n::n] - flat[n - 1 : -1 : n]).mean() for n in (short, long)]
    return short if jumps[0] >= 0.75 * jumps[1] else long


def _records(content: Content, marker: struct.Struct) -> list[bytes]:
    """The contents of the Fortran records, or none unless they make up the whole file."""
    at, records = 0, []
    while at < content.size:
        head = content.read(at, marker.size)
        length = marker.unpack(head)[0] if len(head) == marker.size else 0
        if length <= 0 or content.read(at + marker.size + length, marker.size) != head:
            return []
        records.append(content.read(at + marker.size, length))
        at += length + 2 * marker.size
    return records
