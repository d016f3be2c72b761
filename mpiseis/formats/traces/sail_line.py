"""A file as the 2D lines that it holds: one, or one for each gun and cable of a sail line."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.frame import Frame, fit_frame
from mpiseis.formats.traces.headers import PRESSURE, TraceFile
from mpiseis.formats.traces.positions import Surveyed, survey
from mpiseis.formats.traces.scan import Scan, scan_line, side_by_side
from mpiseis.formats.traces.spread import Spread
from mpiseis.formats.traces.statistics import header_stats, header_warnings
from mpiseis.formats.traces.towing import ROUND, Pair, towed_pairs
from mpiseis.survey import Array

TRACKS_APART = 40.0  # m: the least, for one gun. Guns that fire in turn raise it


@dataclass(frozen=True, eq=False)
class SailLine:
    """The `pairs` that the job chooses, and their `scans`, with the nearest to the track first.

    A 2D line has one scan and no pairs. `whole` is the first scan with the traces of all.
    """

    pairs: list[Pair]
    scans: list[Scan]
    whole: Scan


def scan_data(settings: DataSettings, codes: tuple[int, ...] = PRESSURE) -> Scan:
    """Of the one line that a job's [data] table names."""
    found = scan_pairs(survey(TraceFile.named_by(settings, codes)))
    if len(found.pairs) > 1:
        raise InputError(
            f"{settings.reels[0]} is a sail line of a 3D survey, with {_counted(found.pairs)}. Use "
            "`mpiseis run`, which treats them all, or choose a pair with data.gun and data.cable."
        )
    return found.scans[0]


def scan_pairs(surveyed: Surveyed) -> SailLine:
    """The pairs share one x, whichever of them are chosen."""
    file, stats, keys = surveyed.file, surveyed.stats, surveyed.file.settings
    frame, floating = fit_frame(file, stats)
    lines = any(side_by_side(frame, each) for each in (stats.sources[:, :2], stats.first_spread))
    pairs = []
    if lines or keys.gun_byte or keys.cable_byte or keys.sail_line:
        if (numbers := _one_track(file, spread := Spread.of(file, stats.sources))) is not None:
            return scan_pairs(_only(surveyed, numbers))
        pairs = towed_pairs(file, spread, complex(*frame.direction))
    if len(pairs) < 2:
        _chosen([Pair(1, 1, 0, 0, np.empty(0))], keys)
        return SailLine([], [scan := scan_line(surveyed)], scan)
    if floating:
        sources = frame.along(np.c_[spread.sources.real, spread.sources.imag])[spread.shots]
        swung = np.sign((spread.offsets / complex(*frame.direction)).real) * np.abs(spread.offsets)
        first = (sources + np.minimum(swung, 0)).min()
        frame = replace(frame, shift=frame.shift + (keys.first_x_m or 0.0) - first)
    chosen = sorted(_chosen(pairs, keys), key=lambda pair: pair.rank)
    scans = [_scan(surveyed, pair, frame) for pair in chosen]
    notes = (
        scans[0].notes[0],
        f"A sail line with {_counted(pairs)}. To port of the track: {_listed(pairs, 'gun')}; "
        f"{_listed(pairs, 'cable')}. Each pair is a line of its own, by true offset",
        *scans[0].notes[1:],
    )
    scans[0] = replace(scans[0], notes=notes)
    if len(chosen) < len(pairs):
        file = replace(file, numbers=np.sort(np.concatenate([pair.numbers for pair in chosen])))
    return SailLine(chosen, scans, replace(scans[0], file=file, stats=stats))


def _only(surveyed: Surveyed, numbers: Array) -> Surveyed:
    file = replace(surveyed.file, numbers=numbers)
    return surveyed._replace(file=file, stats=header_stats(file))


def _scan(surveyed: Surveyed, pair: Pair, frame: Frame) -> Scan:
    keys = surveyed.file.settings.model_copy(update={"gun": pair.gun, "cable": pair.cable})
    own = _only(surveyed._replace(file=replace(surveyed.file, settings=keys)), pair.numbers)
    own.stats.delays, own.stats.lengths = surveyed.stats.delays, surveyed.stats.lengths
    across = frame.across(own.stats.sources[:, :2]).mean()
    scan = scan_line(own, replace(frame, point=frame.point + across * frame.left))
    own.file.remembered.clear()
    # Stated offsets are often those along the track, which the outer cables contradict.
    others = set(header_warnings(own.file, own.stats)) - set(
        header_warnings(surveyed.file, surveyed.stats)
    )
    return replace(scan, warnings=tuple(text for text in scan.warnings if text not in others))


def _chosen(pairs: list[Pair], keys: DataSettings) -> list[Pair]:
    if chosen := [p for p in pairs if keys.gun in (None, p.gun) and keys.cable in (None, p.cable)]:
        return chosen
    raise InputError(
        f"data.gun and data.cable leave no trace of {keys.reels[0]}, which has {_counted(pairs)}. "
        "Count them from 1. If it has more, name data.gun_byte and data.cable_byte."
    )


def _counted(pairs: list[Pair]) -> str:
    counts = {thing: len({getattr(pair, thing) for pair in pairs}) for thing in ("gun", "cable")}
    return " and ".join(f"{count} {thing}{'s' * (count > 1)}" for thing, count in counts.items())


def _listed(pairs: list[Pair], thing: str) -> str:
    places = {getattr(pair, thing): getattr(pair, f"{thing}_m") for pair in pairs}
    return ", ".join(f"{thing} {n} at {round(m)} m" for n, m in sorted(places.items()))


def _one_track(file: TraceFile, spread: Spread) -> Array | None:
    """The numbers of the traces of the job's sail line; None if there is only one."""
    tracks, keys = _tracks(spread), file.settings
    numbers = [spread.shot_numbers[tracks == k] for k in range(tracks.max() + 1)]
    first, last = keys.shots or (-np.inf, np.inf)
    chosen = [
        k
        for k, some in enumerate(numbers)
        if keys.sail_line in (None, k + 1) and ((first <= some) & (some <= last)).any()
    ]
    if file.numbers is not None or (len(numbers) == 1 and keys.sail_line in (None, 1)):
        return None
    if len(chosen) == 1:
        return np.asarray(spread.numbers[tracks[spread.shots] == chosen[0]])
    listed = (
        f"{k} has shots {some.min():.0f} to {some.max():.0f}" for k, some in enumerate(numbers, 1)
    )
    raise InputError(
        f"{file.layout.path} holds {len(numbers)} sail line{'s' * (len(numbers) > 1)} of a 3D "
        f"survey: {'; '.join(listed)}. Choose one with data.sail_line, or with data.shots."
    )


def _tracks(spread: Spread) -> Array:
    """For each source, its sail line, from 0 in the order of the file."""
    order = np.argsort(np.unique(spread.shots, return_index=True)[1])
    fired, lag = spread.sources[order], min(ROUND // 2, len(order) // 2)
    if not lag:
        return np.zeros(1, int)
    steps = fired[lag:] - fired[:-lag]
    steps = steps[np.abs(steps) <= 1.5 * np.median(np.abs(steps))]  # not from line to line
    across = (fired * np.exp(-0.5j * np.angle(np.sum(steps**2)))).imag
    apart, places = (
        max(1.5 * np.quantile(np.abs(np.diff(across)), 0.75), TRACKS_APART),
        np.sort(across),
    )
    lines = places[:-1][np.diff(places) > apart].searchsorted(across)
    firsts = np.unique(lines, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(firsts))[lines][np.argsort(order)])
