"""Shot gathers as SEG-Y revision 1: big-endian IEEE floats."""

import struct
import textwrap
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common.errors import InputError
from mpiseis.io.atomic import replacing
from mpiseis.io.headers import TraceFile, lateness
from mpiseis.io.layout import FEET, FILE_HEADER_BYTES, IEEE, TRACE_HEADER_BYTES, trace_record
from mpiseis.io.line import TraceIndex
from mpiseis.io.records import decode, pieces, set_field
from mpiseis.io.scan import Scan
from mpiseis.parallel import Comm, in_turn, on_root
from mpiseis.survey import Array, Line, TimeAxis
from mpiseis.survey.shots import Shots
from mpiseis.transforms.warp import delayed
from mpiseis.version import VERSION

T = TypeVar("T")
Others = Literal["dead", "zero", "unchanged"]  # what becomes of input traces that have no result

LIVE, DEAD = 1, 2  # trace identification codes
LARGEST_SHORT = 2**16 - 1
CARD_COLUMNS, FREE_CARDS = 76, 34  # of the 40 cards of 80 columns, after ours and the numbering
PREPARED = "Upgoing pressure at the sea surface, from mpiseis prepare"


def is_prepared(path: Path) -> bool:
    """Whether a file is the output of `prepare`, whose headers are standard and in line metres."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return PREPARED.upper() in file.read(FILE_HEADER_BYTES).decode("cp037").upper()


def write_line(
    path: Path,
    line: Line,
    comm: Comm,
    description: str,
    like: TraceIndex | None = None,
    depths: tuple[float, float] = (0, 0),
    pairs: str = "all",
) -> None:
    """Write a line whole or not at all. Every rank calls this; rank 0 takes one shot at a time.

    With `like`, the file has the traces of that input, in its order and with its headers. Without,
    it has "all" (shot, receiver) `pairs`, or those of the line's "band". Either way, unrecorded
    traces are zero and marked dead. `depths` are those of the sources and the receivers in metres,
    for headers that are our own.
    """
    if like is None:
        write = partial(_write_pairs, line, description, depths, pairs == "all")
        return _through_root(path, write, line.gathers(), comm)
    if like.geometry.shape != line.geometry.shape:
        raise ValueError("the line and the index that it is written like differ in shape")
    numbers = np.where(line.recorded, line.spread.band(like.numbers), -1)
    own = (
        (numbers[shot][live], gather[live])
        for shot, gather in line.gathers()
        for live in [numbers[shot] >= 0]
    )
    write = partial(_write_like, like.scan, line.time, description, "dead")
    return _through_root(path, write, own, comm)


def write_shots(
    path: Path, shots: Shots, scan: Scan, comm: Comm, description: str, others: Others
) -> None:
    """Write shots onto the traces of the file that they came from, in its order and its headers."""
    write = partial(_write_like, scan, shots.time, description, others)
    _through_root(path, write, ((shot.numbers, shot.traces) for shot in shots), comm)


def _through_root(
    path: Path, write: Callable[[BinaryIO, Iterator[T]], None], own: Iterable[T], comm: Comm
) -> None:
    gathers = in_turn(own, comm)

    def drain() -> None:
        deque(gathers, maxlen=0)

    def write_all() -> None:
        try:
            with replacing(path) as unfinished, unfinished.open("w+b") as file:
                write(file, gathers)
        finally:
            drain()  # the other ranks must not be left waiting to send

    if comm.rank:
        drain()
    on_root(write_all, comm)


def _write_pairs(
    line: Line,
    description: str,
    depths: tuple[float, float],
    every: bool,
    file: BinaryIO,
    gathers: Iterator[tuple[int, Array]],
) -> None:
    geometry = line.geometry
    written = geometry.spread(geometry.shape[1]) if every else line.spread
    file.write(_line_header(line.time, description, feet=False))
    factor = coordinate_factor(np.append(geometry.source_x, geometry.receiver_x))
    fine = coordinate_factor(np.array(depths))
    for shot, gather in gathers:
        records = np.zeros(written.width, trace_record(">", IEEE, line.time.samples))
        source_x, receivers = geometry.source_x[shot], written.of_shot(shot)
        x, live = geometry.receiver_x[receivers], geometry.recorded[shot, receivers]
        number_traces(records, shot * written.width, factor)
        stamp_time(records, line.time)
        for byte, values in (
            (TraceField.FieldRecord, shot + 1),
            (TraceField.TraceNumber, np.arange(receivers.start, receivers.stop) + 1),
            (TraceField.offset, np.round(x - source_x)),
            (TraceField.SourceX, np.round(source_x * factor)),
            (TraceField.GroupX, np.round(x * factor)),
            (TraceField.SourceDepth, round(depths[0] * fine)),
            (TraceField.ReceiverGroupElevation, -round(depths[1] * fine)),
        ):
            set_field(records, byte, ">i4", values)
        set_field(records, TraceField.ElevationScalar, ">i2", -fine if fine > 1 else 1)
        set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(live, LIVE, DEAD))
        records["data"][live] = gather[line.recorded[shot]]
        file.write(records.tobytes())


def _write_like(
    scan: Scan,
    time: TimeAxis,
    description: str,
    others: Others,
    file: BinaryIO,
    gathers: Iterator[tuple[Array, Array]],
) -> None:
    """Each gather is some traces' numbers in the input, and their new samples."""
    source, uneven = scan.file, scan.file.settings.delay_s is None and len(scan.census.delays) > 1
    # Where recording delays vary, each trace goes back to its own.
    own = replace(time, samples=min(time.samples, source.layout.samples)) if uneven else time
    record = trace_record(">", IEEE, checked_length(own.samples))
    file.write(_line_header(own, description, source.feet))
    columns, in_part = _big_endian_columns(source), np.zeros(source.layout.count, bool)
    lags = np.zeros(source.layout.count)
    for first, piece in pieces(source.layout):
        kept = in_part[first : first + len(piece)] = scan.in_part(source.headers(piece))
        given, records = piece[kept], np.zeros(kept.sum(), record)
        records["header"] = given["header"][:, columns]
        stamp_time(records, own, start=not uneven)
        if uneven:
            lags[first : first + len(piece)] = lateness(source, piece, time)
        if others == "unchanged":
            records["data"] = decode(source.layout, given)[:, : own.samples]
        file.write(records.tobytes())
    starts = FILE_HEADER_BYTES + record.itemsize * (np.cumsum(in_part) - 1)
    for numbers, traces in gathers:
        traces = delayed(traces, -lags[numbers], time.interval, own.samples).astype(">f4")
        for trace, start in zip(traces, starts[numbers].tolist(), strict=True):
            file.seek(start + TRACE_HEADER_BYTES)
            file.write(trace.tobytes())
        in_part[numbers] = False
    for start in starts[in_part].tolist() if others == "dead" else ():
        file.seek(start + TraceField.TraceIdentificationCode - 1)
        file.write(struct.pack(">h", DEAD))


