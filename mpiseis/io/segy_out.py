"""Shot gathers as SEG-Y, under the input's trace headers or under our own."""

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, Literal, TypeVar

import numpy as np
from segyio import TraceField

from mpiseis.io.atomic import replacing
from mpiseis.io.content import first_bytes
from mpiseis.io.headers import Headers, TraceFile
from mpiseis.io.line import TraceIndex
from mpiseis.io.records import field, pieces, set_field
from mpiseis.io.reel import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES
from mpiseis.io.scan import Scan
from mpiseis.io.segy_headers import (
    BY_CDP,
    BY_SHOT,
    DEAD,
    LIVE,
    OTHER_ORDER,
    Ensembles,
    decimal_factor,
    file_header,
    microseconds,
    number_traces,
    scalar_of,
    stamp_time,
    trace_record,
)
from mpiseis.parallel import Comm, in_turn, through_root
from mpiseis.survey import Array, Line, TimeAxis
from mpiseis.survey.shots import Shots
from mpiseis.transforms.warp import delayed

T = TypeVar("T")
Others = Literal["dead", "zero", "unchanged"]  # what becomes of input traces that have no result

PREPARED = "Upgoing pressure at the sea surface, from mpiseis prepare"
POSITIONS = (
    TraceField.SourceX, TraceField.SourceY, TraceField.GroupX, TraceField.GroupY,
    TraceField.CDP_X, TraceField.CDP_Y,
)  # fmt: skip


def is_prepared(path: Path) -> bool:
    """Whether a file is the output of `prepare`, whose headers are standard and in line metres."""
    return PREPARED.upper() in first_bytes(path, TEXT_BYTES).decode("cp037").upper()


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
    def write_all(gathers: Iterator[T]) -> None:
        with replacing(path) as unfinished, unfinished.open("w+b") as file:
            write(file, gathers)

    through_root(write_all, in_turn(own, comm), comm)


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
    file.write(_line_header(line.time, description, Ensembles(BY_SHOT, written.width)))
    factor = decimal_factor(np.append(geometry.source_x, geometry.receiver_x))
    fine = decimal_factor(np.array(depths))
    for shot, gather in gathers:
        records = np.zeros(written.width, trace_record(line.time.samples))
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
        set_field(records, TraceField.ElevationScalar, ">i2", scalar_of(fine))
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
    own = replace(time, samples=min(time.samples, max(scan.census.lengths))) if uneven else time
    in_part, lengths = np.zeros(source.layout.count, bool), np.zeros(source.layout.count, int)
    lags, keys = np.zeros(source.layout.count), []
    file.seek(FILE_HEADER_BYTES)
    for _, piece in pieces(source.layout):
        kept = in_part[piece["number"]] = scan.in_part(source.headers(piece))
        given, lengths[piece["number"]] = piece[kept], piece["samples"]
        headers = source.headers(given)
        records = _under_headers(source, given, headers, own.samples)
        stamp_time(records, own, start=not uneven)
        if uneven:
            lags[piece["number"]] = source.lateness(piece, time)
        if others == "unchanged":
            records["data"] = source.traces(given)[:, : own.samples]
        keys.append([headers.shot_number, headers.cdp, headers.live | headers.dead])
        file.write(records.tobytes())
    file.seek(0)
    file.write(_line_header(own, description, _ensembles(*np.hstack(keys)), source.feet))
    starts = FILE_HEADER_BYTES + trace_record(own.samples).itemsize * (np.cumsum(in_part) - 1)
    for numbers, traces in gathers:
        traces = delayed(traces, -lags[numbers], time.interval, own.samples).astype(">f4")
        traces[np.arange(own.samples) >= lengths[numbers, None]] = 0
        _put_samples(file, starts[numbers], traces)
        in_part[numbers] = False
    for start in starts[in_part].tolist() if others == "dead" else ():
        file.seek(start + TraceField.TraceIdentificationCode - 1)
        file.write(struct.pack(">h", DEAD))


def _put_samples(file: BinaryIO, starts: Array, traces: Array) -> None:
    """Into the records that begin at `starts`, with one write for each run of neighbours."""
    record, order = trace_record(traces.shape[1]), np.argsort(starts)
    breaks = np.flatnonzero(np.diff(starts[order]) != record.itemsize) + 1
    for run in np.split(order, breaks) if len(order) else ():
        file.seek(starts[run[0]])
        records = np.frombuffer(bytearray(file.read(len(run) * record.itemsize)), record)
        records["data"] = traces[run]
        file.seek(starts[run[0]])
        file.write(records.tobytes())


def _under_headers(source: TraceFile, given: Array, headers: Headers, samples: int) -> Array:
    """Zero traces under the headers of the `given` ones, made true of what will be written."""
    records = np.zeros(len(given), trace_record(samples))
    records["header"] = given["header"][:, _big_endian_columns(source)]
    unapplied = field(records, TraceField.TraceWeightingFactor, ">i2") * ~source.weighted(given)
    set_field(records, TraceField.TraceWeightingFactor, ">i2", unapplied)
    for byte in () if source.layout.segy else POSITIONS[4:]:  # SU keeps other things there
        set_field(records, byte, ">i4", 0)
    # Extension 1 is not carried over, so positions that only it has move into the header.
    blank = ~np.any([field(records, byte, ">i4") for byte in POSITIONS[:4]], axis=0)
    if len(rows := np.flatnonzero(blank & given["extension"].any(axis=1))):
        places = np.hstack([headers.source, headers.receiver, headers.midpoint])[rows] / source.unit
        moved, factor = records[rows], decimal_factor(places)
        set_field(moved, TraceField.SourceGroupScalar, ">i2", scalar_of(factor))
        for byte, values in zip(POSITIONS, places.T, strict=True):
            set_field(moved, byte, ">i4", np.round(values * factor))
        records[rows] = moved
    return records


def _ensembles(shots: Array, cdps: Array, is_data: Array) -> Ensembles:
    """From each trace's numbers. A file is sorted by those of which equal ones stand together."""
    is_data = is_data.astype(bool)
    sortings = [
        (code, numbers)
        for code, numbers in ((BY_SHOT, shots), (BY_CDP, cdps))
        if numbers.any()
        and np.count_nonzero(np.diff(numbers[is_data])) < len(set(numbers[is_data]))
    ]
    code, numbers = sortings[0] if sortings else (OTHER_ORDER, shots)
    sizes = (np.unique(numbers[kind], return_counts=True)[1] for kind in (is_data, ~is_data))
    return Ensembles(code, *(int(counts.max(initial=0)) for counts in sizes))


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


def _line_header(
    time: TimeAxis, description: str, ensembles: Ensembles, feet: bool = False
) -> bytes:
    card = "CDP GATHERS" if ensembles.sorting == BY_CDP else "SHOT GATHERS"
    return file_header(card, description, time.samples, microseconds(time), ensembles, feet)
