"""From the table of a 2D line's headers to what every rank needs to know of that line."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Finding, InputError, doubt, note
from mpiseis.formats.traces.frame import Frame, onto_line, side_by_side
from mpiseis.formats.traces.headers import LIVE, OMITTED, Headers, HeaderTable, time_axis
from mpiseis.formats.traces.positions import check_cable_side, check_offsets
from mpiseis.formats.traces.prepared import as_stated
from mpiseis.formats.traces.records import TraceFile
from mpiseis.formats.traces.stations import find_stations
from mpiseis.formats.traces.text_header import text_of
from mpiseis.survey import FEWEST_SAMPLES, SEA_WATER, CdpNumbers, Navigation, TimeAxis
from mpiseis.survey.line import nearest_station

FASTEST_WAVE = 8000.0  # m/s, in the mantle
OFFSET_ROUNDING = 1e-3  # m; keeps a trace at exactly the least or the greatest offset
# CDPs that were binned from nominal positions stray from true midpoints by this much, as an RMS.
STRAY_CDPS, STRAY_M = 3.0, 50.0


@dataclass(frozen=True, eq=False)
class Scan:
    """A file that is known to hold a 2D shot line. Every rank holds all of this.

    The "part" is the traces that the job chooses. `kinds` says of each trace in the file whether it
    is LIVE, DEAD or AUXILIARY within the part, or OMITTED. The pairs of a sail line share it.
    """

    file: TraceFile
    checksum: str  # of the whole input, whatever its name, its packing and its text header
    time: TimeAxis
    delays_vary: bool
    frame: Frame
    navigation: Navigation
    source_x: Array  # the source stations of the whole line
    receiver_x: Array | None  # its receiver stations, unless they are too many to list
    gathers: list[Array]  # by source_x: the "number" and receiver "x" of the part's live traces
    kinds: Array
    depths: tuple[float, float]  # the greatest source depth, and the greatest receiver depth
    water_velocity: float | None
    findings: list[Finding]

    @property
    def span(self) -> tuple[float, float]:
        """The x of the whole line's two ends, whatever part of it the job asks for."""
        x = np.append(self.source_x, [] if self.receiver_x is None else self.receiver_x)
        return float(x.min()), float(x.max())

    def count(self, kind: int = LIVE) -> int:
        """Count the part's traces of one kind. On a sail line, all the chosen pairs are counted."""
        return int(np.count_nonzero(self.kinds == kind))

    def far_enough(self, offsets: Array) -> Array:
        """Which offsets data.min_offset_m keeps."""
        return np.abs(offsets) >= self.file.settings.min_offset_m - OFFSET_ROUNDING


def scan_line(table: HeaderTable, frame: Frame, sail_line: HeaderTable | None = None) -> Scan:
    """Check and index a 2D line. A pair of a `sail_line` takes that whole line's time axis."""
    file, live = table.file, table.live
    frame, findings = onto_line(table, frame, of_pair=sail_line is not None)
    if name := side_by_side(table, frame):
        raise InputError(
            f"{file.layout.path} is a 3D survey: its {name} lie on several lines side by side, and "
            "no towed guns and cables could be told apart. Set data.gun_byte and data.cable_byte, "
            "or extract one 2D line."
        )
    if not sail_line:  # a sail line's stated offsets are often inline offsets
        findings += check_offsets(live) + check_cable_side(table)
    source_x, receiver_x = find_stations(table, frame)
    shift = 0.0
    if frame.floating:
        first = np.min(frame.ends(live)) if receiver_x is None else receiver_x[0]
        shift = (file.settings.first_x_m or 0.0) - min(source_x[0], first)
        source_x = np.round(source_x + shift, 6)
        receiver_x = None if receiver_x is None else np.round(receiver_x + shift, 6)
    navigation, frame = _navigation(table, frame, shift), frame.moved(shift)
    time, of_time = _recorded_time(sail_line or table)

    _check_reach(table, time_axis(sail_line or table))
    kinds = kinds_in_part(file, table.headers, frame)
    chosen = kinds[live.number] == LIVE
    if not chosen.any():
        raise InputError(
            f"data.shots and data.max_offset_m leave no trace of {file.layout.path}, whose shots "
            f"are numbered {live.shot_number.min()} to {live.shot_number.max()}. Widen them."
        )
    shot_x, x = frame.ends(live)
    if receiver_x is not None:
        x = receiver_x[nearest_station(receiver_x, x)]
    shots = nearest_station(source_x, shot_x)
    speeds = np.unique(live.water_velocity)
    speeds = speeds[(speeds > SEA_WATER[0]) & (speeds < SEA_WATER[1])]
    return Scan(
        file=file,
        checksum=table.checksum,
        time=time,
        delays_vary=bool(np.ptp((sail_line or table).live.delay)),
        frame=frame,
        navigation=navigation,
        source_x=source_x,
        receiver_x=receiver_x,
        gathers=gathers_of(shots[chosen], live.number[chosen], x[chosen], len(source_x)),
        kinds=kinds,
        depths=tuple(live.depths.max(axis=0).tolist()),
        water_velocity=float(np.median(speeds)) if len(speeds) else None,
        findings=[*table.findings, *_notes(table, frame, bool(sail_line)), *of_time, *findings],
    )


