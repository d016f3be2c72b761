"""What trace headers say, in SI units: positions, depths, kinds of trace and the time axis."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from segyio import TraceField

from mpiseis.common.errors import InputError
from mpiseis.io import records as stored
from mpiseis.io.layout import Layout
from mpiseis.io.settings import DataSettings
from mpiseis.survey import SEA_WATER, Array, TimeAxis
from mpiseis.transforms.warp import delayed

FOOT = 0.3048  # m

# Trace identification codes of SEG-Y revision 1. Many programs leave the code at 0.
PRESSURE = (-1, 0, 1, 11)
VERTICAL = (-1, 0, 1, 12, 15)
DEAD_CODES = (2, 3)
SPREAD_POINTS = 10_000  # receivers of one shot that are plenty to show its shape
DEEPEST_GUN = 30.0  # m; a lower elevation at the source is the seabed's
ANGULAR_UNITS = (2, 3, 4)  # seconds of arc, degrees, and degrees-minutes-seconds


@dataclass(frozen=True, eq=False)
class Headers:
    """Some traces' headers. Positions are (trace, 2) map coordinates, and all lengths are metres.

    `step` is the length of one count of a stored coordinate, and so their precision.
    """

    source: Array
    receiver: Array
    source_depth: Array
    receiver_depth: Array
    step: Array
    shot_number: Array
    channel: Array
    cdp: Array
    live: Array
    dead: Array


@dataclass(frozen=True)
class TraceFile:
    """A file, the job's corrections to its headers, and the trace codes that count as data."""

    layout: Layout
    settings: DataSettings
    codes: tuple[int, ...] = PRESSURE

    @property
    def feet(self) -> bool:
        unit = self.settings.length_unit
        return self.layout.feet if unit is None else unit == "ft"

    def short(self, records: Array, byte: int) -> Array:
        return stored.field(records, byte, self.layout.order + "i2")

    def long(self, records: Array, byte: int) -> Array:
        return stored.field(records, byte, self.layout.order + "i4")

    def headers(self, records: Array) -> Headers:
        keys, unit = self.settings, FOOT if self.feet else 1.0
        scalar = self.short(records, keys.coordinate_scalar_byte)
        if keys.coordinate_scalar is not None:
            scalar = np.full(len(records), float(keys.coordinate_scalar))
        places = keys.source_x_byte, keys.source_y_byte, keys.receiver_x_byte, keys.receiver_y_byte
        counts = np.column_stack([self.long(records, byte) for byte in places])
        positions = unit * stored.scaled(counts, scalar[:, None])
        depth_scalar = self.short(records, keys.depth_scalar_byte)
        source_depth, receiver_depth = (
            unit * np.abs(stored.scaled(self.long(records, byte), depth_scalar))
            for byte in (keys.source_depth_byte, keys.receiver_depth_byte)
        )
        if keys.source_depth_byte == TraceField.SourceDepth:  # often given as an elevation instead
            elevation = self.long(records, TraceField.SourceSurfaceElevation)
            below = -unit * stored.scaled(elevation, depth_scalar)
            towed = (source_depth == 0) & (below > 0) & (below <= DEEPEST_GUN)
            source_depth = np.where(towed, below, source_depth)
        code = self.short(records, TraceField.TraceIdentificationCode)
        dead = np.isin(code, DEAD_CODES)
        # Blank padding must not put a station at x = 0, where a trace with samples may well be.
        unplaced = np.flatnonzero(~counts.any(axis=1) & np.isin(code, self.codes))
        dead[unplaced] = ~records["data"][unplaced].any(axis=1)
        return Headers(
            source=positions[:, :2],
            receiver=positions[:, 2:],
            source_depth=source_depth,
            receiver_depth=receiver_depth,
            step=unit * stored.scaled(1.0, scalar),
            shot_number=self.long(records, TraceField.FieldRecord),
            channel=self.long(records, TraceField.TraceNumber),
            cdp=self.long(records, keys.cdp_byte),
            live=np.isin(code, self.codes) & ~dead,
            dead=dead,
        )

    def scan(self) -> Iterator[tuple[int, Headers]]:
        """Each piece's first trace number and headers."""
        for first, records in stored.pieces(self.layout):
            yield first, self.headers(records)


@dataclass
class Census:
    """What one pass over the headers finds, in memory that grows with the shots alone.

    Apart from the counts, it covers live traces only. `sources` has a row (x, y, shot number) for
    each shot, and `first_spread` one (x, y) for each receiver of the first. `low` and `high` bound
    (receiver x, receiver y, source depth, receiver depth). `agreeing` counts the traces whose
    positions, taken as lengths, are as far apart as the offset header says.
    """

    live: int = 0
    dead: int = 0
    auxiliary: int = 0
    step: float = 0.0
    angular: bool = False
    agreeing: int = 0
    water_velocities: set[float] = field(default_factory=set)
    intervals: set[int] = field(default_factory=set)
    delays: set[float] = field(default_factory=set)
    sources: Array = field(default_factory=lambda: np.empty((0, 3)))
    first_spread: Array = field(default_factory=lambda: np.empty((0, 2)))
    low: Array = field(default_factory=lambda: np.full(4, np.inf))
    high: Array = field(default_factory=lambda: np.full(4, -np.inf))


