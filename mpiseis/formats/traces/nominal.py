"""Geometry for headers without positions: from job keys, a navigation file, or the CDP numbers.

The cable is laid straight behind each shot, which was fired in the order of the record numbers.
"""

import hashlib
from dataclasses import replace

import numpy as np
from scipy import ndimage

from mpiseis.common import Array, InputError, note
from mpiseis.formats.traces.frame import main_axis
from mpiseis.formats.traces.headers import FINEST_STEP, LIVE, Headers, HeaderTable, time_axis
from mpiseis.formats.traces.navigation import shot_positions
from mpiseis.formats.traces.records import read_records
from mpiseis.signal.seabed import first_break_times
from mpiseis.survey.grids import FOOT

TESTED_TRACES = 12  # of each end of the cable, along the line
STRAY_CDPS = 1.0  # the largest RMS misfit of a straight line through a shot's CDPs and offsets
BY_CDP = "the CDP numbers"  # which show the cable's side too
BY_HEADERS = "the headers"
KEYS = "data.shot_spacing_m, data.channel_spacing_m and data.near_offset_m"


def needs_nominal(table: HeaderTable) -> bool:
    keys, live = table.file.settings, table.live
    if keys.shot_spacing_m or keys.channel_spacing_m or keys.navigation:
        return True
    placed = live.source.any() or live.receiver.any() or live.midpoint.any()
    return not placed and bool(np.ptp(live.shot_number))


def with_nominal(table: HeaderTable) -> HeaderTable:
    """Assign the geometry. The job's keys come first, then the headers' sources and offsets."""
    live, rows = table.live, table.headers.kind == LIVE
    offsets, of_offsets = _nominal_offsets(table)
    sources, of_sources = _nominal_sources(table, offsets)
    heading = main_axis(sources)[1] if np.ptp(sources, axis=0).any() else np.array([1.0, 0.0])
    if of_sources != BY_CDP and sailing_direction(sources, live.shot_number) @ heading < 0:
        heading = -heading
    if table.file.settings.reverse_offsets:
        heading = -heading
    source, receiver = np.zeros((2, len(rows), 2))
    source[rows], receiver[rows] = sources, sources - offsets[:, None] * heading
    stated = np.zeros(len(rows))
    stated[rows] = offsets
    exact = table.file.settings.channel_spacing_m and not table.file.settings.navigation
    step = np.full(len(rows), FINEST_STEP if exact else table.file.unit)
    angular = table.headers.angular & (of_sources == BY_HEADERS)
    placed = {"source": source, "receiver": receiver, "offset": stated, "step": step}
    text = (
        f"A nominal geometry was assigned. The shot positions come from {of_sources}, and the "
        f"offsets of {offsets.min():g} to {offsets.max():g} m from {of_offsets}."
    )
    checksum = table.checksum
    if path := table.file.settings.navigation:
        checksum += hashlib.sha256(path.read_bytes()).hexdigest()
    return replace(
        table,
        headers=replace(table.headers, angular=angular, **placed),
        checksum=checksum,
        findings=(*table.findings, note("nominal-geometry", text)),
        rebuilt=True,
    )


def sailing_direction(positions: Array, order: Array) -> Array:
    """A vector along which the shots' numbers or times rise."""
    return (order - order.mean()) @ (positions - positions.mean(axis=0))


def _nominal_offsets(table: HeaderTable) -> tuple[Array, str]:
    """The live traces' offsets behind the source, and a phrase that says where they come from."""
    keys, live = table.file.settings, table.live
    if keys.channel_spacing_m and keys.near_offset_m is not None:
        nearest = _nearest_channel(table)
        offsets = keys.near_offset_m + keys.channel_spacing_m * np.abs(live.channel - nearest)
        return offsets, f"the job, with channel {nearest} nearest"
    if np.ptp(live.offset):
        if live.offset.min() < 0 < live.offset.max():
            return -live.offset, "header bytes 37-40"
        return np.abs(live.offset), "header bytes 37-40"
    if live.source.any() and live.receiver.any():
        return live.distance, "the headers' positions"
    raise InputError(
        f"{table.file.layout.path} has no positions (source x in header byte {keys.source_x_byte}, "
        f"receiver x in {keys.receiver_x_byte}) and no offsets. Set {KEYS}. If the positions are "
        "stored elsewhere, set data.source_x_byte and data.receiver_x_byte instead."
    )


