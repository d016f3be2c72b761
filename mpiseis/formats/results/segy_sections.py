"""Depth sections and stacks as SEG-Y, with a trace for each CDP and its place on the map.

All ranks write, and each gives the traces of its own block of the columns, CDPs or gathers.
"""

import math
from functools import partial
from pathlib import Path

import numpy as np
from segyio import TraceField

from mpiseis.common import Array
from mpiseis.formats.results.segy_headers import (
    BY_CDP,
    SHORT,
    STACKED,
    Ensembles,
    decimal_factor,
    file_header,
    microseconds,
    number_traces,
    scalar_of,
    stamp_sampling,
    stamp_time,
    trace_record,
)
from mpiseis.formats.shared_file import blank_file, shared_file
from mpiseis.formats.traces.headers import DEAD, LIVE
from mpiseis.formats.traces.records import field, set_field
from mpiseis.migration.gathers import Gathers
from mpiseis.parallel import Comm, block
from mpiseis.survey import Grid, Navigation, TimeAxis
from mpiseis.velocity.stack import Stacks

GRID_CARD = "DEPTH SECTION, METRES: DZ={:.9g} DX={:.9g} X0={:.12g}"
SECTION = Ensembles(STACKED, 1)


def write_section(
    path: Path, section: Array, grid: Grid, description: str, navigation: Navigation, comm: Comm
) -> None:
    """Write an (nz, nx) depth section, a trace for each x, numbered as the CDP that is nearest."""
    own = _Traces(section.T, _numbers(grid.x, navigation), grid.x, navigation, comm)
    card = GRID_CARD.format(grid.dz, grid.dx, grid.x0)
    _write_in_depth(path, own, grid, card, description, SECTION)


def write_on_cdps(
    path: Path,
    section: Array,
    grid: Grid,
    stacks: Stacks,
    description: str,
    navigation: Navigation,
    comm: Comm,
) -> None:
    """Write an (nz, CDP) section on a grid's depths and the CDPs of the `stacks`."""
    own = _Traces(section.T, stacks.numbers, stacks.x, navigation, comm)
    card = f"DEPTH SECTION ON CDPS, METRES: DZ={grid.dz:.9g}"
    _write_in_depth(path, own, grid, card, description, SECTION)


def write_gathers(
    path: Path,
    traces: Array,
    gathers: Gathers,
    axis: Grid | TimeAxis,
    description: str,
    navigation: Navigation,
    comm: Comm,
) -> None:
    """Write (location, angle, sample) traces. Each has its angle in degrees as its offset."""
    own = _Traces(traces, _numbers(gathers.x, navigation), gathers.x, navigation, comm)
    places, angles = traces.shape[:2]
    set_field(own.records, TraceField.CDP_TRACE, ">i4", np.tile(np.arange(1, angles + 1), places))
    set_field(own.records, TraceField.offset, ">i4", np.tile(np.round(gathers.angle), places))
    card, ensembles = "BYTES 37-40 HOLD THE ANGLE IN DEGREES", Ensembles(BY_CDP, angles)
    if isinstance(axis, Grid):
        card = f"DEPTH GATHERS, METRES: DZ={axis.dz:.9g}. {card}"
        _write_in_depth(path, own, axis, card, description, ensembles)
        return
    stamp_time(own.records, axis)
    sampling = axis.samples, microseconds(axis)
    own.write(path, file_header(card, description, *sampling, ensembles, navigation.text))


def _numbers(x: Array, navigation: Navigation) -> Array:
    return navigation.cdps.at(x) if navigation.cdps else np.arange(1, len(x) + 1)


def _write_in_depth(
    path: Path, own: "_Traces", grid: Grid, card: str, description: str, ensembles: Ensembles
) -> None:
    """The interval is in millimetres, so that programs that know only time show metres as
    milliseconds. One that is too large for that is in whole metres."""
    interval = (
        round(grid.dz * 1000) if round(grid.dz * 1000) <= SHORT else min(round(grid.dz), SHORT)
    )
    stamp_sampling(own.records, grid.nz, interval)
    own.write(path, file_header(card, description, grid.nz, interval, ensembles, own.text))


def write_stack(
    path: Path,
    traces: Array,
    stacks: Stacks,
    delay: float,
    description: str,
    navigation: Navigation,
    comm: Comm,
) -> None:
    """Write a section on the CDPs and times of the `stacks`. A CDP with no fold is marked dead.

    The signature's `delay` was taken out of its times.
    """
    time = stacks.time
    own = _Traces(traces, stacks.numbers, stacks.x, navigation, comm)
    records, fold = own.records, stacks.fold[block(len(stacks.x), comm)]
    stamp_time(records, time)
    scalar = field(records, TraceField.ScalarTraceHeader, ">i2").min(initial=0) or 1
    static = round(-1000 * delay * abs(scalar))
    set_field(records, TraceField.ScalarTraceHeader, ">i2", scalar)
    set_field(records, TraceField.TotalStaticApplied, ">i2", static if abs(static) <= SHORT else 0)
    set_field(records, TraceField.NStackedTraces, ">i2", np.minimum(fold, SHORT))
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(fold, LIVE, DEAD))
    header = file_header(
        "STACK", description, time.samples, microseconds(time), SECTION, navigation.text
    )
    own.write(path, header)


class _Traces:
    """This rank's `records`, of one trace or a gather for each of its block of the places `x`."""

    def __init__(
        self, traces: Array, numbers: Array, x: Array, navigation: Navigation, comm: Comm
    ) -> None:
        each, own = math.prod(traces.shape[1:-1]), block(len(x), comm)
        self._first, self._count, self._comm = each * own.start, each * len(x), comm
        self.text, rows = navigation.text, np.repeat(np.arange(len(x))[own], each)
        self.records = records = np.zeros(len(rows), trace_record(traces.shape[-1]))
        places = navigation.on_map(x)
        records["data"], factor = traces.reshape(records["data"].shape), decimal_factor(places)
        number_traces(records, self._first, factor)
        set_field(records, TraceField.CDP, ">i4", numbers[rows])
        set_field(records, TraceField.CDP_TRACE, ">i4", 1)
        east, north = np.round(places[:, rows] * factor)
        for byte in (TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X):
            set_field(records, byte, ">i4", east)
            set_field(records, byte + 4, ">i4", north)
        if shotpoints := navigation.shotpoints:
            exact = np.round(shotpoints.exactly_at(x), 2)
            factor = decimal_factor(exact)
            set_field(records, TraceField.EnergySourcePoint, ">i4", shotpoints.at(x[rows]))
            set_field(records, TraceField.ShotPoint, ">i4", np.round(exact[rows] * factor))
            set_field(records, TraceField.ShotPointScalar, ">i2", scalar_of(factor))

    def write(self, path: Path, header: bytes) -> None:
        size = len(header) + self._count * self.records.itemsize
        pieces = [(len(header) + self._first * self.records.itemsize, self.records)]
        if self._comm.rank == 0:
            pieces.append((0, np.frombuffer(header, "u1")))
        with shared_file(path, partial(blank_file, size=size), self._comm) as (file, _):
            file.put(pieces)
