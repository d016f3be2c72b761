"""Depth sections, stacks and image gathers as SEG-Y, with each CDP's number and map position.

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
    TIME_SCALAR,
    Ensembles,
    Polarity,
    decimal_factor,
    file_header,
    microseconds,
    number_traces,
    scalar_of,
    set_scaled,
    stamp_sampling,
    stamp_time,
    trace_record,
)
from mpiseis.formats.shared_file import blank_file, shared_file
from mpiseis.formats.traces.headers import DEAD, LIVE
from mpiseis.formats.traces.records import set_field
from mpiseis.migration.gathers import Gathers
from mpiseis.parallel import Comm, block
from mpiseis.survey import Grid, Navigation, TimeAxis
from mpiseis.velocity.stack import Stacks

GRID_CARD = "DEPTH SECTION, METRES: DZ={:.9g} DX={:.9g} X0={:.12g}"
SECTION = Ensembles(STACKED, 1)


def write_section(
    path: Path,
    section: Array,
    grid: Grid,
    description: str,
    navigation: Navigation,
    comm: Comm,
    polarity: Polarity = Polarity.UNSTATED,
) -> None:
    """Write an (nz, nx) depth section. Each column is a trace, with the nearest CDP's number."""
    own = _Traces(section.T, _numbers(grid.x, navigation), grid.x, navigation, comm)
    title = GRID_CARD.format(grid.dz, grid.dx, grid.x0)
    own.write(path, grid, title, description, SECTION, polarity)


def write_gathers(
    path: Path,
    traces: Array,
    gathers: Gathers,
    axis: Grid | TimeAxis,
    description: str,
    navigation: Navigation,
    comm: Comm,
) -> None:
    """Write (location, angle, sample) reflectivity. A trace's offset is its angle in degrees."""
    own = _Traces(traces, _numbers(gathers.x, navigation), gathers.x, navigation, comm)
    places, angles = traces.shape[:2]
    set_field(own.records, TraceField.CDP_TRACE, ">i4", np.tile(np.arange(1, angles + 1), places))
    set_field(own.records, TraceField.offset, ">i4", np.tile(np.round(gathers.angle), places))
    title = "BYTES 37-40 HOLD THE ANGLE IN DEGREES"
    if isinstance(axis, Grid):
        title = f"DEPTH GATHERS, METRES: DZ={axis.dz:.9g}. {title}"
    own.write(path, axis, title, description, Ensembles(BY_CDP, angles), Polarity.POSITIVE)


def write_stack(
    path: Path,
    traces: Array,
    stacks: Stacks,
    delay: float,
    description: str,
    navigation: Navigation,
    comm: Comm,
    polarity: Polarity,
) -> None:
    """Write a section on the CDPs and times of the `stacks`. An empty trace with no fold is dead.

    The signature's `delay` was taken out of its times, and is stated as a static.
    """
    own = _Traces(traces, stacks.numbers, stacks.x, navigation, comm)
    records, fold = own.records, stacks.fold[block(len(stacks.x), comm)]
    live = (fold > 0) | traces.any(axis=1)
    set_scaled(records, TIME_SCALAR, {TraceField.TotalStaticApplied: round(-1000 * delay)})
    set_field(records, TraceField.NStackedTraces, ">i2", np.minimum(fold, SHORT))
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(live, LIVE, DEAD))
    own.write(path, stacks.time, "STACK", description, SECTION, polarity)


def _numbers(x: Array, navigation: Navigation) -> Array:
    return navigation.cdps.at(x) if navigation.cdps else np.arange(1, len(x) + 1)


class _Traces:
    """This rank's `records`: one trace or one gather for each of its block of the positions `x`."""

    def __init__(
        self, traces: Array, numbers: Array, x: Array, navigation: Navigation, comm: Comm
    ) -> None:
        each, own = math.prod(traces.shape[1:-1]), block(len(x), comm)
        self._first, self._count, self._comm = each * own.start, each * len(x), comm
        self._text, rows = navigation.text, np.repeat(np.arange(len(x))[own], each)
        self.records = records = np.zeros(len(rows), trace_record(traces.shape[-1]))
        places = navigation.on_map(x)
        records["data"], factor = traces.reshape(records["data"].shape), decimal_factor(places)
        number_traces(records, self._first, factor)
        set_field(records, TraceField.CDP, ">i4", numbers[rows])
        set_field(records, TraceField.CDP_TRACE, ">i4", 1)
        # Programs that expect a 3D survey, as segyio does by default, then see one inline.
        set_field(records, TraceField.INLINE_3D, ">i4", navigation.text.line or 1)
        set_field(records, TraceField.CROSSLINE_3D, ">i4", numbers[rows])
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

    def write(
        self,
        path: Path,
        axis: Grid | TimeAxis,
        title: str,
        description: str,
        ensembles: Ensembles,
        polarity: Polarity,
    ) -> None:
        if isinstance(axis, Grid):
            sampling = axis.nz, _depth_interval(axis.dz)
            stamp_sampling(self.records, *sampling)
        else:
            sampling = axis.samples, microseconds(axis)
            stamp_time(self.records, axis)
        header = file_header(title, description, *sampling, ensembles, self._text, polarity)
        size = len(header) + self._count * self.records.itemsize
        pieces = [(len(header) + self._first * self.records.itemsize, self.records)]
        if self._comm.rank == 0:
            pieces.append((0, np.frombuffer(header, "u1")))
        with shared_file(path, partial(blank_file, size=size), self._comm) as (file, _):
            file.put(pieces)


def _depth_interval(dz: float) -> float:
    """In millimetres, so that programs that know only time show metres as milliseconds.

    An interval that is too large for that is in whole metres.
    """
    return round(dz * 1000) if round(dz * 1000) <= SHORT else min(round(dz), SHORT)
