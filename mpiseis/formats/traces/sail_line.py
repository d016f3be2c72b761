"""A file as the 2D lines that it holds: one, or one for each gun and cable of a sail line."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, InputError, Monitor, note
from mpiseis.common.findings import counted
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.frame import Frame, fit_frame, side_by_side
from mpiseis.formats.traces.headers import Headers, HeaderTable, as_complex, with_table
from mpiseis.formats.traces.positions import repair_positions
from mpiseis.formats.traces.scan import Scan, kinds_in_part, scan_line
from mpiseis.formats.traces.towing import ROUND, Pair, towed_pairs
from mpiseis.parallel import Comm

TRACKS_APART = 40.0  # m between sail lines, at least. Flip-flop guns raise the limit


@dataclass(frozen=True, eq=False)
class SailLine:
    """The `pairs` that the job chooses, and their `scans`, with the nearest to the track first.

    A 2D line has one scan and no pairs.
    """

    pairs: list[Pair]
    scans: list[Scan]

    @property
    def whole(self) -> Scan:
        """Any pair's scan can count or write the traces of all pairs, and this is the first."""
        return self.scans[0]

    def single(self) -> Scan:
        """The scan of the only 2D line. A sail line with several pairs is refused."""
        if len(self.pairs) > 1:
            raise InputError(
                f"{self.whole.file.layout.path} is a sail line of a 3D survey, with "
                f"{_guns_and_cables(self.pairs)}. Use `mpiseis run`, which processes every pair, "
                "or choose a pair with data.gun and data.cable."
            )
        return self.scans[0]


def scan_file(settings: DataSettings, comm: Comm, monitor: Monitor) -> SailLine:
    """Read and check the headers, and report what was inferred from them."""
    line = with_table(lambda table: scan_table(repair_positions(table)), settings, comm)
    layout = line.whole.file.layout
    monitor.note(f"{layout.path.name}: {layout}; {layout.count} traces")
    for finding in line.whole.findings:
        monitor.report(finding)
    return line


def scan_shots(settings: DataSettings, comm: Comm, monitor: Monitor) -> Scan:
    """As `scan_file`, for a job that must name one 2D line."""
    return scan_file(settings, comm, monitor).single()


def scan_table(table: HeaderTable) -> SailLine:
    """Split a header table into its 2D lines, which share one x axis whichever are chosen."""
    keys, frame = table.file.settings, fit_frame(table)
    named = keys.gun_byte or keys.cable_byte or keys.sail_line
    if named or side_by_side(table, frame):
        table = _one_track(table)
        frame = fit_frame(table)
    pairs = {}
    if named or side_by_side(table, frame):
        pairs = towed_pairs(table, complex(*frame.direction))
    if len(pairs) < 2:
        _chosen([Pair(1, 1, 0, 0)], keys)
        return SailLine([], [scan_line(table, frame)])

    if frame.floating:
        offsets = table.offsets
        swung = np.sign((offsets / complex(*frame.direction)).real) * np.abs(offsets)
        first = (frame.along(table.live.source) + np.minimum(swung, 0)).min()
        frame = replace(frame, shift=frame.shift + (keys.first_x_m or 0.0) - first, floating=False)
    text = (
        f"The data are a sail line with {_guns_and_cables(pairs)}. Their distances to port of the "
        f"track are: {_crossline_positions(pairs, 'gun')}; {_crossline_positions(pairs, 'cable')}. "
        "Each pair of a gun and a cable is processed as a 2D line, at its true offsets."
    )
    table = replace(table, findings=(note("sail-line", text), *table.findings))
    chosen = sorted(_chosen(pairs, keys), key=lambda pair: pair.rank)
    scans = [_scan_pair(table, pair, pairs[pair], frame) for pair in chosen]
    if len(chosen) < len(pairs):
        table = table.only(np.concatenate([pairs[pair] for pair in chosen]))
    kinds = kinds_in_part(table.file, table.headers, scans[0].frame)
    return SailLine(chosen, [replace(scan, kinds=kinds) for scan in scans])


def _scan_pair(table: HeaderTable, pair: Pair, rows: Array, frame: Frame) -> Scan:
    """Scan one pair, projected onto the track of its own gun."""
    keys = table.file.settings.model_copy(update={"gun": pair.gun, "cable": pair.cable})
    own = replace(table.only(rows), file=replace(table.file, settings=keys))
    across = frame.across(own.shots.source).mean()
    return scan_line(own, replace(frame, point=frame.point + across * frame.left), table)


def _chosen(pairs: Collection[Pair], keys: DataSettings) -> list[Pair]:
    if chosen := [p for p in pairs if keys.gun in (None, p.gun) and keys.cable in (None, p.cable)]:
        return chosen
    raise InputError(
        f"data.gun and data.cable leave no trace of {keys.reels[0]}, which has "
        f"{_guns_and_cables(pairs)}. Guns and cables are counted from 1. If the file has more of "
        "them, set data.gun_byte and data.cable_byte."
    )


def _guns_and_cables(pairs: Collection[Pair]) -> str:
    guns, cables = len({pair.gun for pair in pairs}), len({pair.cable for pair in pairs})
    return f"{counted(guns, 'gun')} and {counted(cables, 'cable')}"


def _crossline_positions(pairs: Collection[Pair], thing: str) -> str:
    places = {getattr(pair, thing): getattr(pair, f"{thing}_m") for pair in pairs}
    return ", ".join(f"{thing} {n} at {round(m)} m" for n, m in sorted(places.items()))


def _one_track(table: HeaderTable) -> HeaderTable:
    """Keep only the traces of the job's sail line, if the file has several."""
    tracks, keys = _tracks(table.shots), table.file.settings
    numbers = [table.shots.shot_number[tracks == k] for k in range(tracks.max() + 1)]
    if len(numbers) == 1 and keys.sail_line in (None, 1):
        return table
    first, last = keys.shots or (-np.inf, np.inf)
    chosen = [
        k
        for k, some in enumerate(numbers)
        if keys.sail_line in (None, k + 1) and ((first <= some) & (some <= last)).any()
    ]
    if len(chosen) == 1:
        return table.only(tracks[table.shot_of_trace] == chosen[0])
    listed = (
        f"line {k} has shots {some.min()} to {some.max()}" for k, some in enumerate(numbers, 1)
    )
    raise InputError(
        f"{keys.reels[0]} holds {counted(len(numbers), 'sail line')} of a 3D survey: "
        f"{'; '.join(listed)}. Choose one with data.sail_line, or with data.shots."
    )


def _tracks(shots: Headers) -> Array:
    """For each shot, its sail line, from 0 in the order of the file."""
    order = np.argsort(shots.number)
    fired, lag = as_complex(shots.source)[order], min(ROUND // 2, len(order) // 2)
    if not lag:
        return np.zeros(1, int)
    steps = fired[lag:] - fired[:-lag]
    steps = steps[np.abs(steps) <= 1.5 * np.median(np.abs(steps))]  # not from line to line
    across = (fired * np.exp(-0.5j * np.angle(np.sum(steps**2)))).imag
    apart = max(1.5 * np.quantile(np.abs(np.diff(across)), 0.75), TRACKS_APART)
    places = np.sort(across)
    lines = places[:-1][np.diff(places) > apart].searchsorted(across)
    firsts = np.unique(lines, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(firsts))[lines][np.argsort(order)])
