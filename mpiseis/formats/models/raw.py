"""Models as bare floats, and as the unformatted records that Fortran programs write."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mpiseis.formats.content import Content
from mpiseis.survey import Array

ORDERS = {"little": "<", "big": ">"}
MARKERS = "iq"  # a record's length stands before and after it, in 4 bytes or, in old compilers, 8
MOST_PREAMBLE = 64  # bytes, in a first record of sizes and spacings


@dataclass(frozen=True, eq=False)
class Raw:
    """Flat `values`, and the `shape` that the job or the records give them."""

    values: Array
    shape: tuple[int, int]
    kind: str


def raw_floats(content: Content, shape: tuple[int, int] | None, order: str | None) -> Raw | None:
    """None if the file is neither of these. Without a `shape`, only records can give one."""
    orders = [order] if order else list(ORDERS)
    if shape and content.size in (4 * shape[0] * shape[1], 8 * shape[0] * shape[1]):
        data, width = content.read(0, content.size), content.size // (shape[0] * shape[1])
        return max((_raw(data, name, width, shape, "raw") for name in orders), key=_sanity)
    found = [raw for pair in product(orders, MARKERS) for raw in _fortran(content, shape, *pair)]
    return max(found, key=_sanity, default=None)


def _raw(data: bytes, order: str, width: int, shape: tuple[int, int], form: str) -> Raw:
    values = np.frombuffer(data, f"{ORDERS[order]}f{width}")
    return Raw(values, shape, f"{form} {order}-endian {8 * width}-bit floats")


def _sanity(raw: Raw) -> float:
    """In the wrong byte order or width, values scatter over the whole range of floats."""
    with np.errstate(invalid="ignore"):
        return float(np.mean((raw.values > 0.01) & (raw.values < 1e5)))


def _fortran(
    content: Content, shape: tuple[int, int] | None, order: str, marker: str
) -> Iterator[Raw]:
    """One record for the whole model, or one for each row or column, perhaps after its sizes."""
    records = _records(content, struct.Struct(ORDERS[order] + marker))
    sizes: tuple[int, ...] = ()
    if (
        len(records) > 1
        and 8 <= len(records[0]) <= MOST_PREAMBLE
        and len(records[0]) != len(records[1])
    ):
        sizes = struct.unpack_from(ORDERS[order] + "2i", records.pop(0))
    data = b"".join(records)
    for width in (4, 8) if len(set(map(len, records))) == 1 else ():
        by_records = len(records), len(records[0]) // width
        plane = shape or (by_records if len(records) > 1 or not sizes else (sizes[1], sizes[0]))
        if len(data) == width * plane[0] * plane[1] and min(plane) > 1:
            raw = _raw(data, order, width, plane, "Fortran records of")
            yield raw if shape or len(records) > 1 else _by_row_ends(raw)


def _by_row_ends(raw: Raw) -> Raw:
    """Two sizes do not say which axis runs fastest, but values jump where its rows end.

    They also do at every multiple of its length, so the shorter size wins a near tie.
    """
    (short, long), flat = sorted(raw.shape), raw.values
    with np.errstate(invalid="ignore", over="ignore"):
        jumps = [np.abs(flat[n::n] - flat[n - 1 : -1 : n]).mean() for n in (short, long)]
    return replace(raw, shape=(long, short) if jumps[0] >= 0.75 * jumps[1] else (short, long))


def _records(content: Content, marker: struct.Struct) -> list[bytes]:
    """Their contents, or none unless they make up the whole file."""
    at, records = 0, []
    while at < content.size:
        head = content.read(at, marker.size)
        length = marker.unpack(head)[0] if len(head) == marker.size else 0
        if length <= 0 or content.read(at + marker.size + length, marker.size) != head:
            return []
        records.append(content.read(at + marker.size, length))
        at += length + 2 * marker.size
    return records