def take_census(file: TraceFile) -> Census:
    """Count the kinds of trace and collect what the live ones say about time and place."""
    census = Census()
    sources: dict[complex, int] = {}
    unused_interval = 0
    for _, records in stored.pieces(file.layout):
        headers = file.headers(records)
        live = headers.live
        census.live += int(live.sum())
        census.dead += int(headers.dead.sum())
        census.auxiliary += int((~live & ~headers.dead).sum())
        intervals = file.short(records, TraceField.TRACE_SAMPLE_INTERVAL) % 2**16
        if not live.any():
            unused_interval = int(intervals[0])
            continue
        census.step = max(census.step, headers.step[live].max())
        units = file.short(records, TraceField.CoordinateUnits)[live]
        census.angular |= bool(np.isin(units, ANGULAR_UNITS).any())
        unit, apart = FOOT if file.feet else 1.0, np.hypot(*(headers.receiver - headers.source).T)
        stated = unit * np.abs(file.long(records, TraceField.offset))
        agreeing = np.abs(apart - stated) <= 0.02 * stated + 2 * np.maximum(headers.step, 1)
        census.agreeing += int((agreeing & live & (stated > 0)).sum())
        speeds = unit * file.short(records, TraceField.WeatheringVelocity)[live]
        census.water_velocities.update(speeds[(speeds > SEA_WATER[0]) & (speeds < SEA_WATER[1])])
        census.intervals.update(np.unique(intervals[live]).tolist())
        census.delays.update(np.unique(_delays(file, records)[live]).tolist())
        places, rows = np.unique(headers.source[live] @ [1, 1j], return_index=True)
        sources.update(zip(places.tolist(), headers.shot_number[live][rows].tolist(), strict=True))
        first_shot = live & (headers.source @ [1, 1j] == next(iter(sources)))
        if first_shot.any() and len(census.first_spread) < SPREAD_POINTS:
            spread = np.vstack([census.first_spread, headers.receiver[first_shot]])
            census.first_spread = np.unique(spread, axis=0)
        values = np.column_stack([headers.receiver, headers.source_depth, headers.receiver_depth])
        census.low = np.minimum(census.low, values[live].min(axis=0))
        census.high = np.maximum(census.high, values[live].max(axis=0))
    census.intervals = census.intervals or {unused_interval}
    census.sources = np.reshape([(z.real, z.imag, n) for z, n in sources.items()], (-1, 3))
    return census


def _delays(file: TraceFile, records: Array) -> Array:
    milliseconds = file.short(records, TraceField.DelayRecordingTime)
    if file.layout.segy:  # SU gives these bytes no meaning, and older SEG-Y may hold anything
        scalar = file.short(records, TraceField.ScalarTraceHeader)
        valid = np.isin(np.abs(scalar), (10, 100, 1000, 10000))
        milliseconds = stored.scaled(milliseconds, scalar * valid)
    return milliseconds / 1000


def aligned_samples(file: TraceFile, records: Array, numbers: Array, time: TimeAxis) -> Array:
    """Traces on the line's time axis, whatever their own recording delays."""
    traces, lags = (
        stored.finite_samples(file.layout, records, numbers),
        lateness(file, records, time),
    )
    return delayed(traces, lags, time.interval, time.samples)


def lateness(file: TraceFile, records: Array, time: TimeAxis) -> Array:
    """How long after the line's first sample each trace's first sample is."""
    if file.settings.delay_s is not None:
        return np.zeros(len(records))
    return _delays(file, records) - time.start


def time_axis(file: TraceFile, census: Census) -> TimeAxis:
    """One time axis that spans all live traces, from the job where it overrides the headers."""
    keys, path = file.settings, file.layout.path
    delays = census.delays or {0.0} if keys.delay_s is None else {keys.delay_s}
    interval, samples = keys.interval_s or _interval(file.layout, census), file.layout.samples
    spread = int(np.ceil((max(delays) - min(delays)) / interval - 1e-6))
    if spread > samples:
        raise InputError(
            f"{path}: the recording delay varies from {min(delays):g} to {max(delays):g} s between "
            "traces, which is more than their length. Set data.delay_s if the headers are wrong."
        )
    return TimeAxis(samples + spread, interval, min(delays))


def _interval(layout: Layout, census: Census) -> float:
    stated = (census.intervals | {layout.interval}) - {0}
    # From 2¹⁵ on, a value is negative to most programs, so it counts only where no other is given.
    stated = {value for value in stated if value < 2**15} or stated
    if not stated:
        raise InputError(f"{layout.path}: no header gives a sample interval. Set data.interval_s.")
    if len(stated) > 1:
        own = " and ".join(f"{value / 1000:g}" for value in sorted(census.intervals - {0})[:4])
        binary = f"the binary header says {layout.interval / 1000:g} ms, " * bool(layout.interval)
        raise InputError(
            f"{layout.path}: the sample intervals conflict: {binary}the trace headers say {own} "
            "ms. Set data.interval_s to the right one, in seconds."
        )
    return stated.pop() / 1e6
