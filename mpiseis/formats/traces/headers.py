"""The table of all trace headers, which the ranks read in one pass, and its time axis."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from segyio import TraceField

from mpiseis.common import Array, Finding, InputError, doubt
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.layout import detect
from mpiseis.formats.traces.records import (
    EXTENDED,
    TraceFile,
    pieces,
    read_records,
    scaled,
    traces_in_a_piece,
    with_true_floats,
)
from mpiseis.parallel import Comm, allgather, block, on_each, on_root
from mpiseis.parallel.stretches import NOWHERE, Overlap, width
from mpiseis.survey import TimeAxis

T = TypeVar("T")

# Trace identification codes of SEG-Y revision 1. Many programs leave the code at 0.
PRESSURE = (-1, 0, 1, 11)
VERTICAL = (-1, 0, 1, 12, 15)
DEAD_CODES = (2, 3)
OMITTED, LIVE, DEAD, AUXILIARY = range(4)  # the kinds of trace; LIVE and DEAD are SEG-Y's codes too
ANGULAR_UNITS = (2, 3, 4)  # seconds of arc, degrees, and degrees-minutes-seconds
CLOCK = (157, 366 * 86400), (159, 86400), (161, 3600), (163, 60), (165, 1)  # bytes, and seconds
FINEST_STEP = 1e-3  # m; the precision that positions in floating point are credited with


@dataclass(frozen=True, eq=False)
class Headers:
    """A column for each field, with a row for each trace. Lengths are metres, and unstated is 0."""

    number: Array  # the trace's place in the file, from 0
    kind: Array
    source: Array  # (trace, 2): easting and northing, as are the next two
    receiver: Array
    midpoint: Array
    offset: Array  # as stated in bytes 37-40
    step: Array  # the length of one count of a stored coordinate, and so their precision
    angular: Array  # whether the header calls its coordinates angles
    depths: Array  # (trace, 2): of the source and of the receiver
    water_velocity: Array
    shot_number: Array
    shotpoint: Array
    clock: Array  # when it was recorded, in seconds of a nominal calendar
    channel: Array
    cdp: Array
    gun: Array  # (trace, 2): what data.gun_byte holds as a number of two bytes, and of four
    cable: Array  # the same for data.cable_byte
    samples: Array
    interval: Array  # in microseconds
    delay: Array
    unapplied_weight: Array

    def __len__(self) -> int:
        return len(self.number)

    def only(self, rows: Array) -> "Headers":
        """The rows that a mask or an array of indices selects."""
        if rows.dtype == bool and rows.all():
            return self
        return Headers(**{name: _compact(column[rows]) for name, column in vars(self).items()})

    @property
    def distance(self) -> Array:
        """The distance from each trace's source to its receiver."""
        return np.hypot(*(self.receiver - self.source).T)

    def match_offset(self, share: float = 0.02, metres: float = 0.0) -> Array:
        """Whether each distance equals the stated offset, within rounding, `share` and `metres`.

        Some programs store the offset in the coordinates' counts, against the standard.
        """
        stated, distance = np.abs(self.offset), self.distance
        in_counts = np.abs(distance - stated * self.step) <= 2 * self.step
        slack = share * stated + metres + 2 * np.maximum(self.step, 1)
        return in_counts | (np.abs(distance - stated) <= slack)


