"""Depth sections and stacks as SEG-Y, with a trace for each CDP and its place on the map."""

from pathlib import Path

import numpy as np
from segyio import TraceField

from mpiseis.io.atomic import replacing
from mpiseis.io.records import set_field
from mpiseis.io.segy_headers import (
    DEAD,
    LIVE,
    SHORT,
    STACKED,
    Ensembles,
    decimal_factor,
    file_header,
    microseconds,
    number_traces,
    stamp_sampling,
    stamp_time,
    trace_record,
)
from mpiseis.survey import Array, Grid
from mpiseis.survey.navigation import Navigation
from mpiseis.velocity.stack import Stacks

GRID_CARD = "DEPTH SECTION, METRES: DZ={:.9g} DX={:.9g} X0={:.12g}"
SECTION = Ensembles(STACKED, 1)


def write_section(
    path: Path, section: Array, grid: Grid, description: str, navigation: Navigation = Navigation()
) -> None:
    """Write an (nz, nx) depth section, a trace for each x.

    The interval is in millimetres, so that programs that know only time show metres as
    milliseconds. One that is too large for that is in whole metres.
    """
    interval = (
        round(grid.dz * 1000) if round(grid.dz * 1000) <= SHORT else min(round(grid.dz), SHORT)
    )
    records = _records(section.T, np.arange(1, grid.nx + 1), navigation.on_map(grid.x))
    stamp_sampling(records, grid.nz, interval)
    card = GRID_CARD.format(grid.dz, grid.dx, grid.x0)
    _write(path, file_header(card, description, grid.nz, interval, SECTION), records)


def write_stack(
    path: Path, traces: Array, stacks: Stacks, description: str, navigation: Navigation
) -> None:
    """Write one of the `stacks`. A CDP that no trace fell into is marked dead."""
    time = stacks.time
    records = _records(traces, stacks.numbers, navigation.on_map(stacks.x))
    stamp_time(records, time)
    set_field(records, TraceField.NStackedTraces, ">i2", np.minimum(stacks.fold, SHORT))
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(stacks.fold, LIVE, DEAD))
    header = file_header("STACK", description, time.samples, microseconds(time), SECTION)
    _write(path, header, records)


def _records(traces: Array, numbers: Array, places: Array) -> Array:
    records = np.zeros(len(traces), trace_record(traces.shape[1]))
    records["data"], factor = traces, decimal_factor(places)
    number_traces(records, 0, factor)
    set_field(records, TraceField.CDP, ">i4", numbers)
    set_field(records, TraceField.CDP_TRACE, ">i4", 1)
    east, north = np.round(places * factor)
    for byte in (TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X):
        set_field(records, byte, ">i4", east)
        set_field(records, byte + 4, ">i4", north)
    set_field(records, TraceField.TraceIdentificationCode, ">i2", LIVE)
    return records


def _write(path: Path, header: bytes, records: Array) -> None:
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        file.write(header)
        file.write(records.tobytes())
