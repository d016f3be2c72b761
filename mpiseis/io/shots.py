"""Shot records with any receiver positions, as `prepare` takes them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.io.headers import PRESSURE, VERTICAL
from mpiseis.io.line import check_memory
from mpiseis.io.records import finite_samples, read_records
from mpiseis.io.scan import Scan, open_traces, scan_line
from mpiseis.io.settings import DataSettings
from mpiseis.parallel import Comm, blocks, on_each, on_root, total
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot, Shots

SAME_SENSOR = 0.1  # m between a hydrophone and the geophone that goes with it


def read_shots(
    settings: DataSettings, comm: Comm, monitor: Monitor, vertical: Path | None = None
) -> Shots:
    """This rank's block of shots, without dead, auxiliary, all-zero and too near traces.

    `vertical` is a file of vertical particle velocity at the same positions, in any trace order.
    It can be the pressure's own file, if trace codes tell the components apart.
    """
    scan = on_root(lambda: scan_line(open_traces(settings, PRESSURE)), comm)
    scan.tell(monitor)
    shots = _read(scan, comm)
    kept = total(sum(len(shot.traces) for shot in shots), comm)
    if not kept:
        raise InputError(
            f"{settings.path}: every trace is zero or nearer than data.min_offset_m. Check both."
        )
    monitor.note(
        f"{len(scan.sources.x)} shots with {kept} live traces; left out: {scan.census.dead} dead, "
        f"{scan.census.auxiliary} auxiliary, {scan.census.live - kept} all zero or too near"
    )
    if vertical is not None:
        keys = settings.model_copy(update={"path": vertical})
        second = on_root(lambda: scan_line(open_traces(keys, VERTICAL)), comm)
        if second.time != scan.time:
            raise InputError(
                f"{vertical} is not sampled like {settings.path}. Resample it to match."
            )
        partners = _read(replace(second, frame=scan.frame, sources=scan.sources), comm)
        shots = on_each(lambda: _paired(shots, partners, vertical), comm)
    return Shots(scan.time, shots)


def _read(scan: Scan, comm: Comm) -> list[Shot]:
    shares = []
    if comm.rank == 0:
        shots = list(zip(scan.sources.x.tolist(), _numbers_by_shot(scan), strict=True))
        shares = [shots[part] for part in blocks(len(shots), comm.size)]
    own = comm.scatter(shares)

    def read() -> list[Shot]:
        check_memory(4 * scan.time.samples * sum(len(numbers) for _, numbers in own), scan)
        return [_shot(scan, source_x, numbers) for source_x, numbers in own]

    return on_each(read, comm)


def _numbers_by_shot(scan: Scan) -> list[Array]:
    count = len(scan.sources.x)
    owner = np.full(scan.file.layout.count, count, np.int32)
    for first, headers in scan.file.scan():
        x = scan.frame.along(headers.source[headers.live])
        owner[first + np.flatnonzero(headers.live)] = scan.sources.nearest(x)
    ends = np.cumsum(np.bincount(owner, minlength=count))[:count]
    return np.split(np.argsort(owner, kind="stable"), ends)[:count]


def _shot(scan: Scan, source_x: float, numbers: Array) -> Shot:
    records = read_records(scan.file.layout, numbers)
    headers = scan.file.headers(records)
    x = scan.frame.along(headers.receiver)
    if scan.receivers is not None:
        x = scan.receivers.x[scan.receivers.nearest(x)]
    kept = np.flatnonzero(scan.far_enough(x - source_x))
    kept = kept[np.argsort(x[kept], kind="stable")]
    traces = finite_samples(scan.file.layout, records[kept], numbers[kept])
    live = traces.any(axis=1)
    depth = float(np.median(headers.source_depth)) if len(numbers) else 0.0
    return Shot(source_x, depth, x[kept][live], headers.receiver_depth[kept][live], traces[live])


def _paired(shots: list[Shot], partners: list[Shot], path: Path) -> list[Shot]:
    """Each shot with the receivers at which both components are live."""
    paired = []
    for shot, partner in zip(shots, partners, strict=True):
        apart = np.abs(shot.receiver_x[:, None] - np.append(partner.receiver_x, np.inf))
        both = apart.min(axis=1) <= SAME_SENSOR
        if 2 * both.sum() < len(both):
            raise InputError(
                f"{path} has traces at only {both.sum()} of the {len(both)} receivers of the shot "
                f"at x = {shot.source_x:g} m. Both components need the same positions."
            )
        paired.append(
            replace(
                shot,
                receiver_x=shot.receiver_x[both],
                receiver_depth=shot.receiver_depth[both],
                traces=shot.traces[both],
                vertical=partner.traces[apart.argmin(axis=1)[both]],
            )
        )
    return paired
