"""From headers to positions along a 2D line, with every refusal that holds for any spread."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.frame import Frame, fit_frame
from mpiseis.formats.traces.headers import Headers, TraceFile
from mpiseis.formats.traces.navigation import CdpFit, stated_navigation
from mpiseis.formats.traces.positions import FromOffsets, Surveyed
from mpiseis.formats.traces.stations import Stations, find_stations
from mpiseis.formats.traces.statistics import HeaderStats, header_warnings, time_axis
from mpiseis.formats.traces.text_header import text_of
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import FEWEST_SAMPLES, Array, TimeAxis
from mpiseis.survey.navigation import Navigation

MAX_STATIONS = 100_000  # 600 km of line at 6.25 m
# Sideways distance over the longest offset. A line that strays by 10° is still shot as 2D, and
# beyond 3° the offsets along the line are short by more than a part in a thousand.
WIDEST, NOTABLY_WIDE = np.tan(np.radians(10)), np.tan(np.radians(3))
MOST_FEATHERED = np.sin(np.radians(25.5))
LINES_APART = 20.0  # m; navigation scatters by less, and cables and guns are towed wider apart
HEAD = 16  # receivers, along which a cable is straight
OFFSET_ROUNDING = 1e-3  # m; keeps a trace at exactly the minimum offset


@dataclass(frozen=True, eq=False)
class Scan:
    """A file known to be a 2D shot line. `receivers` is None where there are too many to list."""

    file: TraceFile
    stats: HeaderStats
    time: TimeAxis
    frame: Frame
    navigation: Navigation
    sources: Stations
    receivers: Stations | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def tell(self, monitor: Monitor) -> None:
        """Say what was inferred."""
        for text in self.notes:
            monitor.note(text)
        for text in self.warnings:
            monitor.warn(text)

    @property
    def span(self) -> tuple[float, float]:
        """The x of the whole line's two ends, whatever part of it the job asks for."""
        x = np.append(self.sources.x, self.receivers.x if self.receivers else [])
        return float(x.min()), float(x.max())

    def in_part(self, headers: Headers) -> Array:
        """Which traces, live or not, lie in the part of the line that the job asks for."""
        keys = self.file.settings
        first, last = keys.shots or (-np.inf, np.inf)
        offsets = np.abs(self.frame.receiver_x(headers) - self.frame.along(headers.source))
        near = offsets <= (keys.max_offset_m or np.inf) + OFFSET_ROUNDING
        return near & (headers.shot_number >= first) & (headers.shot_number <= last)

    def live_traces(self) -> Iterator[tuple[Array, Array, Array]]:
        """Piece by piece, the part's live traces: their numbers, shots and receivers' x."""
        found = False
        for headers in self.file.scan():
            chosen = headers.live & self.in_part(headers)
            shots = self.sources.nearest(self.frame.along(headers.source[chosen]))
            yield headers.number[chosen], shots, self.frame.receiver_x(headers)[chosen]
            found |= bool(chosen.any())
        if not found:
            numbers = self.stats.sources[:, 2]
            raise InputError(
                f"data.shots and data.max_offset_m leave no trace of {self.file.layout.path}, "
                f"whose shots are numbered {numbers.min():.0f} to {numbers.max():.0f}. Widen them."
            )

    def far_enough(self, offsets: Array) -> Array:
        """Which offsets `min_offset_m` keeps."""
        return np.abs(offsets) >= self.file.settings.min_offset_m - OFFSET_ROUNDING