def _big_endian_columns(source: TraceFile) -> Array:
    """For each byte of a big-endian trace header, the byte of the input's header that it takes."""
    columns = np.arange(TRACE_HEADER_BYTES)
    if source.layout.order == "<":
        starts = sorted(int(byte) - 1 for byte in TraceField.enums())
        fields = list(pairwise([*starts, TRACE_HEADER_BYTES]))
        for key, byte in source.settings:
            if key.endswith("_byte"):  # a remapped field need not be where the standard has one
                fields.append((byte - 1, byte + (1 if "scalar" in key else 3)))
        for start, stop in fields:
            columns[start:stop] = np.arange(start, stop)[::-1]
    return columns


def number_traces(records: Array, first: int, factor: int) -> None:
    for byte in (TraceField.TRACE_SEQUENCE_LINE, TraceField.TRACE_SEQUENCE_FILE):
        set_field(records, byte, ">i4", first + 1 + np.arange(len(records)))
    set_field(records, TraceField.SourceGroupScalar, ">i2", -factor if factor > 1 else 1)
    set_field(records, TraceField.ElevationScalar, ">i2", 1)
    set_field(records, TraceField.CoordinateUnits, ">i2", 1)


def _decimal_factor(values: Array, limit: int) -> int:
    """The least power of ten that makes the values whole, or else the greatest that fits."""
    fitting = [10**power for power in range(5) if np.abs(values).max() * 10**power < limit]
    if not fitting:
        raise InputError(f"{np.abs(values).max():g} is too large for its SEG-Y header field.")
    whole = (f for f in fitting if np.abs(values * f - np.round(values * f)).max() < 1e-6 * f)
    return next(whole, fitting[-1])


def coordinate_factor(x: Array) -> int:
    return _decimal_factor(x, 2**31 - 1)


def checked_length(samples: int) -> int:
    if samples > LARGEST_SHORT:
        raise InputError(f"SEG-Y holds {LARGEST_SHORT} samples a trace, not {samples}. Resample.")
    return samples


def microseconds(time: TimeAxis) -> int:
    interval = round(time.interval * 1e6)
    if not 0 < interval <= LARGEST_SHORT:
        raise InputError(f"SEG-Y holds intervals of 1 µs to 65 ms, not {time.interval:g} s.")
    return interval


def stamp_time(records: Array, time: TimeAxis, start: bool = True) -> None:
    set_field(records, TraceField.TRACE_SAMPLE_COUNT, ">u2", time.samples)
    set_field(records, TraceField.TRACE_SAMPLE_INTERVAL, ">u2", microseconds(time))
    if not start:
        return
    factor = _decimal_factor(np.array([time.start * 1000]), 2**15 - 1)
    set_field(records, TraceField.DelayRecordingTime, ">i2", round(time.start * 1000 * factor))
    set_field(records, TraceField.ScalarTraceHeader, ">i2", -factor if factor > 1 else 0)


def _line_header(time: TimeAxis, description: str, feet: bool) -> bytes:
    samples = checked_length(time.samples)
    return file_header("SHOT GATHERS", description, samples, microseconds(time), feet)


def file_header(
    card: str,
    description: str,
    samples: int,
    interval: int,
    feet: bool = False,
    fields: Mapping[int, int] | None = None,
) -> bytes:
    # Only printable ASCII means the same in every reader's EBCDIC table.
    letters = (
        c for c in unicodedata.normalize("NFKD", description) if not unicodedata.combining(c)
    )
    plain = "".join(c if " " <= c <= "~" or c.isspace() else "?" for c in letters)
    lines = [
        part
        for paragraph in plain.splitlines()
        for part in textwrap.wrap(" ".join(paragraph.split()), CARD_COLUMNS)
    ]
    cards = [f"MPISEIS {VERSION}", card, *lines[:FREE_CARDS]]
    cards += [""] * (38 - len(cards)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2} {words}".ljust(80) for number, words in enumerate(cards, 1))
    header = bytearray(text.encode("cp037").ljust(FILE_HEADER_BYTES, b"\0"))
    for byte, value in (
        (BinField.Interval, interval),
        (BinField.Samples, samples),
        (BinField.Format, IEEE),
        (BinField.MeasurementSystem, FEET if feet else 1),
        (BinField.SEGYRevision, 0x0100),
        (BinField.TraceFlag, 1),
        *(fields or {}).items(),
    ):
        struct.pack_into(">H", header, byte - 1, value)
    return bytes(header)
