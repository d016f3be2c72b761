"""Each rank's block of shots: as they were recorded, or as a line on common stations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from segyio import TraceField

from mpiseis.common import Array, InputError, Monitor, Store, caution, doubt
from mpiseis.common.findings import counted, listed
from mpiseis.formats.traces.headers import AUXILIARY, DEAD, LIVE, VERTICAL, HeaderTable, with_table
from mpiseis.formats.traces.positions import repair_positions
from mpiseis.formats.traces.prepared import as_stated, is_prepared
from mpiseis.formats.traces.records import read_records
from mpiseis.formats.traces.sail_line import scan_table
from mpiseis.formats.traces.scan import Scan, gathers_of
from mpiseis.formats.traces.stations import SAME_PLACE
from mpiseis.parallel import Comm, allgather, allgather_rows, allreduce_sum, block, on_each, on_root
from mpiseis.signal.seabed import starts_with_direct_wave
from mpiseis.survey import Geometry, Line, Sea, Shot, Shots, Spread
from mpiseis.survey.line import MAX_SLOTS, nearest_station

SAME_SENSOR = 0.1  # m between a hydrophone and the geophone that goes with it


def read_shot(scan: Scan, shot: int) -> Shot:
    """Read shot number `shot`, less its traces that are dead, auxiliary, all zero or too near."""
    file, source_x = scan.file, float(scan.source_x[shot])
    numbers, x = scan.gathers[shot]["number"], scan.gathers[shot]["x"]
    records = read_records(file.layout, numbers)
    source_depth, receiver_depth, water_depth = file.depths(records)
    kept = np.flatnonzero(scan.far_enough(x - source_x))
    kept = kept[np.argsort(x[kept], kind="stable")]
    traces = file.aligned_traces(records.take(kept), scan.time)
    live = traces.any(axis=1)
    kept = kept[live]
    return Shot(
        source_x=source_x,
        source_depth=float(np.median(source_depth)) if len(numbers) else 0.0,
        receiver_x=x[kept],
        receiver_depth=receiver_depth[kept],
        traces=traces[live],
        numbers=numbers[kept],
        label=int(file.long(records, TraceField.FieldRecord).max(initial=0)),
        channels=file.long(records, TraceField.TraceNumber)[kept],
        water_depth=float(np.median(water_depth)) if len(numbers) else 0.0,
    )


def read_shots(
    scan: Scan, comm: Comm, monitor: Monitor, store: Store, vertical: Path | None = None
) -> Shots:
    """This rank's block of the shots that the job chooses.

    `vertical` is a file of vertical particle velocity at the same positions, in any trace order.
    It can be the pressure's own file, if trace codes tell the components apart.
    """
    keys, sizes = scan.file.settings, np.array([len(gather) for gather in scan.gathers])
    used = np.flatnonzero(sizes)
    chosen = range(used[0], used[-1] + 1) if keys.partial else range(len(sizes))
    own = chosen[block(len(chosen), comm)]
    read: Iterator[Shot] = (read_shot(scan, shot) for shot in own)
    if keys.upgoing:
        read = (replace(s, source_depth=0.0, receiver_depth=0 * s.receiver_depth) for s in read)
    if vertical:
        theirs = keys.model_copy(update={"path": vertical})
        second = with_table(partial(_scan_vertical, scan), theirs, comm, VERTICAL)
        read = (
            _paired(shot, read_shot(second, k), vertical) for k, shot in zip(own, read, strict=True)
        )
    shots = on_each(lambda: Shots.stored(read, int(sizes[own].sum()), scan.time, store), comm)

    if not (kept := allreduce_sum(shots.count, comm)):
        raise InputError(
            f"{keys.reels[0]}: every trace is zero or nearer than data.min_offset_m. Check the "
            "file and that key."
        )
    monitor.note(
        f"Read {len(chosen)} shots with {kept} live traces. Traces left out: {scan.count(DEAD)} "
        f"dead, {scan.count(AUXILIARY)} auxiliary, {sizes.sum() - kept} all zero or nearer than "
        "data.min_offset_m."
    )
    if twice := allgather((shot.source_x for shot in shots.own if _is_repeated(shot)), comm):
        text = (
            f"The traces of {counted(len(twice), 'shot')} were recorded twice at the same "
            f"position, at x = {listed(map(round, twice))} m. The multiples are predicted "
            "from the mean of the two records, and subtracted from each."
        )
        monitor.report(
            doubt("repeated-shot", text, "If the records differ, mark the worse one dead.")
        )
    if keys.upgoing and any(scan.depths):
        text = (
            "data.upgoing is true, so the data are taken as the upgoing field at the sea surface. "
            "The headers' depths are ignored, and no ghost or direct wave is removed."
        )
        monitor.report(caution("depths-ignored", text))
    upgoing = bool(keys.upgoing) or is_prepared(scan.file.layout.path)
    return replace(shots, water_velocity=scan.water_velocity, upgoing=upgoing)


def _is_repeated(shot: Shot) -> bool:
    """Whether most of its receiver positions have more than one trace."""
    counts = np.unique(np.round(shot.receiver_x / SAME_SENSOR), return_counts=True)[1]
    return 2 * np.count_nonzero(counts > 1) > len(counts)


def _scan_vertical(scan: Scan, table: HeaderTable) -> Scan:
    """Scan the vertical component, on the x axis and in the shots of the pressure's `scan`."""
    own, path = scan_table(repair_positions(table)).single(), table.file.settings.path
    if own.time != scan.time:
        raise InputError(
            f"{path} is not sampled like {scan.file.layout.path}. Resample it to match."
        )

    def moved(x: Array) -> Array:
        return scan.frame.along(own.frame.origin + np.outer(x, own.frame.direction))

    traces, sizes = np.concatenate(own.gathers), list(map(len, own.gathers))
    shots = np.repeat(nearest_station(scan.source_x, moved(own.source_x)), sizes)
    gathers = gathers_of(shots, traces["number"], moved(traces["x"]), len(scan.source_x))
    return replace(own, source_x=scan.source_x, gathers=gathers)