def scan_line(surveyed: Surveyed, shared: Frame | None = None) -> Scan:
    """Find the time axis, the line's frame and its stations, in one more pass over the headers.

    A pair of a sail line has a frame that is `shared` with the others, and keeps its true offsets.
    """
    file, stats = surveyed.file, surveyed.stats
    frame, floating = (shared, False) if shared else fit_frame(file, stats)
    spread = _Positions.of(file, frame, stats)
    if spread.is_feathered(stats, bool(shared)):
        spread = _Positions.of(file, frame := replace(frame, feathered=True), stats)
    warnings = [*surveyed.warnings, *header_warnings(file, stats), *spread.check(file, stats)]
    time = _up_to(time_axis(file, stats), file.settings.last_time_s)
    warnings += _time_warnings(time, stats, file.settings)

    rounded = file.feet or frame.feathered or any(isinstance(r, FromOffsets) for r in file.repairs)
    rounding = stats.step if rounded or not frame.local else 0.0
    sources, receivers = find_stations(spread.sources(), spread.receivers(), rounding)
    shift = 0.0
    if floating:
        first = min(sources.x[0], receivers.x[0] if receivers else spread.first)
        shift = (file.settings.first_x_m or 0.0) - first
        frame = replace(frame, shift=frame.shift + shift)
        sources, receivers = sources.moved(shift), receivers and receivers.moved(shift)
    midpoints = frame.origin + spread.aside / 2 * frame.left
    origin, direction = ((float(a), float(b)) for a, b in (midpoints, frame.direction))
    navigation = stated_navigation(file.layout) or Navigation(
        origin, direction, spread.cdps.numbers(shift), spread.shotpoints.numbers(shift)
    )
    navigation = replace(navigation, text=text_of(file.layout))

    notes = [f"{file.layout.path.name}: {file.layout}; {file.layout.count} traces", *surveyed.notes]
    if file.feet:
        notes.append("Positions and depths are in feet, and were converted to metres")
    if stats.angular and file.settings.length_unit is None:
        notes.append("Header bytes 89-90 say degrees, but the offsets show positions to be lengths")
    if file.settings.delay_s is None and len(stats.delays) > 1:
        notes.append(f"Recording delays of up to {max(stats.delays):g} s are evened out")
    if not frame.local:
        notes.append(f"Map coordinates: {frame}")
    if floating and file.settings.first_x_m is None:
        notes.append(
            "The first station is taken as x = 0. To place the line in a model, set "
            "data.first_x_m or data.origin_xy_m; to reverse it, data.azimuth_deg"
        )
    if spread.aside and not shared:
        notes.append(
            f"The cable is towed {abs(spread.aside):.0f} m beside the source. It is swung onto the "
            "line at its true offsets, so its gap is wider"
        )
    if time.start:
        notes.append(f"The first sample is at {time.start:g} s")
    return Scan(
        file, stats, time, frame, navigation, sources, receivers, tuple(notes), tuple(warnings)
    )


def _time_warnings(time: TimeAxis, stats: HeaderStats, keys: DataSettings) -> Iterator[str]:
    if (shortest := min(stats.lengths)) < min(time.samples, max(stats.lengths)):
        yield (
            f"Traces have {shortest} to {max(stats.lengths)} samples. The shorter ones are padded "
            "with zeros, which the methods take for silence. To use only what all have, set "
            f"data.last_time_s = {time.times[shortest - 1]:g}."
        )
    if keys.delay_s and abs(keys.delay_s) > time.duration:
        yield (
            f"data.delay_s = {keys.delay_s:g} is longer than the record of {time.duration:g} s. "
            "It is in seconds, not milliseconds."
        )


def _up_to(time: TimeAxis, last: float | None) -> TimeAxis:
    samples = int(np.searchsorted(time.times, (last or np.inf) + time.interval / 1000))
    if samples < min(FEWEST_SAMPLES, time.samples):
        raise InputError(
            f"data.last_time_s = {last:g} leaves {samples} samples of a record from "
            f"{time.start:g} to {time.times[-1]:g} s. Raise it."
        )
    return replace(time, samples=samples)


def side_by_side(frame: Frame, points: Array) -> bool:
    """Whether many neighbours in x are further apart across the line than along it."""
    x = frame.along(points)
    across = np.abs(np.diff(frame.across(points)[np.argsort(x)]))
    return bool(4 * np.sum(across > np.maximum(np.diff(np.sort(x)), LINES_APART)) > len(x))


def _cable_aside(frame: Frame, stats: HeaderStats) -> float:
    """How far beside its source the first shot's cable would pass, if that is more than scatter."""
    offsets = stats.first_spread - stats.sources[0, :2]
    head = offsets[np.argsort(np.abs(offsets @ frame.direction))[:HEAD]]
    along, across = head @ frame.direction, head @ frame.left
    if np.ptp(along) < LINES_APART:
        return 0.0
    aside = float(np.polyfit(along, across, 1)[1])
    return aside if abs(aside) > LINES_APART else 0.0


