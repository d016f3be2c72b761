"""Shot records with any receiver positions, as `prepare` takes them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.headers import VERTICAL
from mpiseis.formats.traces.records import read_records
from mpiseis.formats.traces.sail_line import scan_data
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm, allreduce_sum, block, on_each, on_root
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot, Shots

LISTED = 6  # shots in a warning
SAME_SENSOR = 0.1  # m between a hydrophone and the geophone that goes with it


def scan_shots(settings: DataSettings, comm: Comm, monitor: Monitor) -> Scan:
    """Read and check the headers on rank 0, and tell every rank."""
    scan = on_root(lambda: scan_data(settings), comm)
    scan.tell(monitor)
    return scan


def read_shots(
    scan: Scan, comm: Comm, monitor: Monitor, store: Store, vertical: Path | None = None
) -> Shots:
    """This rank's block of shots, without dead, auxiliary, all-zero and too near traces.

    `vertical` is a file of vertical particle velocity at the same positions, in any trace order.
    It can be the pressure's own file, if trace codes tell the components apart.
    """
    settings, stats, path = scan.file.settings, scan.stats, scan.file.layout.path
    shots, chosen = _read(scan, comm, store)
    if not (kept := allreduce_sum(shots.count, comm)):
        raise InputError(
            f"{path}: every trace is zero or nearer than data.min_offset_m. Check both."
        )
    why = "all zero, too near or outside the part" if settings.partial else "all zero or too near"
    monitor.note(
        f"{len(chosen)} shots with {kept} live traces; left out: {stats.dead} dead, "
        f"{stats.auxiliary} auxiliary, {stats.live - kept} {why}"
    )
    _name_repeats(scan, comm, monitor)
    shots = replace(shots, water_velocity=stats.water_velocity)
    if settings.upgoing and stats.high[2:].any():
        monitor.warn(
            "data.upgoing is true, so the data are taken as the upgoing field at the sea surface. "
            "The headers' depths are ignored, and no ghost or direct wave is removed."
        )
        own = [replace(s, source_depth=0.0, receiver_depth=0 * s.receiver_depth) for s in shots.own]
        shots = replace(shots, own=own)
    if vertical is None:
        return shots
    keys = settings.model_copy(update={"path": vertical})
    second = on_root(lambda: scan_data(keys, VERTICAL), comm)
    if second.time != scan.time:
        raise InputError(f"{vertical} is not sampled like {path}. Resample it to match.")
    second = replace(second, frame=scan.frame, sources=scan.sources)
    partners, _ = _read(second, comm, store, chosen)
    return on_each(lambda: shots.like(_paired(shots, partners, vertical)), comm)


def _read(scan: Scan, comm: Comm, store: Store, chosen: range | None = None) -> tuple[Shots, range]:
    """This rank's block of the `chosen` shots, which by default are those of the job's part."""
    numbers = on_root(lambda: _numbers_by_shot(scan), comm)
    if chosen is None:
        used = np.flatnonzero([len(row) or not scan.file.settings.partial for row in numbers])
        chosen = range(used[0], used[-1] + 1)
    own = chosen[block(len(chosen), comm)]
    shots = (_shot(scan, float(scan.sources.x[shot]), numbers[shot]) for shot in own)
    traces = sum(len(numbers[shot]) for shot in own)
    return on_each(lambda: Shots.stored(shots, traces, scan.time, store), comm), chosen


def _name_repeats(scan: Scan, comm: Comm, monitor: Monitor) -> None:
    def repeated() -> Array:
        pieces = (shots + 1j * np.round(x / SAME_SENSOR) for _, shots, x in scan.live_traces())
        places, counts = np.unique(np.concatenate(list(pieces)), return_counts=True)
        shots = places.real.astype(int)
        return np.flatnonzero(2 * np.bincount(shots, counts > 1) > np.bincount(shots))

    if len(shots := on_root(repeated, comm)):
        places = ", ".join(f"{x:.0f}" for x in scan.sources.x[shots[:LISTED]])
        monitor.warn(
            f"{len(shots)} shot{'s were' if len(shots) > 1 else ' was'} recorded twice at the same "
            f"place, at x = {places} m{' and more' * (len(shots) > LISTED)}. Each copy loses "
            "the multiples of their mean. If they differ, mark the worse one dead."
        )


def _numbers_by_shot(scan: Scan) -> list[Array]:
    count = len(scan.sources.x)
    owner = np.full(scan.file.layout.count, count, np.int32)
    for numbers, shots, _ in scan.live_traces():
        owner[numbers] = shots
    ends = np.cumsum(np.bincount(owner, minlength=count))[:count]
    return np.split(np.argsort(owner, kind="stable").astype(np.int32), ends)[:count]


def _shot(scan: Scan, source_x: float, numbers: Array) -> Shot:
    records = read_records(scan.file.layout, numbers)
    headers = scan.file.headers(records)
    x = scan.frame.receiver_x(headers)
    if scan.receivers is not None:
        x = scan.receivers.x[scan.receivers.nearest(x)]
    kept = np.flatnonzero(scan.far_enough(x - source_x))
    kept = kept[np.argsort(x[kept], kind="stable")]
    traces = scan.file.aligned_traces(records.take(kept), scan.time)
    live = traces.any(axis=1)
    depth = float(np.median(headers.source_depth)) if len(numbers) else 0.0
    kept, label = kept[live], int(headers.shot_number.max(initial=0))
    depths = headers.receiver_depth[kept]
    return Shot(
        source_x,
        depth,
        x[kept],
        depths,
        traces[live],
        None,
        numbers[kept],
        label,
        headers.channel[kept],
        float(np.median(headers.water_depth)) if len(numbers) else 0.0,
    )


def _paired(shots: Shots, partners: Shots, path: Path) -> Iterator[Shot]:
    """Each shot with the receivers at which both components are live."""
    for shot, partner in zip(shots, partners, strict=True):
        apart = np.abs(shot.receiver_x[:, None] - np.append(partner.receiver_x, np.inf))
        both = apart.min(axis=1) <= SAME_SENSOR
        if 2 * both.sum() < len(both):
            raise InputError(
                f"{path} has traces at only {both.sum()} of the {len(both)} receivers of the shot "
                f"at x = {shot.source_x:g} m. Both components need the same positions."
            )
        yield replace(shot.only(both), vertical=partner.traces[apart.argmin(axis=1)[both]])
