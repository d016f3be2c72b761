"""The input's trace headers, made true of a big-endian SEG-Y file that has no header extensions."""

from itertools import pairwise

import numpy as np
from segyio import TraceField

from mpiseis.common import Array
from mpiseis.formats.results.segy_headers import (
    COORDINATE_SCALAR,
    DEPTH_SCALAR,
    SHORT,
    TIME_SCALAR,
    scaled_fields,
    set_scaled,
    trace_record,
)
from mpiseis.formats.traces.headers import ANGULAR_UNITS
from mpiseis.formats.traces.records import (
    EXTENDED,
    EXTENDED_NUMBERS,
    EXTENDED_RECEIVER_DEPTH,
    TraceFile,
    field,
    set_field,
)
from mpiseis.formats.traces.reel import TRACE_HEADER_BYTES

SU_OWN = range(180, 212)  # from 0: SU's plotting parameters, where SEG-Y has midpoint and shotpoint
VALID_SCALARS = 1, 10, 100, 1000, 10000  # of either sign


def carried_headers(source: TraceFile, given: Array) -> Array:
    """The (trace, byte) headers of some records, which say to any reader what they said to us."""
    keys, records = source.settings, np.zeros(len(given), trace_record(0))
    records["header"] = given["header"][:, _big_endian_columns(source)]
    set_field(records, TraceField.TraceWeightingFactor, ">i2", source.weights(given)[1])
    named = {byte for start, stop in _named_fields(source) for byte in range(start, stop)}
    if not source.layout.segy:
        records["header"][:, [byte for byte in SU_OWN if byte not in named]] = 0
    if TIME_SCALAR - 1 not in named:  # SU and revision 0 may hold anything there
        scalar = field(records, TIME_SCALAR, ">i2")
        valid = np.isin(np.abs(scalar), VALID_SCALARS) & source.layout.segy
        set_field(records, TIME_SCALAR, ">i2", np.where(valid, scalar, 0))

    if keys.coordinate_scalar is not None and abs(keys.coordinate_scalar) <= SHORT:
        set_field(records, keys.coordinate_scalar_byte, ">i2", keys.coordinate_scalar)
    # Unless the job gave the geometry, the coordinates were lengths, or it would have been refused.
    if not (keys.shot_spacing_m or keys.channel_spacing_m or keys.navigation):
        units = field(records, TraceField.CoordinateUnits, ">i2")
        lengths = np.where(np.isin(units, ANGULAR_UNITS), 1, units)
        set_field(records, TraceField.CoordinateUnits, ">i2", lengths)
    if given["extension"].any():
        _take_from_extension(source, given, records)
    return records["header"]


def _take_from_extension(source: TraceFile, given: Array, records: Array) -> None:
    """Move what revision 2's extension 1 overrules into the header's own fields."""

    def overruled(stated: Array, byte: int) -> Array:
        exact = source.extended(given, EXTENDED.get(byte))
        return np.where(exact, exact, stated)

    for scalar_byte in (COORDINATE_SCALAR, DEPTH_SCALAR):
        stated = scaled_fields(records, scalar_byte)
        values = {byte: overruled(column, byte) for byte, column in stated.items()}
        if (byte := TraceField.ReceiverGroupElevation) in values:
            depth = np.abs(source.extended(given, EXTENDED_RECEIVER_DEPTH))
            values[byte] = np.where(values[byte], values[byte], -depth)
        set_scaled(records, scalar_byte, values)
    offsets = overruled(field(records, TraceField.offset, ">i4"), TraceField.offset)
    set_field(records, TraceField.offset, ">i4", np.round(offsets))
    for byte in EXTENDED_NUMBERS:
        wide, stated_number = source.long(given, byte), field(records, byte, ">i4")
        set_field(records, byte, ">i4", np.where(np.abs(wide) < 2**31, wide, stated_number))


def _named_fields(source: TraceFile) -> list[tuple[int, int]]:
    """The ranges of bytes, from 0, in which the job says that the input keeps its numbers."""
    return [
        (byte - 1, byte + (1 if "scalar" in key else 3))
        for key, byte in source.settings
        if key.endswith("_byte") and byte
    ]


def _big_endian_columns(source: TraceFile) -> Array:
    """For each byte of a big-endian trace header, the byte of the input's header that it takes."""
    columns = np.arange(TRACE_HEADER_BYTES)
    if source.layout.order == "<":
        starts = sorted(int(byte) - 1 for byte in TraceField.enums())
        fields = list(pairwise([*starts, TRACE_HEADER_BYTES]))
        # The job's numbers need not lie where the standard has one.
        for start, stop in _named_fields(source):
            if start + 1 not in (source.settings.gun_byte, source.settings.cable_byte):
                fields.append((start, stop))
            elif start not in starts:  # a gun's or a cable's number may have 2 bytes or 4
                fields.append((start, start + 2))
        for start, stop in fields:
            columns[start:stop] = np.arange(start, stop)[::-1]
    return columns