def _paired(shot: Shot, partner: Shot, path: Path) -> Shot:
    """Add the vertical component to a shot, and keep the receivers at which both are live."""
    apart = np.abs(shot.receiver_x[:, None] - np.append(partner.receiver_x, np.inf))
    both = apart.min(axis=1) <= SAME_SENSOR
    if 2 * both.sum() < len(both):
        raise InputError(
            f"{path} has traces at only {both.sum()} of the {len(both)} receivers of the shot "
            f"at x = {shot.source_x:g} m. Both components need the same positions."
        )
    return replace(shot.only(both), vertical=partner.traces[apart.argmin(axis=1)[both]])


def common_stations(scan: Scan) -> Geometry:
    """The stations of the chosen part of the line, and which pairs of them have a trace."""
    path, keys = scan.file.layout.path, scan.file.settings
    source_x, receiver_x = scan.source_x, scan.receiver_x
    irregular = InputError(
        f"{path}: the receivers of different shots do not fall on common stations. "
        "Run `mpiseis prepare` to put them on a regular grid, and use its upgoing.sgy."
    )
    if receiver_x is None:
        raise irregular
    columns = [receiver_x.searchsorted(gather["x"]) for gather in scan.gathers]
    # On common stations, most neighbours are recorded together by some shot. Where each shot
    # brings its own positions, hardly any are.
    used, together = np.zeros((2, len(receiver_x)), bool)
    for x, gather, own in zip(source_x, scan.gathers, columns, strict=True):
        used[own] = True
        if len(twice := np.flatnonzero(np.diff(np.sort(own)) == 0)):
            place = receiver_x[np.sort(own)[twice[0]]]
            first, second = gather["number"][gather["x"] == place][:2] + 1
            raise InputError(
                f"{path}: traces {first} and {second} both have the source at x = {x:g} m and the "
                f"receiver at {place:g} m. Keep one streamer and one component, or run "
                "`mpiseis prepare`, which averages repeats."
            )
    if keys.max_offset_m and max(map(len, scan.gathers)) < 2:
        raise InputError(
            f"data.max_offset_m = {keys.max_offset_m:g} leaves every shot with fewer than two "
            "traces. Raise it."
        )
    places = np.cumsum(used) - 1
    for own in columns:
        among_used = places[np.sort(own)]
        together[among_used[:-1][np.diff(among_used) == 1]] = True
    if used.sum() < 2 or 2 * together.sum() < used.sum() - 1:
        raise irregular
    columns = [
        own[scan.far_enough(receiver_x[own] - x)] for x, own in zip(source_x, columns, strict=True)
    ]
    shots, receivers = np.repeat(range(len(columns)), list(map(len, columns))), np.hstack(columns)
    if not len(shots):
        raise InputError(
            f"data.min_offset_m = {keys.min_offset_m:g} leaves no trace of {path}. Lower it."
        )
    if keys.partial:
        used_x = np.append(source_x[shots], receiver_x[receivers])
        ends = used_x.min() - SAME_PLACE, used_x.max() + SAME_PLACE
        rows, kept = slice(*source_x.searchsorted(ends)), slice(*receiver_x.searchsorted(ends))
        source_x, receiver_x = source_x[rows], receiver_x[kept]
        shots, receivers = shots - rows.start, receivers - kept.start
    centres = nearest_station(receiver_x, source_x)
    reach = int(np.abs(receivers - centres[shots]).max())
    spread = Spread.around(centres, 2 * reach + 1, len(receiver_x))
    if len(spread.first) * spread.width > MAX_SLOTS:
        raise InputError(
            f"{path} has {len(spread.first)} shots × {spread.width} receiver positions within the "
            f"cable's length, which exceeds the limit of {MAX_SLOTS:,} pairs. Split the line or, "
            "if its positions are irregular, run `mpiseis prepare`."
        )
    band = np.zeros(spread.shape, bool)
    band[shots, receivers - spread.first[shots]] = True
    return Geometry(source_x, receiver_x, band)


