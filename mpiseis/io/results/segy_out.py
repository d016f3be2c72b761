"""A line on stations as SEG-Y, under the input's trace headers or under our own."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from segyio import TraceField

from mpiseis.io.atomic import replacing
from mpiseis.io.content import first_bytes
from mpiseis.io.results.segy_headers import (
    BY_SHOT,
    DEAD,
    LIVE,
    Ensembles,
    decimal_factor,
    file_header,
    microseconds,
    number_traces,
    scalar_of,
    stamp_time,
    trace_record,
)
from mpiseis.io.results.segy_like import written_like
from mpiseis.io.traces.line import TraceIndex
from mpiseis.io.traces.records import set_field
from mpiseis.io.traces.reel import TEXT_BYTES
from mpiseis.parallel import Comm, in_turn, through_root
from mpiseis.survey import Array, Line
from mpiseis.survey.navigation import NO_TEXT, Text

PREPARED = "Upgoing pressure at the sea surface, from mpiseis prepare"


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
    text: Text = NO_TEXT,
) -> None:
    """Write a line whole or not at all. Every rank calls this; rank 0 takes one shot at a time.

    With `like`, the file has the traces of that input, in its order and with its headers. Without,
    it has "all" (shot, receiver) `pairs`, or those of the line's "band". Either way, unrecorded
    traces are zero and marked dead. `depths` are those of the sources and the receivers in metres,
    and `text` is the survey's, both for headers that are our own.
    """
    if like is None:

        def write(gathers: Iterator[tuple[int, Array]]) -> None:
            with replacing(path) as unfinished, unfinished.open("wb") as file:
                _write_pairs(line, description, text, depths, pairs == "all", file, gathers)

        return through_root(write, in_turn(line.gathers(), comm), comm)
    if like.geometry.shape != line.geometry.shape:
        raise ValueError("the line and the index that it is written like differ in shape")
    numbers = np.where(line.recorded, line.spread.band(like.numbers), -1)
    with written_like(path, like.scan, line.time, comm, description, "dead") as put:
        return put(
            (numbers[shot][live], gather[live])
            for shot, gather in line.gathers()
            for live in [numbers[shot] >= 0]
        )


def _write_pairs(
    line: Line,
    description: str,
    text: Text,
    depths: tuple[float, float],
    every: bool,
    file: BinaryIO,
    gathers: Iterator[tuple[int, Array]],
) -> None:
    geometry = line.geometry
    written = geometry.spread(geometry.shape[1]) if every else line.spread
    sampling, ensembles = (
        (line.time.samples, microseconds(line.time)),
        Ensembles(BY_SHOT, written.width),
    )
    file.write(file_header("SHOT GATHERS", description, *sampling, ensembles, text))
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