def _check_reach(table: HeaderTable, time: TimeAxis) -> None:
    """Refuse offsets so long that no wave could have come to most traces within the record."""
    usual, last_s = float(np.median(table.live.distance)), float(time.times[-1])
    if usual > FASTEST_WAVE * max(last_s, time.duration):
        raise InputError(
            f"{table.file.layout.path}: by their positions, half the receivers lie over "
            f"{usual:.0f} m from their source, which is further than any wave travels in a record "
            f"of {last_s:.3g} s. The stated offsets reach {np.abs(table.live.offset).max():.0f} m. "
            "Check data.coordinate_scalar, data.length_unit and data.interval_s."
        )


def kinds_in_part(file: TraceFile, headers: Headers, frame: Frame) -> Array:
    """Compute `Scan.kinds` for the part that the job chooses from these `headers`."""
    first, last = file.settings.shots or (-np.inf, np.inf)
    chosen = (headers.shot_number >= first) & (headers.shot_number <= last)
    if longest := file.settings.max_offset_m:
        chosen &= np.abs(np.subtract(*frame.ends(headers))) <= longest + OFFSET_ROUNDING
    kinds = np.full(file.layout.count, OMITTED, "u1")
    kinds[headers.number[chosen]] = headers.kind[chosen]
    return kinds


def gathers_of(shots: Array, numbers: Array, x: Array, count: int) -> list[Array]:
    """Sort traces into `count` gathers, as in `Scan.gathers`, by each trace's shot."""
    traces = np.empty(len(numbers), [("number", "i4"), ("x", "f8")])
    order = np.argsort(shots, kind="stable")
    traces["number"], traces["x"] = numbers[order], x[order]
    return np.split(traces, np.cumsum(np.bincount(shots, minlength=count))[:-1])


def _recorded_time(table: HeaderTable) -> tuple[TimeAxis, list[Finding]]:
    """The time axis up to data.last_time_s, and any findings on delays and trace lengths."""
    time, keys, live = time_axis(table), table.file.settings, table.live
    samples = int(np.searchsorted(time.times, (keys.last_time_s or np.inf) + time.interval / 1000))
    if samples < min(FEWEST_SAMPLES, time.samples):
        raise InputError(
            f"data.last_time_s = {keys.last_time_s:g} leaves {samples} samples of a record from "
            f"{time.start:g} to {time.times[-1]:g} s. Raise it."
        )
    time, findings = replace(time, samples=samples), []
    if np.ptp(live.delay):
        text = f"Traces were shifted to one time axis, for delays of up to {live.delay.max():g} s."
        findings.append(note("recording-delay", text))
    if time.start:
        findings.append(note("recording-delay", f"The first sample is at {time.start:g} s."))
    if keys.delay_s and abs(keys.delay_s) > time.duration:
        text = f"data.delay_s = {keys.delay_s:g} is longer than the record of {time.duration:g} s."
        findings.append(doubt("recording-delay", text, "Give it in seconds, not milliseconds."))
    if (shortest := live.samples.min()) < min(samples, live.samples.max()):
        text = (
            f"Traces have {shortest} to {live.samples.max()} samples. The shorter ones are padded "
            "with zeros, which are then treated as recorded samples."
        )
        advice = f"To cut all to the shortest, set data.last_time_s = {time.times[shortest - 1]:g}."
        findings.append(doubt("padded-traces", text, advice))
    return time, findings


def _notes(table: HeaderTable, frame: Frame, of_pair: bool) -> Iterator[Finding]:
    keys = table.file.settings
    if table.file.feet:
        yield note("length-unit", "Positions and depths are in feet, and were converted to metres.")
    if table.live.angular.any() and keys.length_unit is None:
        text = "Header bytes 89-90 say degrees, but the positions match the offsets as lengths."
        yield note("length-unit", text)
    if not frame.local:
        yield note("map-coordinates", f"The positions are map coordinates: {frame}.")
    if frame.floating and keys.first_x_m is None:
        yield note(
            "line-origin",
            "The first station is taken as x = 0. To place the line in a model, set data.first_x_m "
            "or data.origin_xy_m. To reverse it, set data.azimuth_deg.",
        )
    if frame.aside and not of_pair:
        yield note(
            "cable-aside",
            f"The cable is towed {abs(frame.aside):.0f} m beside the source. It is rotated onto "
            "the line at its true offsets, which widens the near-offset gap.",
        )


def _navigation(table: HeaderTable, frame: Frame, shift: float) -> Navigation:
    """The navigation once x is moved by `shift`. A prepared file states its own in its cards."""
    source_x, receiver_x = frame.ends(table.live)
    navigation = Navigation(
        origin=tuple((frame.moved(shift).origin + frame.aside / 2 * frame.left).tolist()),
        direction=tuple(frame.direction.tolist()),
        cdps=_numbering((source_x + receiver_x) / 2 + shift, table.live.cdp),
        shotpoints=_numbering(source_x + shift, table.live.shotpoint),
        text=text_of(table.file.layout, table.file.feet),
    )
    return as_stated(navigation, table.file.layout.text)


def _numbering(x: Array, numbers: Array) -> CdpNumbers | None:
    """Fit CDP or shotpoint numbers as linear in x. None if they are absent or do not fit."""
    if not (np.ptp(x) and np.ptp(numbers)):
        return None
    (xx, xn), (_, nn) = np.cov(x, numbers, bias=True)
    if xn**2 <= 0.9 * xx * nn:
        return None
    step, stray = xx / xn, np.sqrt(max(nn - xn**2 / xx, 0))
    if stray > STRAY_CDPS and stray * abs(step) > STRAY_M:
        return None
    return CdpNumbers(round(float(x.mean() - step * numbers.mean()), 6), round(float(step), 9))