def _nearest_channel(table: HeaderTable) -> int:
    """The job's near channel, or else the end of the cable with the earlier first breaks."""
    live, path, given = table.live, table.file.layout.path, table.file.settings.nearest_channel
    low, high = ends = int(live.channel.min()), int(live.channel.max())
    if low == high or (high - low > len(live) / 2 and len(np.unique(live.shot_number)) > 2):
        raise InputError(
            f"{path}: header bytes 13-16 run from {low} to {high}, so they do not number the "
            "channels, and data.channel_spacing_m cannot place them. Renumber the channels."
        )
    if given is not None and low < given < high:
        raise InputError(
            f"data.nearest_channel = {given} is not at an end of the cable, whose channels run "
            f"from {low} to {high}. If the channels beyond it are auxiliaries, mark them so with a "
            "4 in header bytes 29-30."
        )
    if given is not None:
        return given

    time = time_axis(table)

    def arrival(channel: int) -> float:
        numbers = live.number[live.channel == channel]
        some = np.unique(numbers[np.linspace(0, len(numbers) - 1, TESTED_TRACES, dtype=int)])
        traces = table.file.aligned_traces(read_records(table.file.layout, some), time)
        return float(np.median(first_break_times(traces, time)))

    quarter = np.quantile(live.channel, [0.25, 0.75], method="nearest").tolist()
    first, last = map(arrival, quarter)  # the outermost channels may be auxiliaries
    if first == last:
        raise InputError(
            f"The first arrivals of {path} do not show which end of the cable is nearest. Set "
            f"data.nearest_channel to {low} or {high}."
        )
    return ends[first > last]


def _nominal_sources(table: HeaderTable, offsets: Array) -> tuple[Array, str]:
    """The (live trace, 2) source positions, and a phrase that says where they come from."""
    keys, live = table.file.settings, table.live
    if keys.navigation:
        unit = FOOT if keys.length_unit == "ft" else 1.0
        return shot_positions(keys.navigation, live, unit), keys.navigation.name
    if keys.shot_spacing_m:
        if not np.ptp(live.shot_number) and len(np.unique(live.channel)) < len(live):
            raise InputError(
                f"{table.file.layout.path} has one record number throughout, in header bytes 9-12, "
                "so data.shot_spacing_m cannot place its shots. Number the records."
            )
        x, origin = keys.shot_spacing_m * (live.shot_number - live.shot_number.min()), "the job"
    elif live.source.any():
        return live.source, BY_HEADERS
    else:
        x, origin = _along_cdps(table, offsets), BY_CDP
    x = x - min(x.min(), (x - offsets).min())  # the first station lies at x = 0
    return np.c_[x, np.zeros(len(x))], origin


def _along_cdps(table: HeaderTable, offsets: Array) -> Array:
    """Each trace's source x. Within a shot, the CDPs step as half the offsets do."""
    live = table.live
    if np.ptp(live.cdp):
        cdps, halves = (each - _mean_of_shot(each, live) for each in (live.cdp, offsets / 2))
        per_metre = cdps @ halves / (halves @ halves)
        if per_metre and np.std(cdps - per_metre * halves) < min(STRAY_CDPS, np.std(cdps) / 4):
            bin_m = np.round(1 / per_metre * 32) / 32  # bins are as 3.125, 6.25 or 12.5 m
            return _mean_of_shot(offsets / 2 - bin_m * live.cdp, live)
    raise InputError(
        f"{table.file.layout.path} has offsets, but no positions and no CDP numbers that follow "
        "them. Set data.shot_spacing_m or data.navigation. If the positions are stored elsewhere, "
        "set data.source_x_byte instead."
    )


def _mean_of_shot(values: Array, live: Headers) -> Array:
    numbers, shot = np.unique(live.shot_number, return_inverse=True)
    return np.asarray(ndimage.mean(values, shot, np.arange(len(numbers))))[shot]
