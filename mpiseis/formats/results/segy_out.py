"""Shots or a line on stations as SEG-Y, under the input's trace headers or under our own."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path
from typing import Literal

import numpy as np
from segyio import TraceField

from mpiseis.common import Array, InputError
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
from mpiseis.formats.shared_file import Piece, blank_file, shared_file
from mpiseis.formats.traces.headers import AUXILIARY, DEAD, OMITTED, positions_in
from mpiseis.formats.traces.records import TraceFile, field, pieces, read_records, set_field
from mpiseis.formats.traces.reel import TRACE_HEADER_BYTES
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm, allgather, allgather_rows, block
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
    """Write a line whole or not at all. Every rank calls this.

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
        live = geometry.of_shot(k, receivers)
        return replace(shot, channels=channels, water_depth=water[k]), live

    header = _file_header(line.time, description, Ensembles(BY_SHOT, written.width), text)
    x = np.append(geometry.source_x, geometry.receiver_x)
    own, count = starmap(as_shot, line.gathers()), len(line.traces) * written.width
    _write_own(path, header, own, count, line.time, x, np.append(depths, water), comm)


def write_own_shots(path: Path, shots: Shots, comm: Comm, description: str) -> None:
    """Shots that came from no file, in order of x, and each in order of its channels."""
    x = allgather((np.append(shot.receiver_x, shot.source_x) for shot in shots.own), comm)
    depths = allgather(
        (np.append(shot.receiver_depth, shot.source_depth) for shot in shots.own), comm
    )
    header = _file_header(shots.time, description, Ensembles(BY_SHOT, max(map(len, x)) - 1))
    ordered = (s.only(np.argsort(s.channels)) if len(s.channels) else s for s in shots)
    own = ((shot, np.ones(len(shot.traces), bool)) for shot in ordered)
    _write_own(
        path, header, own, shots.count, shots.time, np.concatenate(x), np.concatenate(depths), comm
    )


def _file_header(
    time: TimeAxis, description: str, ensembles: Ensembles, text: Text = NO_TEXT, feet: bool = False
) -> bytes:
    card = "CDP GATHERS" if ensembles.sorting == BY_CDP else "SHOT GATHERS"
    return file_header(card, description, time.samples, microseconds(time), ensembles, text, feet)


def _write_own(
    path: Path,
    header: bytes,
    own: Iterator[tuple[Shot, Array]],
    count: int,
    time: TimeAxis,
    x: Array,
    depths: Array,
    comm: Comm,
) -> None:
    """A rank's `own` shots have `count` traces in all, and each comes with a mask of the live ones.

    The scalars keep all `x` and `depths`.
    """
    along, down = decimal_factor(x), decimal_factor(depths)
    counts, record = comm.allgather(count), trace_record(time.samples)

    def own_pieces() -> Iterator[Piece]:
        if comm.rank == 0:
            yield 0, np.frombuffer(header, "u1")
        done = sum(counts[: comm.rank])
        for shot, live in own:
            records = np.zeros(len(live), record)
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
            yield len(header) + done * record.itemsize, records
            done += len(records)

    size = len(header) + sum(counts) * record.itemsize
    with shared_file(path, partial(blank_file, size=size), comm) as (file, _):
        file.put(own_pieces())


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

    The file appears whole at the end, or not at all.
    """
    copy = _Copy(scan, time, description, others)
    with shared_file(path, partial(blank_file, size=copy.size), comm) as (file, _):
        yield lambda own: file.put(copy.of_results(own))
        rest = np.setdiff1d(copy.numbers, allgather_rows(copy.made[:, 0], comm))
        file.put(copy.of_others(rest[block(len(rest), comm)]))
        made = allgather_rows(copy.made, comm)
        file.put([] if comm.rank else [copy.file_header(made)])


class _Copy:
    """Pieces of a file under the input's headers. Where delays vary, each trace has its own."""

    def __init__(self, scan: Scan, time: TimeAxis, description: str, others: Others) -> None:
        if scan.delays_vary:
            time = replace(time, samples=min(time.samples, scan.file.layout.samples))
        self._scan, self._time, self._others = scan, time, others
        text, feet = scan.navigation.text, scan.file.feet
        self._header = partial(_file_header, time, description, text=text, feet=feet)
        self._first, self._made = len(self._header(Ensembles(BY_SHOT, 0))), [np.empty((0, 3), int)]
        self.numbers = np.flatnonzero(scan.kinds != OMITTED)
        self.size = self._first + len(self.numbers) * trace_record(time.samples).itemsize

    @property
    def made(self) -> Array:
        """Of each trace that this rank has made: its number in the input, its shot and its CDP."""
        return np.vstack(self._made)

    def of_results(self, gathers: Gathers) -> Iterator[Piece]:
        source, time = self._scan.file, self._time
        for numbers, traces in gathers:
            if len(numbers) != len(traces):
                raise InputError(
                    f"A shot has {len(traces)} traces and {len(numbers)} `numbers`, so they cannot "
                    "go under the input's headers. Give each its number, or set `origin` to None."
                )
            if not len(numbers):
                continue
            order = np.argsort(numbers)
            given = read_records(source.layout, numbers[order])
            lags = source.delays(given) - time.start
            lags = lags if self._scan.delays_vary else np.zeros_like(lags)
            traces = delayed(traces[order], -lags, time.interval, time.samples)
            records = self._records(given)
            records["data"] = np.where(
                np.arange(time.samples) < given["samples"][:, None], traces, 0
            )
            yield from self._placed(records, given["number"])

    def of_others(self, numbers: Array) -> Iterator[Piece]:
        source = self._scan.file
        for given in pieces(source.layout, numbers):
            records = self._records(given)
            if self._others == "unchanged":
                records["data"] = source.traces(given)[:, : self._time.samples]
            if self._others == "dead":
                set_field(records, TraceField.TraceIdentificationCode, ">i2", DEAD)
            yield from self._placed(records, given["number"])

    def file_header(self, made: Array) -> Piece:
        """From what all ranks have `made`."""
        numbers, shots, cdps = made[np.argsort(made[:, 0])].T
        ensembles = _ensembles(shots, cdps, self._scan.kinds[numbers] != AUXILIARY)
        return 0, np.frombuffer(self._header(ensembles), "u1")

    def _records(self, given: Array) -> Array:
        source = self._scan.file
        records = _under_headers(source, given, self._time.samples)
        stamp_time(records, self._time, start=not self._scan.delays_vary)
        names = (
            source.long(given, at) for at in (TraceField.FieldRecord, source.settings.cdp_byte)
        )
        self._made.append(np.column_stack([given["number"], *names]))
        return records

    def _placed(self, records: Array, numbers: Array) -> Iterator[Piece]:
        """One piece for each run of neighbours."""
        rows = self.numbers.searchsorted(numbers)
        for start, stop in pairwise([*np.flatnonzero(np.diff(rows, prepend=-2) != 1), len(rows)]):
            yield self._first + int(rows[start]) * records.itemsize, records[start:stop]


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
