"""Shots, or a line on stations, as SEG-Y under headers of our own.

Their coordinates are the distance along the line in metres, with no y.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Literal

import numpy as np
from segyio import TraceField

from mpiseis.common import Array
from mpiseis.formats.results.segy_headers import (
    BY_SHOT,
    DEPTH_SCALAR,
    Ensembles,
    Polarity,
    decimal_factor,
    file_header,
    microseconds,
    navigation_cards,
    number_traces,
    scalar_of,
    stamp_time,
    trace_record,
)
from mpiseis.formats.shared_file import Piece, blank_file, shared_file
from mpiseis.formats.traces.records import set_field
from mpiseis.parallel import Comm, allgather_rows, allreduce_max
from mpiseis.survey import Line, Navigation, Shot, Shots, TimeAxis


def write_line(
    path: Path,
    line: Line,
    comm: Comm,
    description: str,
    depths: tuple[float, float] = (0, 0),
    pairs: Literal["band", "all"] = "band",
    navigation: Navigation | None = None,
    polarity: Polarity = Polarity.AS_RECORDED,
) -> None:
    """Write a line whole or not at all. Every rank calls this.

    The file has the (shot, receiver) `pairs` of the line's "band", or "all" of them. Unrecorded
    traces are zero and marked dead. `depths` are those of the sources and the receivers, in metres.
    The survey's `navigation` numbers CDPs and shotpoints, and the text header ties x to its map.
    """
    geometry = line.geometry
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

    if navigation:
        description += navigation_cards(navigation)
    navigation = navigation or Navigation()
    header = _file_header(line.time, description, written.width, navigation, polarity)
    x = np.append(geometry.source_x, geometry.receiver_x)
    own, count = starmap(as_shot, line.gathers()), len(line.traces) * written.width
    _write_own(path, header, own, count, line.time, x, np.append(depths, water), navigation, comm)


def write_own_shots(path: Path, shots: Shots, comm: Comm, description: str) -> None:
    """Write shots that came from no file, in order of x, and each in order of its channels."""
    x, depths = [np.empty(0)], [np.empty(0)]
    for shot in shots.own:
        x.append(np.append(shot.receiver_x, shot.source_x))
        depths.append(np.append(shot.receiver_depth, shot.source_depth))
    channels = allreduce_max(max((len(shot.traces) for shot in shots.own), default=0), comm)
    navigation = Navigation()
    header = _file_header(shots.time, description, channels, navigation, Polarity.UNSTATED)
    ordered = (s.only(np.argsort(s.channels)) if len(s.channels) else s for s in shots)
    own = ((shot, np.ones(len(shot.traces), bool)) for shot in ordered)
    all_x, all_depths = (allgather_rows(np.concatenate(each), comm) for each in (x, depths))
    _write_own(path, header, own, shots.count, shots.time, all_x, all_depths, navigation, comm)


def _file_header(
    time: TimeAxis, description: str, channels: int, navigation: Navigation, polarity: Polarity
) -> bytearray:
    sampling, ensembles = (time.samples, microseconds(time)), Ensembles(BY_SHOT, channels)
    return file_header("SHOT GATHERS", description, *sampling, ensembles, navigation.text, polarity)


def _write_own(
    path: Path,
    header: bytearray,
    own: Iterator[tuple[Shot, Array]],
    count: int,
    time: TimeAxis,
    x: Array,
    depths: Array,
    navigation: Navigation,
    comm: Comm,
) -> None:
    """A rank's `own` shots have `count` traces in all, and each comes with a mask of the live ones.

    The whole file has one pair of scalars, which suit all the `x` and `depths` of all ranks.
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
            channels = shot.channels if len(shot.channels) else 1 + np.arange(len(live))
            for byte, values in (
                (TraceField.FieldRecord, shot.label),
                (TraceField.TraceNumber, channels),
                (TraceField.offset, shot.offsets),
                (TraceField.SourceX, shot.source_x * along),
                (TraceField.GroupX, shot.receiver_x * along),
                (TraceField.SourceDepth, shot.source_depth * down),
                (TraceField.SourceWaterDepth, shot.water_depth * down),
                (TraceField.ReceiverGroupElevation, -shot.receiver_depth * down),
            ):
                set_field(records, byte, ">i4", np.round(values))
            set_field(records, DEPTH_SCALAR, ">i2", scalar_of(down))
            if navigation.cdps:
                set_field(records, TraceField.CDP, ">i4", navigation.cdps.at(shot.midpoints))
            if navigation.shotpoints:
                shotpoint = navigation.shotpoints.at(np.array(shot.source_x))
                set_field(records, TraceField.EnergySourcePoint, ">i4", shotpoint)
            yield len(header) + done * record.itemsize, records
            done += len(records)

    size = len(header) + sum(counts) * record.itemsize
    with shared_file(path, partial(blank_file, size=size), comm) as (file, _):
        file.put(own_pieces())