@dataclass(frozen=True, eq=False)
class HeaderTable:
    """A file's `headers`, and what has been found in them. It never leaves rank 0.

    The `checksum` covers the stored traces, and the file header's fields that say how to read them.
    `rebuilt` says that the positions were computed from the stated offsets.
    """

    file: TraceFile
    headers: Headers
    checksum: str
    findings: tuple[Finding, ...]
    rebuilt: bool = False

    @cached_property
    def live(self) -> Headers:
        return self.headers.only(self.headers.kind == LIVE)

    @cached_property
    def shots(self) -> Headers:
        """The first live trace of each distinct source position.

        They are sorted within each piece of the file. That order decides the last bits of the line
        that is fitted to them, and so of every x, by which older checkpoints are recognised.
        """
        first = np.unique(as_complex(self.live.source), return_index=True)[1]
        rows = np.flatnonzero(self.headers.kind == LIVE)[first]
        order = np.argsort(rows // traces_in_a_piece(self.file.layout), kind="stable")
        return self.headers.only(rows[order])

    @cached_property
    def shot_of_trace(self) -> Array:
        """For each live trace, its row in `shots`."""
        places = as_complex(self.shots.source)
        order = np.argsort(places).astype("i4")
        return order[np.searchsorted(places[order], as_complex(self.live.source))]

    @property
    def first_spread(self) -> Array:
        """The distinct positions of the first shot's receivers."""
        return np.unique(self.live.receiver[self.shot_of_trace == 0], axis=0)

    @property
    def offsets(self) -> Array:
        """For each live trace, the vector from its source to its receiver, as east + i·north."""
        return as_complex(self.live.receiver - self.live.source).astype("c8")

    def only(self, rows: Array) -> "HeaderTable":
        """A table of these rows of the live traces alone."""
        return replace(self, headers=self.live.only(rows))


def as_complex(positions: Array) -> Array:
    """(n, 2) map positions as complex numbers, east + i·north."""
    return positions[:, 0] + 1j * positions[:, 1]


def _compact(column: Array) -> Array:
    """Store a column once if it holds one value throughout, as most do."""
    if (column == column[:1]).all():
        return np.broadcast_to(column[:1].copy(), column.shape)
    return column


def read_table(settings: DataSettings) -> HeaderTable:
    """Read all trace headers of a job's [data] on one rank."""
    return with_table(lambda table: table, settings, MPI.COMM_SELF)


def with_table(
    work: Callable[[HeaderTable], T],
    settings: DataSettings,
    comm: Comm,
    codes: tuple[int, ...] = PRESSURE,
) -> T:
    """Read the headers in parallel, run `work` on their table on rank 0, and share its result.

    Traces with one of these identification `codes` count as data.
    """
    if not settings.reels:
        raise InputError("No data are given. Set data.path to a SEG-Y or SU file.")
    file = TraceFile(on_root(lambda: detect(settings.reels), comm), settings)
    own = block(count := file.layout.count, comm)
    columns, digest = on_each(lambda: _read_part(file, own, codes), comm)
    to_root = Overlap(own, NOWHERE if comm.rank else slice(0, count), comm)
    for name in columns:
        columns[name] = _compact(to_root.forward(columns[name]))
    digest = sum(allgather([digest], comm))
    return on_root(lambda: work(_table(file, Headers(**columns), digest)), comm)


def _read_part(file: TraceFile, own: slice, codes: tuple[int, ...]) -> tuple[dict[str, Array], int]:
    """The columns of `Headers` for a run of traces, and the sum of their digests.

    Each record holds its number and its sample format. SHA-1 is chosen for its speed.
    """
    like = vars(_headers(file, read_records(file.layout, np.arange(1)), codes))
    columns = {name: np.empty((width(own), *v.shape[1:]), v.dtype) for name, v in like.items()}
    total = 0
    for records in pieces(file.layout, np.arange(own.start, own.stop)):
        for record in records.view("u1").reshape(len(records), -1):
            total += int.from_bytes(hashlib.sha1(record.data, usedforsecurity=False).digest())
        for name, values in vars(_headers(file, records, codes)).items():
            columns[name][records["number"] - own.start] = values
    return columns, total


def _table(file: TraceFile, headers: Headers, digest: int) -> HeaderTable:
    layout, settings = file.layout, file.settings
    intervals = sorted({float(reel.header.interval) for reel in layout.reels})
    reading = repr((layout.segy, layout.order, layout.first.feet, intervals, digest))
    checksum = hashlib.sha1(reading.encode(), usedforsecurity=False)
    live = headers.kind == LIVE
    file, findings = with_true_floats(file, headers.number[live])
    if settings.trace_weighting is None and len(np.unique(headers.unapplied_weight[live])) > 1:
        text = (
            "The weighting factor N in header bytes 169-170 varies between traces, and is not "
            "applied, since the samples are floats."
        )
        advice = (
            "If the samples must be multiplied by 2^-N, set data.trace_weighting = true. If not, "
            "set it to false."
        )
        findings.append(doubt("trace-weighting", text, advice))
    return HeaderTable(file, headers, checksum.hexdigest(), tuple(findings))


def positions_in(file: TraceFile, records: Array) -> tuple[Array, Array]:
    """The easting and northing of source, receiver and midpoint as (trace, 6), and their `step`."""
    keys = file.settings
    scalar = file.short(records, keys.coordinate_scalar_byte)
    if keys.coordinate_scalar is not None:
        scalar = np.full(len(records), float(keys.coordinate_scalar))
    ends = keys.source_x_byte, keys.source_y_byte, keys.receiver_x_byte, keys.receiver_y_byte
    columns = [file.metres(records, b, scalar) for b in (*ends, TraceField.CDP_X, TraceField.CDP_Y)]
    positions = np.column_stack(columns)
    if not file.layout.segy:  # SU has other things where SEG-Y has the midpoint
        positions[:, 4:] = 0
    exact = np.any([file.extended(records, EXTENDED.get(byte)) for byte in ends], axis=0)
    return positions, np.where(exact, FINEST_STEP, file.unit * scaled(1.0, scalar))


def _headers(file: TraceFile, records: Array, codes: tuple[int, ...]) -> Headers:
    keys = file.settings
    positions, step = positions_in(file, records)
    code = file.short(records, TraceField.TraceIdentificationCode)
    kind = np.select([np.isin(code, codes), np.isin(code, DEAD_CODES)], [LIVE, DEAD], AUXILIARY)
    # Blank padding must not put a station at x = 0, where a trace with samples may well be.
    unplaced = np.flatnonzero(~positions.any(axis=1) & (kind == LIVE))
    kind[unplaced[~records["data"][unplaced].any(axis=1)]] = DEAD

    shotpoint = file.long(records, keys.shotpoint_byte or TraceField.EnergySourcePoint)
    if file.layout.segy and not keys.shotpoint_byte:
        scalar = file.short(records, TraceField.ShotPointScalar)
        later = scaled(file.long(records, TraceField.ShotPoint), scalar)
        shotpoint = np.where(shotpoint, shotpoint, later)
    interval = file.short(records, TraceField.TRACE_SAMPLE_INTERVAL) % 2**16
    exact = file.extended(records, EXTENDED[TraceField.TRACE_SAMPLE_INTERVAL])

    def short_and_long(byte: int | None) -> Array:
        if not byte:
            return np.zeros((len(records), 2), "i1")
        return np.c_[file.short(records, byte), file.long(records, byte)].astype("i4")

    return Headers(
        number=records["number"],
        kind=kind.astype("u1"),
        source=positions[:, :2],
        receiver=positions[:, 2:4],
        midpoint=positions[:, 4:],
        offset=file.metres(records, TraceField.offset, np.ones(1)),
        step=step,
        angular=np.isin(file.short(records, TraceField.CoordinateUnits), ANGULAR_UNITS),
        depths=np.column_stack(file.depths(records)[:2]).astype("f4"),
        water_velocity=file.unit * file.short(records, TraceField.WeatheringVelocity),
        shot_number=file.long(records, TraceField.FieldRecord),
        shotpoint=shotpoint,
        clock=np.sum([float(unit) * file.short(records, byte) for byte, unit in CLOCK], axis=0),
        channel=file.long(records, TraceField.TraceNumber).astype("i4"),
        cdp=file.long(records, keys.cdp_byte),
        gun=short_and_long(keys.gun_byte),
        cable=short_and_long(keys.cable_byte),
        samples=records["samples"],
        interval=np.where(exact > 0, exact, interval),
        delay=file.delays(records),
        unapplied_weight=file.weights(records)[1].astype("i2"),
    )


def time_axis(table: HeaderTable) -> TimeAxis:
    """The time axis that spans all live traces. With none, as in a signature, the first trace's."""
    traces = table.live if len(table.live) else table.headers.only(np.arange(1))
    interval = table.file.settings.interval_s or _interval(table.file, traces)
    first, last = float(traces.delay.min()), float(traces.delay.max())
    samples, extra = int(traces.samples.max()), int(np.ceil((last - first) / interval - 1e-6))
    if extra > samples:
        raise InputError(
            f"{table.file.layout.path}: the recording delay varies from {first:g} to {last:g} s "
            "between traces, which is more than the record length. Set data.delay_s if the headers "
            "are wrong."
        )
    return TimeAxis(samples + extra, interval, first)


def _interval(file: TraceFile, traces: Headers) -> float:
    path = file.layout.path
    binary = {reel.header.interval for reel in file.layout.reels} - {0}
    own = set(np.unique(traces.interval).tolist()) - {0}
    stated = own | binary
    # Revision 2 states an interval exactly, beside the whole microseconds of the older fields.
    stated -= {whole for value in stated if value % 1 for whole in (value // 1, value // 1 + 1)}
    # From 2¹⁵ on, a value is negative to most programs, so it counts only where no other is given.
    stated = {value for value in stated if 0.01 < value < 2**15} or stated
    if not stated or not 0.01 < max(stated) < 1e6:
        raise InputError(f"{path}: no header gives a sample interval. Set data.interval_s.")
    if len(stated) > 1:
        said = (
            f"{who} {' and '.join(f'{value / 1000:g}' for value in sorted(values)[:4])} ms"
            for who, values in (("the binary header says", binary), ("the trace headers say", own))
            if values
        )
        raise InputError(
            f"{path}: the sample intervals conflict: {', '.join(said)}. Set data.interval_s to the "
            "right one, in seconds, or resample the reels that differ."
        )
    return stated.pop() / 1e6
