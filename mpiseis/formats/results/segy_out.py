"""Shots or a line on stations as SEG-Y, under the input's trace headers or under our own."""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from segyio import TraceField

from mpiseis.common import Array
from mpiseis.formats.atomic import replacing
from mpiseis.formats.results.segy_headers import (
    BY_CDP,
    BY_SHOT,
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
from mpiseis.formats.traces.headers import AUXILIARY, DEAD, OMITTED, positions_in
from mpiseis.formats.traces.records import TraceFile, field, pieces, set_field
from mpiseis.formats.traces.reel import TRACE_HEADER_BYTES
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm, allgather, on_root
from mpiseis.parallel.collectives import in_turn, through_root
from mpiseis.signal.sinc import delayed
from mpiseis.survey import Line, Shot, Shots, TimeAxis
from mpiseis.survey.navigation import NO_TEXT, Text

Others = Literal["dead", "zero", "unchanged"]  # what becomes of input traces that have no result
Gathers = Iterable[tuple[Array, Array]]  # some traces' numbers in the input, and their new samples

POSITIONS = (
    TraceField.SourceX, TraceField.SourceY, TraceField.GroupX, TraceField.GroupY,
    TraceField.CDP_X, TraceField.CDP_Y,
)  # fmt: skip


def write_line(
    path: Path,
    line: Line,
    comm: Comm,
    description: str,
    like: Scan | None = None,
    depths: tuple[float, float] = (0, 0),
    pairs: Literal["band", "all"] = "band",
    text: Text = NO_TEXT,
) -> None:
    """Write a line whole or not at all. Every rank calls this; rank 0 takes one shot at a time.

    With `like`, the file has the traces of the input that the line was read from, in its order and
    with its headers. Without, it has the (shot, receiver) `pairs` of the line's "band", or "all".
    Either way, unrecorded traces are zero and marked dead. `depths` are those of the sources and
    the receivers in metres, and `text` is the survey's, both for headers that are our own.
    """
    geometry = line.geometry
    if like:
        with written_like(path, like, line.time, comm, description, "dead") as put:
            return put(_on_input_traces(line, like))
    written = geometry.spread(geometry.shape[1]) if pairs == "all" else line.spread

    water = np.zeros(geometry.shape[0])
    if line.sea:
        water = line.sea.at(geometry.source_x).depths.round(2)

    def as_shot(k: int, gather: Array) -> tuple[Shot, Array]:
        receivers = written.of_shot(k)
        x, traces = geometry.receiver_x[receivers], line.spread.moved(gather, k, receivers)
        shot = Shot(geometry.source_x[k], depths[0], x, np.array(depths[1]), traces, label=k + 1)
        channels = np.arange(receivers.start, receivers.stop) + 1
        return replace(shot, channels=channels, water_depth=water[k]), geometry.recorded[
            k, receivers
        ]

    header = _file_header(line.time, description, Ensembles(BY_SHOT, written.width), text)
    x = np.append(geometry.source_x, geometry.receiver_x)
    arriving = starmap(as_shot, in_turn(line.gathers(), comm))
    _write_own(path, header, arriving, line.time, x, np.append(depths, water), comm)


def write_own_shots(path: Path, shots: Shots, comm: Comm, description: str) -> None:
    """Shots that came from no file, in order of x, and each in order of its channels."""
    x = allgather((np.append(shot.receiver_x, shot.source_x) for shot in shots.own), comm)
    depths = allgather(
        (np.append(shot.receiver_depth, shot.source_depth) for shot in shots.own), comm
    )
    header = _file_header(shots.time, description, Ensembles(BY_SHOT, max(map(len, x)) - 1))
    ordered = (s.only(np.argsort(s.channels)) if len(s.channels) else s for s in shots)
    arriving = ((shot, np.ones(len(shot.traces), bool)) for shot in in_turn(ordered, comm))
    _write_own(path, header, arriving, shots.time, np.concatenate(x), np.concatenate(depths), comm)


def _file_header(
    time: TimeAxis, description: str, ensembles: Ensembles, text: Text = NO_TEXT, feet: bool = False
) -> bytes:
    card = "CDP GATHERS" if ensembles.sorting == BY_CDP else "SHOT GATHERS"
    return file_header(card, description, time.samples, microseconds(time), ensembles, text, feet)


def _write_own(
    path: Path,
    header: bytes,
    arriving: Iterator[tuple[Shot, Array]],
    time: TimeAxis,
    x: Array,
    depths: Array,
    comm: Comm,
) -> None:
    """Each shot comes with the mask of its live traces. The scalars keep all `x` and `depths`."""
    along, down = decimal_factor(x), decimal_factor(depths)

    def write(shots: Iterator[tuple[Shot, Array]]) -> None:
        with replacing(path) as unfinished, unfinished.open("wb") as file:
            file.write(header)
            done = 0
            for shot, live in shots:
                records = np.zeros(len(live), trace_record(time.samples))
                records["data"][live] = shot.traces[live]
                number_traces(records, done, along, live)
                stamp_time(records, time)
                for byte, values in (
                    (TraceField.FieldRecord, shot.label),
                    (TraceField.TraceNumber, shot.channels if len(shot.channels) else 0),
                    (TraceField.offset, shot.offsets),
                    (TraceField.SourceX, shot.source_x * along),
                    (TraceField.GroupX, shot.receiver_x * along),
                    (TraceField.SourceDepth, shot.source_depth * down),
                    (TraceField.SourceWaterDepth, shot.water_depth * down),
                    (TraceField.ReceiverGroupElevation, -shot.receiver_depth * down),
                ):
                    set_field(records, byte, ">i4", np.round(values))
                set_field(records, TraceField.ElevationScalar, ">i2", scalar_of(down))
                file.write(records.tobytes())
                done += len(records)

    through_root(write, arriving, comm)


def _on_input_traces(line: Line, scan: Scan) -> Gathers:
    geometry = line.geometry
    for shot, gather in line.gathers():
        traces = scan.gathers[np.searchsorted(scan.source_x, geometry.source_x[shot])]
        x = geometry.receiver_x[line.spread.of_shot(shot)][line.recorded[shot]]
        _, rows, own = np.intersect1d(traces["x"], x, assume_unique=True, return_indices=True)
        yield traces["number"][rows], gather[np.flatnonzero(line.recorded[shot])[own]]


def write_shots(
    path: Path, shots: Shots, scan: Scan, comm: Comm, description: str, others: Others
) -> None:
    """Write shots onto the traces of the file that they came from."""
    with written_like(path, scan, shots.time, comm, description, others) as put:
        put((shot.numbers, shot.traces) for shot in shots)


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


class _Copy:
    """Of the input's headers, in an open file. Where delays vary, each trace has its own."""

    def __init__(
        self, file: BinaryIO, scan: Scan, time: TimeAxis, description: str, others: Others
    ) -> None:
        source, layout, text = scan.file, scan.file.layout, scan.navigation.text
        if scan.delays_vary:
            time = replace(time, samples=min(time.samples, layout.samples))
        self._file, self._time = file, time
        self._unwritten = scan.kinds != OMITTED
        self._lengths, self._lags = np.zeros(layout.count, "i4"), np.zeros(layout.count)
        first = file.seek(len(_file_header(time, description, Ensembles(BY_SHOT, 0), text)))
        self._starts = first + trace_record(time.samples).itemsize * (
            np.cumsum(self._unwritten) - 1
        )

        shots, cdps = [], []
        for given in pieces(layout, np.flatnonzero(self._unwritten)):
            records = _under_headers(source, given, time.samples)
            stamp_time(records, time, start=not scan.delays_vary)
            if others == "unchanged":
                records["data"] = source.traces(given)[:, : time.samples]
            file.write(records.tobytes())
            self._lengths[given["number"]] = given["samples"]
            if scan.delays_vary:
                self._lags[given["number"]] = source.delays(given) - time.start
            shots.append(source.long(given, TraceField.FieldRecord))
            cdps.append(source.long(given, source.settings.cdp_byte))
        is_data = scan.kinds[self._unwritten] != AUXILIARY
        ensembles = _ensembles(np.concatenate(shots), np.concatenate(cdps), is_data)
        file.seek(0)
        file.write(_file_header(time, description, ensembles, text, source.feet))

    def put(self, gathers: Gathers) -> None:
        time = self._time
        for numbers, traces in gathers:
            traces = delayed(traces, -self._lags[numbers], time.interval, time.samples)
            traces = np.where(np.arange(time.samples) < self._lengths[numbers, None], traces, 0)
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


def _under_headers(source: TraceFile, given: Array, samples: int) -> Array:
    """Zero traces under the headers of the `given` ones, made true of what will be written."""
    records = np.zeros(len(given), trace_record(samples))
    records["header"] = given["header"][:, _big_endian_columns(source)]
    set_field(records, TraceField.TraceWeightingFactor, ">i2", source.weights(given)[1])
    if not source.layout.segy:  # SU keeps other things where SEG-Y has the midpoint
        set_field(records, TraceField.CDP_X, ">i4", 0)
        set_field(records, TraceField.CDP_Y, ">i4", 0)
    # Extension 1 is not carried over, so positions that only it has move into the header.
    blank = ~np.any([field(records, byte, ">i4") for byte in POSITIONS[:4]], axis=0)
    if len(rows := np.flatnonzero(blank & given["extension"].any(axis=1))):
        places = positions_in(source, given[rows])[0] / source.unit
        moved, factor = records[rows], decimal_factor(places)
        set_field(moved, TraceField.SourceGroupScalar, ">i2", scalar_of(factor))
        for byte, values in zip(POSITIONS, places.T, strict=True):
            set_field(moved, byte, ">i4", np.round(values * factor))
        records[rows] = moved
    return records


def _ensembles(shots: Array, cdps: Array, is_data: Array) -> Ensembles:
    """From each trace's numbers. A file is sorted by those of which equal ones stand together."""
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
