"""Shots or a line on stations as SEG-Y, under the input's trace headers or under our own."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from segyio import TraceField

from mpiseis.formats.atomic import replacing
from mpiseis.formats.content import first_bytes
from mpiseis.formats.results.segy_headers import (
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
from mpiseis.formats.results.segy_like import written_like
from mpiseis.formats.traces.line import NOISE_CARD, SIGNATURE_CARD, WATER_CARD, TraceIndex
from mpiseis.formats.traces.records import set_field
from mpiseis.formats.traces.reel import TEXT_BYTES
from mpiseis.parallel import Comm, allgather, in_turn, through_root
from mpiseis.survey import Array, Line, TimeAxis
from mpiseis.survey.navigation import NO_TEXT, Text
from mpiseis.survey.shots import Shot, Shots

PREPARED = "Upgoing pressure at the sea surface, from mpiseis prepare"


def is_prepared(path: Path) -> bool:
    """Whether a file is the output of `prepare`, whose headers are standard and in line metres."""
    return PREPARED.upper() in first_bytes(path, TEXT_BYTES).decode("cp037").upper()


def upgoing_cards(line: Line) -> str:
    """For the text header: that the line is upgoing, and what is known of it beside its traces."""
    ringing_s, size = line.signature
    cards = [PREPARED, SIGNATURE_CARD.format(f"{ringing_s:.3f}", f"{size:.5e}")]
    cards += [WATER_CARD.format(f"{line.water_velocity:.1f}")] if line.water_velocity else []
    return "\n".join([*cards, NOISE_CARD.format(f"{line.noise_share:.4f}")])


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
    layout = _OwnHeaders(line.time, np.append(geometry.source_x, geometry.receiver_x), depths)
    file.write(layout.of_file(description, written.width, text))
    for shot, gather in gathers:
        receivers = written.of_shot(shot)
        x, live = geometry.receiver_x[receivers], geometry.recorded[shot, receivers]
        channels = np.arange(receivers.start, receivers.stop) + 1
        placed = Shot(geometry.source_x[shot], depths[0], x, np.array(depths[1]), gather)
        records = layout.of_shot(replace(placed, label=shot + 1, channels=channels), shot * len(x))
        set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(live, LIVE, DEAD))
        records["data"][live] = gather[line.recorded[shot]]
        file.write(records.tobytes())


def write_own_shots(path: Path, shots: Shots, comm: Comm, description: str) -> None:
    """Shots that came from no file, in order of x, and each in order of its channels."""
    own = [
        (
            np.append(shot.receiver_x, shot.source_x),
            np.append(shot.receiver_depth, shot.source_depth),
        )
        for shot in shots.own
    ]
    x, depths = zip(*allgather(own, comm), strict=True)
    layout = _OwnHeaders(shots.time, np.concatenate(x), np.concatenate(depths))

    def write(arriving: Iterator[Shot]) -> None:
        with replacing(path) as unfinished, unfinished.open("wb") as file:
            file.write(layout.of_file(description, max(map(len, x)) - 1))
            done = 0
            for shot in arriving:
                shot = shot.only(np.argsort(shot.channels)) if len(shot.channels) else shot
                records = layout.of_shot(shot, done)
                set_field(records, TraceField.TraceIdentificationCode, ">i2", LIVE)
                records["data"], done = shot.traces, done + len(records)
                file.write(records.tobytes())

    through_root(write, in_turn(shots, comm), comm)


class _OwnHeaders:
    """With scalars that keep all of these positions and depths."""

    def __init__(self, time: TimeAxis, x: Array, depths: Array | tuple[float, float]) -> None:
        self._time, self._along, self._down = (
            time,
            decimal_factor(x),
            decimal_factor(np.array(depths)),
        )

    def of_file(self, description: str, channels: int, text: Text = NO_TEXT) -> bytes:
        sampling = self._time.samples, microseconds(self._time)
        return file_header(
            "SHOT GATHERS", description, *sampling, Ensembles(BY_SHOT, channels), text
        )

    def of_shot(self, shot: Shot, first: int) -> Array:
        """Zero traces, numbered on from so many."""
        records = np.zeros(len(shot.receiver_x), trace_record(self._time.samples))
        number_traces(records, first, self._along)
        stamp_time(records, self._time)
        for byte, values in (
            (TraceField.FieldRecord, shot.label),
            (TraceField.TraceNumber, shot.channels if len(shot.channels) else 0),
            (TraceField.offset, np.round(shot.offsets)),
            (TraceField.SourceX, np.round(shot.source_x * self._along)),
            (TraceField.GroupX, np.round(shot.receiver_x * self._along)),
            (TraceField.SourceDepth, round(shot.source_depth * self._down)),
            (TraceField.ReceiverGroupElevation, -np.round(shot.receiver_depth * self._down)),
        ):
            set_field(records, byte, ">i4", values)
        set_field(records, TraceField.ElevationScalar, ">i2", scalar_of(self._down))
        return records
