"""Depth sections and stacks as SEG-Y, with a trace for each CDP and its place on the map."""

from pathlib import Path

import numpy as np
from segyio import TraceField

from mpiseis.common import Array
from mpiseis.formats.atomic import replacing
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
from mpiseis.formats.traces.headers import DEAD, LIVE
from mpiseis.formats.traces.records import field, set_field
from mpiseis.migration.gathers import Gathers
from mpiseis.survey import Grid, Navigation, TimeAxis
from mpiseis.survey.navigation import Text
from mpiseis.velocity.stack import Stacks

GRID_CARD = "DEPTH SECTION, METRES: DZ={:.9g} DX={:.9g} X0={:.12g}"
SECTION = Ensembles(STACKED, 1)


def write_section(
    path: Path, section: Array, grid: Grid, description: str, navigation: Navigation = Navigation()
) -> None:
    """Write an (nz, nx) depth section, a trace for each x, numbered as the CDP that is nearest."""
    records = _records(section.T, _numbers(grid.x, navigation), grid.x, navigation)
    card = GRID_CARD.format(grid.dz, grid.dx, grid.x0)
    _write_in_depth(path, records, grid, card, description, SECTION, navigation.text)


def write_on_cdps(
    path: Path, section: Array, grid: Grid, stacks: Stacks, description: str, navigation: Navigation
) -> None:
    """Write an (nz, CDP) section on a grid's depths and the CDPs of the `stacks`."""
    records = _records(section.T, stacks.numbers, stacks.x, navigation)
    card = f"DEPTH SECTION ON CDPS, METRES: DZ={grid.dz:.9g}"
    _write_in_depth(path, records, grid, card, description, SECTION, navigation.text)


def write_gathers(
    path: Path,
    traces: Array,
    gathers: Gathers,
    axis: Grid | TimeAxis,
    description: str,
    navigation: Navigation,
) -> None:
    """Write (location, angle, sample) traces. Each has its angle in degrees as its offset."""
    places, angles = traces.shape[:2]
    x, numbers = (np.repeat(each, angles) for each in (gathers.x, _numbers(gathers.x, navigation)))
    records = _records(traces.reshape(places * angles, -1), numbers, x, navigation)
    set_field(records, TraceField.CDP_TRACE, ">i4", np.tile(np.arange(1, angles + 1), places))
    set_field(records, TraceField.offset, ">i4", np.tile(np.round(gathers.angle), places))
    card, ensembles = "BYTES 37-40 HOLD THE ANGLE IN DEGREES", Ensembles(BY_CDP, angles)
    if isinstance(axis, Grid):
        card = f"DEPTH GATHERS, METRES: DZ={axis.dz:.9g}. {card}"
        _write_in_depth(path, records, axis, card, description, ensembles, navigation.text)
        return
    stamp_time(records, axis)
    sampling = axis.samples, microseconds(axis)
    _write(path, file_header(card, description, *sampling, ensembles, navigation.text), records)


def _numbers(x: Array, navigation: Navigation) -> Array:
    return navigation.cdps.at(x) if navigation.cdps else np.arange(1, len(x) + 1)


def _write_in_depth(
    path: Path,
    records: Array,
    grid: Grid,
    card: str,
    description: str,
    ensembles: Ensembles,
    text: Text,
) -> None:
    """The interval is in millimetres, so that programs that know only time show metres as
    milliseconds. One that is too large for that is in whole metres."""
    interval = (
        round(grid.dz * 1000) if round(grid.dz * 1000) <= SHORT else min(round(grid.dz), SHORT)
    )
    stamp_sampling(records, grid.nz, interval)
    _write(path, file_header(card, description, grid.nz, interval, ensembles, text), records)


def write_stack(
    path: Path,
    traces: Array,
    stacks: Stacks,
    delay: float,
    description: str,
    navigation: Navigation,
) -> None:
    """Write a section on the CDPs and times of the `stacks`. A CDP with no fold is marked dead.

    The signature's `delay` was taken out of its times.
    """
    time = stacks.time
    records = _records(traces, stacks.numbers, stacks.x, navigation)
    stamp_time(records, time)
    scalar = field(records[:1], TraceField.ScalarTraceHeader, ">i2")[0] or 1
    static = round(-1000 * delay * abs(scalar))
    set_field(records, TraceField.ScalarTraceHeader, ">i2", scalar)
    set_field(records, TraceField.TotalStaticApplied, ">i2", static if abs(static) <= SHORT else 0)
    set_field(records, TraceField.NStackedTraces, ">i2", np.minimum(stacks.fold, SHORT))
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(stacks.fold, LIVE, DEAD))
    header = file_header(
        "STACK", description, time.samples, microseconds(time), SECTION, navigation.text
    )
    _write(path, header, records)


def _records(traces: Array, numbers: Array, x: Array, navigation: Navigation) -> Array:
    places = navigation.on_map(x)
    records = np.zeros(len(traces), trace_record(traces.shape[1]))
    records["data"], factor = traces, decimal_factor(places)
    number_traces(records, 0, factor)
    set_field(records, TraceField.CDP, ">i4", numbers)
    set_field(records, TraceField.CDP_TRACE, ">i4", 1)
    east, north = np.round(places * factor)
    for byte in (TraceField.SourceX, TraceField.GroupX, TraceField.CDP_X):
        set_field(records, byte, ">i4", east)
        set_field(records, byte + 4, ">i4", north)
    if shotpoints := navigation.shotpoints:
        exact = np.round(shotpoints.exactly_at(x), 2)
        factor = decimal_factor(exact)
        set_field(records, TraceField.EnergySourcePoint, ">i4", shotpoints.at(x))
        set_field(records, TraceField.ShotPoint, ">i4", np.round(exact * factor))
        set_field(records, TraceField.ShotPointScalar, ">i2", scalar_of(factor))
    return records


def _write(path: Path, header: bytes, records: Array) -> None:
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        file.write(header)
        file.write(records.tobytes())
