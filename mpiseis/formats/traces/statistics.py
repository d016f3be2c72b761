"""One pass over a file's headers: its time axis, and the signs that it is being misread."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from segyio import TraceField

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.headers import Headers, TraceFile
from mpiseis.formats.traces.samples import IBM, IEEE, leading_digits, likely_code
from mpiseis.survey import SEA_WATER, Array, TimeAxis

SPREAD_POINTS = 10_000  # receivers of one shot that are plenty to show its shape
ANGULAR_UNITS = (2, 3, 4)  # seconds of arc, degrees, and degrees-minutes-seconds
DIGIT_SAMPLES = 2**14  # of each piece, which are plenty to tell IBM floats from IEEE ones
# Stated offsets are often nominal. A cable strays from them by this share and these metres.
NOMINAL = 0.05, 12.5
CONTRADICTED = 0.1  # the share of traces beyond that, from which it is no stray error


@dataclass
class HeaderStats:
    """What one pass over the headers finds, in memory that grows with the shots alone.

    Apart from the first three counts, it covers live traces only. `sources` has a row (x, y, shot
    number) for each shot, and `first_spread` one (x, y) for each receiver of the first. `low` and
    `high` bound (receiver x, receiver y, source depth, receiver depth).

    Of the traces `with_offset` in their header, `agreeing` have positions that are just so far
    apart, and `contradicting` have positions far from that. `at_origin` have their source or
    receiver at (0, 0). `longest` is the greatest offset, as stated and by the positions. `weights`
    are the weighting factors that are not applied, and `digits` the `leading_digits` by coding.
    """

    live: int = 0
    dead: int = 0
    auxiliary: int = 0
    step: float = 0.0
    angular: bool = False
    with_offset: int = 0
    agreeing: int = 0
    contradicting: int = 0
    at_origin: int = 0
    longest: Array = field(default_factory=lambda: np.zeros(2))
    water_velocities: set[float] = field(default_factory=set)
    intervals: set[float] = field(default_factory=set)
    delays: set[float] = field(default_factory=set)
    lengths: set[int] = field(default_factory=set)
    weights: set[int] = field(default_factory=set)
    digits: dict[int, Array] = field(default_factory=dict)
    sources: Array = field(default_factory=lambda: np.empty((0, 3)))
    first_spread: Array = field(default_factory=lambda: np.empty((0, 2)))
    low: Array = field(default_factory=lambda: np.full(4, np.inf))
    high: Array = field(default_factory=lambda: np.full(4, -np.inf))

    @property
    def water_velocity(self) -> float | None:
        return float(np.median(list(self.water_velocities))) if self.water_velocities else None


def header_stats(file: TraceFile) -> HeaderStats:
    """Count the kinds of trace and collect what the live ones say about time and place."""
    stats = HeaderStats()
    sources: dict[complex, int] = {}
    unused_interval = 0.0
    for records, headers in file.pieces():
        live = headers.live
        stats.live += int(live.sum())
        stats.dead += int(headers.dead.sum())
        stats.auxiliary += int((~live & ~headers.dead).sum())
        if not live.any():
            unused_interval = float(file.intervals(records)[0])
            continue
        _count_recording(stats, file, records, live)
        _count_offsets(stats, headers)
        places, rows = np.unique(headers.source[live] @ [1, 1j], return_index=True)
        sources.update(zip(places.tolist(), headers.shot_number[live][rows].tolist(), strict=True))
        first_shot = live & (headers.source @ [1, 1j] == next(iter(sources)))
        if first_shot.any() and len(stats.first_spread) < SPREAD_POINTS:
            spread = np.vstack([stats.first_spread, headers.receiver[first_shot]])
            stats.first_spread = np.unique(spread, axis=0)
        values = np.column_stack([headers.receiver, headers.source_depth, headers.receiver_depth])
        stats.low = np.minimum(stats.low, values[live].min(axis=0))
        stats.high = np.maximum(stats.high, values[live].max(axis=0))
    stats.intervals = stats.intervals or {unused_interval}
    stats.lengths = stats.lengths or {file.layout.samples}
    stats.sources = np.reshape([(z.real, z.imag, n) for z, n in sources.items()], (-1, 3))
    return stats


def _count_recording(stats: HeaderStats, file: TraceFile, records: Array, live: Array) -> None:
    units = file.short(records, TraceField.CoordinateUnits)[live]
    stats.angular |= bool(np.isin(units, ANGULAR_UNITS).any())
    speeds = file.unit * file.short(records, TraceField.WeatheringVelocity)[live]
    stats.water_velocities.update(speeds[(speeds > SEA_WATER[0]) & (speeds < SEA_WATER[1])])
    stats.intervals.update(np.unique(file.intervals(records)[live]).tolist())
    stats.delays.update(np.unique(file.delays(records)[live]).tolist())
    stats.lengths.update(np.unique(records["samples"][live]).tolist())
    weights = file.short(records, TraceField.TraceWeightingFactor)
    stats.weights.update(np.unique(weights[live & ~file.weighted(records)]).tolist())
    for code in (IBM, IEEE):
        if len(rows := np.flatnonzero(live & (records["code"] == code))):
            some = rows[:: len(rows) * file.layout.samples // DIGIT_SAMPLES + 1]
            digits = leading_digits(
                records["data"][some, : 4 * file.layout.samples], file.layout.order
            )
            stats.digits[code] = stats.digits.get(code, 0) + digits


def _count_offsets(stats: HeaderStats, headers: Headers) -> None:
    live, rounding = headers.live, 2 * np.maximum(headers.step, 1)
    stated = live & (headers.offset != 0)
    stats.step = max(stats.step, headers.step[live].max())
    stats.with_offset += int(stated.sum())
    stats.agreeing += int((stated & headers.bear_out_offset(0.02, rounding)).sum())
    near = headers.bear_out_offset(NOMINAL[0], NOMINAL[1] + rounding)
    stats.contradicting += int((stated & ~near).sum())
    stats.at_origin += int(
        (live & ~(headers.source.any(axis=1) & headers.receiver.any(axis=1))).sum()
    )
    longest = np.abs(headers.offset[live]).max(), headers.apart[live].max()
    stats.longest = np.maximum(stats.longest, longest)


def header_warnings(file: TraceFile, stats: HeaderStats) -> Iterator[str]:
    """Warnings of headers that the file's other content speaks against."""
    keys, names = file.settings, {IBM: "IBM", IEEE: "IEEE"}
    for code, digits in stats.digits.items():
        if (likely := likely_code(digits) or code) != code:
            yield (
                f"The samples are read as {names[code]} floats, but their bits look like "
                f"{names[likely]} floats. If so, every trace is distorted: set "
                f'data.sample_format = "{names[likely].lower()}".'
            )
    if len(stats.weights) > 1 and keys.trace_weighting is None:
        yield (
            "The weighting factor in header bytes 169-170 varies between traces, and is not "
            "applied, since the samples are floats. If they count 2^-N, set "
            "data.trace_weighting = true; to silence this, set it to false."
        )
    if stats.contradicting > CONTRADICTED * stats.with_offset:
        yield (
            f"The positions of {stats.contradicting} of {stats.live} traces contradict the "
            f"offset in header bytes 37-40: offsets reach {stats.longest[0]:.0f} m there, and "
            f"{stats.longest[1]:.0f} m by the positions, which are used. Check "
            "data.coordinate_scalar, and that the positions are lengths and not degrees or seconds "
            "of arc; or choose the offsets with data.positions."
        )