class _Positions:
    """The distinct x of sources and receivers, and how far they stray from the line.

    A cable that is towed has its head `aside`, and `drift` is the sine of its greatest feather.
    """

    def __init__(self, frame: Frame, aside: float) -> None:
        self.frame, self.aside = frame, aside
        self.live = [np.empty(0), np.empty(0)]
        self.dead = [np.empty(0), np.empty(0)]
        self.first, self.cdps, self.shotpoints = np.inf, CdpFit(), CdpFit()
        self.sideways = self.longest = 0.0
        self.sources_aside = self.drift = 0.0
        self.shot_numbers: Array = np.empty(0, int)
        self.sides: set[float] = set()

    @classmethod
    def of(cls, file: TraceFile, frame: Frame, stats: HeaderStats) -> "_Positions":
        for aside in _cable_aside(frame, stats), 0.0:
            positions = cls(frame, aside)
            for headers in file.scan():
                positions.add(headers)
            if not aside or len(positions.sides) < 2:
                break
        return positions

    def _notable(self, stats: HeaderStats) -> float:
        return float(max(NOTABLY_WIDE * self.longest, 2 * stats.step, LINES_APART))

    def is_feathered(self, stats: HeaderStats, of_pair: bool) -> bool:
        """Whether a cable trails its straight line of shots to one side, at a usable angle."""
        notable, beside = self._notable(stats), of_pair or bool(self.aside)
        straight = self.sources_aside <= (
            max(WIDEST * self.longest, notable) if beside else notable
        )
        return straight and (beside or notable < self.sideways) and self.drift <= MOST_FEATHERED

    def add(self, headers: Headers) -> None:
        live = headers.live
        sides = headers.source, headers.receiver
        along = self.frame.along(headers.source), self.frame.receiver_x(headers)
        for side, (positions, x) in enumerate(zip(sides, along, strict=True)):
            away = np.abs(self.frame.across(positions))
            self.sideways = max(self.sideways, away[live].max(initial=0))
            self.first = min(self.first, x[live].min(initial=np.inf))
            for known, chosen in ((self.live, live), (self.dead, headers.dead)):
                if len(known[side]) <= MAX_STATIONS:
                    known[side] = np.union1d(known[side], x[chosen])
        offsets = along[1] - along[0]
        self.cdps.add((along[0] + offsets / 2)[live], headers.cdp[live])
        self.shotpoints.add(along[0][live], headers.shotpoint[live])
        self.sides |= set(np.unique(np.sign(offsets[live])).tolist())
        self.longest = max(self.longest, np.abs(offsets[live]).max(initial=0))
        source, receiver = (self.frame.across(positions[live]) for positions in sides)
        self.sources_aside = max(self.sources_aside, np.abs(source).max(initial=0))
        apart = np.hypot(*(headers.receiver - headers.source)[live].T)
        sines = (np.abs(receiver - source - self.aside) - LINES_APART) / np.maximum(
            apart, LINES_APART
        )
        self.drift = max(self.drift, sines.max(initial=0))
        self.shot_numbers = np.union1d(self.shot_numbers, headers.shot_number[live])[:2]

    def _with_dead(self, side: int) -> Array:
        """Add stations of dead traces that continue the line. Others are blanked or stray."""
        live = self.live[side]
        if len(live) < 2:
            return live
        spacing = np.median(np.diff(live))
        extra = np.setdiff1d(self.dead[side], live)
        steps = (extra - live[0]) / spacing
        every = np.union1d(live, extra[np.abs(steps - np.round(steps)) < 0.05])
        run = np.cumsum(np.diff(every, prepend=every[0]) > 1.5 * spacing)
        return every[np.isin(run, run[np.isin(every, live)])]

    def sources(self) -> Array:
        return self._with_dead(0)

    def receivers(self) -> Array | None:
        return self._with_dead(1) if len(self.live[1]) <= MAX_STATIONS else None

    def check(self, file: TraceFile, stats: HeaderStats) -> list[str]:
        """Refuse what is not a 2D shot line, and return warnings about one that barely is."""
        path = file.layout.path
        if len(stats.sources) == 1 and len(self.shot_numbers) > 1 and not stats.sources[0, 0]:
            raise InputError(
                f"{path} has several shot numbers, but all source positions are zero. "
                "Set data.source_x_byte if they are stored elsewhere; if not, add the geometry."
            )
        if not self.frame.feathered and self.sideways > max(WIDEST * self.longest, 2 * stats.step):
            raise InputError(
                f"{path} is a 3D survey or a crooked line: positions lie up to {self.sideways:.0f} "
                f"m beside the best straight line, with offsets up to {self.longest:.0f} m along "
                "it. Extract one straight line, whose cables are feathered by 25° at most."
            )
        for name, points in (
            ("sources", stats.sources[:, :2]),
            ("receivers", stats.first_spread),
        ):
            if side_by_side(self.frame, points):
                raise InputError(
                    f"{path} is a 3D survey: its {name} lie on several lines side by side, and no "
                    "towed guns and cables could be told apart. Name data.gun_byte and "
                    "data.cable_byte, or extract one 2D line."
                )
        if len(self.live[1]) < 2 or len(stats.sources) >= stats.live:
            raise InputError(
                f"{path} has one receiver for each source position, like a stacked section or a "
                "model. Give shot gathers, with source and receiver positions in their headers."
            )
        if len(self.live[0]) > MAX_STATIONS:
            raise InputError(f"{path} has over {MAX_STATIONS} shots, the limit. Split the line.")
        if self.frame.feathered:
            if (drifted := self.sideways - abs(self.aside)) <= self._notable(stats):
                return []
            angle = np.degrees(np.arcsin(min(drifted / self.longest, 1)))
            return [
                f"The cable is feathered by up to {angle:.0f}°, and is swung onto the line at its "
                f"true offsets. Midpoints lie up to {self.sideways / 2:.0f} m beside the line, so "
                "where beds dip across it, far multiples are mistimed and the image is blurred."
            ]
        if self.sideways > max(NOTABLY_WIDE * self.longest, 2 * stats.step):
            return [
                f"Positions lie up to {self.sideways:.0f} m beside the line and are projected "
                "onto it, which shortens their offsets"
            ]
        return []
