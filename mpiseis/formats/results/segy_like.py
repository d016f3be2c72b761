"""New samples on the traces of an input file: in its order, and under its headers."""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from segyio import TraceField

from mpiseis.formats.atomic import replacing
from mpiseis.formats.results.segy_headers import (
    BY_CDP,
    BY_SHOT,
    DEAD,
    OTHER_ORDER,
    Ensembles,
    decimal_factor,
    file_header,
    microseconds,
    scalar_of,
    stamp_time,
    trace_record,
)
from mpiseis.formats.traces.headers import Headers, TraceFile
from mpiseis.formats.traces.records import field, set_field
from mpiseis.formats.traces.reel import TRACE_HEADER_BYTES
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm, in_turn, on_root, through_root
from mpiseis.signal.sinc import delayed
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shots

Others = Literal["dead", "zero", "unchanged"]  # what becomes of input traces that have no result
Gathers = Iterable[tuple[Array, Array]]  # some traces' numbers in the input, and their new samples

POSITIONS = (
    TraceField.SourceX, TraceField.SourceY, TraceField.GroupX, TraceField.GroupY,
    TraceField.CDP_X, TraceField.CDP_Y,
)  # fmt: skip


@contextmanager
def written_like(
    path: Path, scan: Scan, time: TimeAxis, comm: Comm, description: str, others: Others
) -> Iterator[Callable[[Gathers], None]]:
    """Gives a function that all ranks call with their own gathers, as often as they need.

    Rank 0 takes one gather at a time. The file appears whole at the end, or not at all.
    """
    copies: list[_Copy] = []
    with ExitStack() as stack:

        def begin() -> None:
            file = stack.enter_context(stack.enter_context(replacing(path)).open("w+b"))
            copies.append(_Copy(file, scan, time, description, others))

        def end() -> None:
            if others == "dead":
                copies[0].mark_the_rest_dead()
            stack.close()

        on_root(begin, comm)
        yield lambda own: through_root(lambda each: copies[0].put(each), in_turn(own, comm), comm)
        on_root(end, comm)


def write_shots(
    path: Path, shots: Shots, scan: Scan, comm: Comm, description: str, others: Others
) -> None:
    """Write shots onto the traces of the file that they came from."""
    with written_like(path, scan, shots.time, comm, description, others) as put:
        put((shot.numbers, shot.traces) for shot in shots)


class _Copy:
    """Of the input's headers, in an open file. Where delays vary, each trace has its own."""

    def __init__(
        self, file: BinaryIO, scan: Scan, time: TimeAxis, description: str, others: Others
    ) -> None:
        source, count = scan.file, scan.file.layout.count
        uneven = source.settings.delay_s is None and len(scan.stats.delays) > 1
        own = replace(time, samples=min(time.samples, max(scan.stats.lengths))) if uneven else time
        self._file, self._time, self._unwritten = file, own, np.zeros(count, bool)
        self._lengths, self._lags, keys = np.zeros(count, "i4"), np.zeros(count), []

        def header(ensembles: Ensembles) -> bytes:
            card = "CDP GATHERS" if ensembles.sorting == BY_CDP else "SHOT GATHERS"
            sampling, text = (own.samples, microseconds(own)), scan.navigation.text
            return file_header(card, description, *sampling, ensembles, text, source.feet)

        first = file.seek(len(header(Ensembles(BY_SHOT, 0))))
        for piece, headers in source.pieces():
            kept = self._unwritten[piece["number"]] = scan.in_part(headers)
            given, self._lengths[piece["number"]] = piece[kept], piece["samples"]
            headers = source.headers(given)
            records = _under_headers(source, given, headers, own.samples)
            stamp_time(records, own, start=not uneven)
            if uneven:
                self._lags[piece["number"]] = source.lateness(piece, time)
            if others == "unchanged":
                records["data"] = source.traces(given)[:, : own.samples]
            keys.append([headers.shot_number, headers.cdp, headers.live | headers.dead])
            file.write(records.tobytes())
        file.seek(0)
        file.write(header(_ensembles(*np.hstack(keys))))
        self._starts = first + trace_record(own.samples).itemsize * (np.cumsum(self._unwritten) - 1)

    def put(self, gathers: Gathers) -> None:
        time = self._time
        for numbers, traces in gathers:
            traces = delayed(traces, -self._lags[numbers], time.interval, time.samples).astype(
                ">f4"
            )
            traces[np.arange(time.samples) >= self._lengths[numbers, None]] = 0
            _put_samples(self._file, self._starts[numbers], traces)
            self._unwritten[numbers] = False

    def mark_the_rest_dead(self) -> None:
        for start in self._starts[self._unwritten].tolist():
            self._file.seek(start + TraceField.TraceIdentificationCode - 1)
            self._file.write(struct.pack(">h", DEAD))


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
            if not (key.endswith("_byte") and byte):
                continue
            # The user's numbers need not lie where the standard has one.
            if key not in ("gun_byte", "cable_byte"):
                fields.append((byte - 1, byte + (1 if "scalar" in key else 3)))
            elif byte - 1 not in starts:  # these may have 2 bytes or 4
                fields.append((byte - 1, byte + 1))
        for start, stop in fields:
            columns[start:stop] = np.arange(start, stop)[::-1]
    return columns