def time_axis(file: TraceFile, stats: HeaderStats) -> TimeAxis:
    """One time axis that spans all live traces, from the job where it overrides the headers."""
    keys, path = file.settings, file.layout.path
    delays = stats.delays or {0.0} if keys.delay_s is None else {keys.delay_s}
    interval, samples = keys.interval_s or _interval(file, stats), max(stats.lengths)
    spread = int(np.ceil((max(delays) - min(delays)) / interval - 1e-6))
    if spread > samples:
        raise InputError(
            f"{path}: the recording delay varies from {min(delays):g} to {max(delays):g} s between "
            "traces, which is more than their length. Set data.delay_s if the headers are wrong."
        )
    return TimeAxis(samples + spread, interval, min(delays))


def _interval(file: TraceFile, stats: HeaderStats) -> float:
    path, binary = file.layout.path, {reel.statement.interval for reel in file.layout.reels} - {0}
    stated = (stats.intervals | binary) - {0}
    # Revision 2 states an interval exactly, beside the whole microseconds of the older fields.
    stated -= {whole for value in stated if value % 1 for whole in (value // 1, value // 1 + 1)}
    # From 2¹⁵ on, a value is negative to most programs, so it counts only where no other is given.
    stated = {value for value in stated if 0.01 < value < 2**15} or stated
    if not stated or not 0.01 < max(stated) < 1e6:
        raise InputError(f"{path}: no header gives a sample interval. Set data.interval_s.")
    if len(stated) > 1:
        said = (
            f"{who} {' and '.join(f'{value / 1000:g}' for value in sorted(values)[:4])} ms"
            for who, values in (
                ("the binary header says", binary),
                ("the trace headers say", stats.intervals - {0}),
            )
            if values
        )
        raise InputError(
            f"{path}: the sample intervals conflict: {', '.join(said)}. Set data.interval_s to the "
            "right one, in seconds, or resample the reels that differ."
        )
    return stated.pop() / 1e6