def read_line(scan: Scan, comm: Comm, monitor: Monitor, store: Store) -> Line:
    """Read this rank's shots straight onto their stations, so that no second copy is held."""
    stated = on_root(lambda: common_stations(scan), comm)
    spread, own = stated.spread(), block(stated.shape[0], comm)
    live = np.zeros(spread.shape, bool)[own]
    water_depths = np.zeros(stated.shape[0])
    in_scan = np.searchsorted(scan.source_x, stated.source_x)

    def read() -> Array:
        traces = store.zeros((*live.shape, scan.time.samples), spill_first=True)
        for k, gather in enumerate(store.rows(traces), own.start):
            shot = read_shot(scan, in_scan[k])
            slots = np.searchsorted(stated.receiver_x, shot.receiver_x) - spread.first[k]
            gather[slots] = shot.traces
            live[k - own.start, slots] = True
            water_depths[k] = shot.water_depth
        return traces

    traces = on_each(read, comm)
    geometry = stated.recording(allgather_rows(live, comm))
    if not geometry.count:
        raise InputError(f"{scan.file.layout.path}: every trace is zero. Export the data again.")
    counts = {
        "dead": scan.count(DEAD),
        "auxiliary": scan.count(AUXILIARY),
        "missing": stated.shape[0] * stated.shape[1] - scan.count(LIVE) - scan.count(DEAD),
        "nearer than data.min_offset_m": scan.count(LIVE) - stated.count,
        "all zero": stated.count - geometry.count,
    }
    masked = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count > 0)
    monitor.note(
        f"Read {stated.shape[0]} shots × {stated.shape[1]} receivers × {scan.time.samples} samples "
        f"of {1000 * scan.time.interval:g} ms." + (f" Traces masked: {masked}." if masked else "")
    )
    line = Line(geometry, scan.time, own, traces, store, water_velocity=scan.water_velocity)
    line, water_depths = as_stated(line, scan.file.layout.text), allreduce_sum(water_depths, comm)
    if not (is_prepared(scan.file.layout.path) and line.water_velocity and water_depths.any()):
        return line
    # `prepare` has put there the seabed that it fitted to the near traces.
    known, velocity = water_depths > 0, line.water_velocity
    sea = Sea(velocity, stated.source_x[known], 2 * water_depths[known] / velocity)
    return replace(line, sea=sea)


def read_upgoing(scan: Scan, command: str, store: Store, comm: Comm, monitor: Monitor) -> Line:
    """As `read_line`, but refuse raw shots, which the `command` of this name cannot use."""
    line = read_line(scan, comm, monitor, store)
    if scan.file.settings.upgoing or is_prepared(scan.file.layout.path):
        return line
    signs = []
    if scan.depths[1]:
        signs.append(f"their headers put the cable {scan.depths[1]:g} m deep")
    if starts_with_direct_wave(line, comm):
        signs.append("their first arrival has the linear moveout of a direct wave")
    finding = doubt(
        "not-upgoing",
        f"`{command}` needs the upgoing field, but the data look like raw shots: "
        f"{' and '.join(signs)}.",
        "Use `mpiseis run`, or `mpiseis prepare` first. If the ghost and the direct wave are gone, "
        "set data.upgoing = true.",
    )
    if len(signs) > 1:
        raise InputError(str(finding))
    if signs:
        monitor.report(finding)
    return line
