"""What trace headers say, in SI units: positions, depths, kinds of trace, delays and gains."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from segyio import TraceField

from mpiseis.common.errors import InputError
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces import records as stored
from mpiseis.formats.traces.layout import Layout, detect
from mpiseis.formats.traces.samples import FLOATS, IBM, IEEE
from mpiseis.signal.sinc import delayed
from mpiseis.survey import FOOT, Array, TimeAxis

# Trace identification codes of SEG-Y revision 1. Many programs leave the code at 0.
PRESSURE = (-1, 0, 1, 11)
VERTICAL = (-1, 0, 1, 12, 15)
DEAD_CODES = (2, 3)
DEEPEST_GUN = 30.0  # m; a lower elevation at the source is the seabed's
MOST_WEIGHT = 100  # a power of two; float32 holds no samples beyond
FINEST_STEP = 1e-3  # m; the precision that positions in floating point are credited with
# The bytes in revision 2's extension 1 that overrule these of the header, unless they are zero.
EXTENDED = {
    TraceField.SourceX: 97, TraceField.SourceY: 105, TraceField.GroupX: 113, TraceField.GroupY: 121,
    TraceField.CDP_X: 161, TraceField.CDP_Y: 169, TraceField.offset: 129,
    TraceField.ReceiverGroupElevation: 33, TraceField.SourceSurfaceElevation: 49,
    TraceField.SourceDepth: 57, TraceField.TRACE_SAMPLE_INTERVAL: 145,
}  # fmt: skip
MOST_REMEMBERED = 2**20  # traces whose headers rank 0 keeps between passes, in 130 bytes each
EXTENDED_NUMBERS = {TraceField.FieldRecord: 17, TraceField.CDP: 25}
EXTENDED_RECEIVER_DEPTH = 41  # the header itself has no such field


@dataclass(frozen=True, eq=False)
class Headers:
    """Some traces' headers. Positions are (trace, 2) map coordinates, and all lengths are metres.

    `number` is a trace's place in the file, from 0. `step` is the length of one count of a stored
    coordinate, and so their precision. `midpoint` and `offset` are as stated, or else zero.
    """

    number: Array
    source: Array
    receiver: Array
    midpoint: Array
    offset: Array
    source_depth: Array
    receiver_depth: Array
    water_depth: Array
    step: Array
    shot_number: Array
    shotpoint: Array
    channel: Array
    cdp: Array
    live: Array
    dead: Array

    @property
    def apart(self) -> Array:
        """The distance from source to receiver."""
        return np.hypot(*(self.receiver - self.source).T)

    def bear_out_offset(self, share: float, metres: Array | float) -> Array:
        """Whether the positions are as far apart as `offset` says, within a share of it and more.

        Some programs store the offset in the coordinates' counts, against the standard.
        """
        stated, apart = np.abs(self.offset), self.apart
        in_counts = np.abs(apart - stated * self.step) <= 2 * self.step
        return in_counts | (np.abs(apart - stated) <= share * stated + metres)


@dataclass(frozen=True, eq=False)
class TraceFile:
    """A file, the job's corrections to its headers, and the trace codes that count as data.

    The `repairs` make up for positions that the headers lack. With `numbers`, only those traces are
    gone through.
    """

    layout: Layout
    settings: DataSettings
    codes: tuple[int, ...] = PRESSURE
    repairs: tuple[Callable[[Headers], Headers], ...] = ()
    numbers: Array | None = None
    remembered: list[Headers] = field(default_factory=list, init=False, compare=False)

    def __reduce__(self) -> tuple[type["TraceFile"], tuple[object, ...]]:
        """Other ranks get no headers."""
        return TraceFile, (self.layout, self.settings, self.codes, self.repairs, self.numbers)

    @classmethod
    def named_by(cls, settings: DataSettings, codes: tuple[int, ...] = PRESSURE) -> "TraceFile":
        """The file or reels of a job's [data] table."""
        if not settings.reels:
            raise InputError("No data are given. Set data.path to a SEG-Y or SU file.")
        floats = {"ibm": IBM, "ieee": IEEE, None: None}[settings.sample_format]
        return cls(detect(settings.reels, floats), settings, codes)

    @property
    def feet(self) -> bool:
        unit = self.settings.length_unit
        return self.layout.first.feet if unit is None else unit == "ft"

    @property
    def unit(self) -> float:
        """That of the headers' lengths, in metres."""
        return FOOT if self.feet else 1.0

    def short(self, records: Array, byte: int) -> Array:
        return stored.field(records, byte, self.layout.order + "i2")

    def long(self, records: Array, byte: int) -> Array:
        values = stored.field(records, byte, self.layout.order + "i4")
        if byte not in EXTENDED_NUMBERS:
            return values
        wide = stored.field(records, EXTENDED_NUMBERS[byte], self.layout.order + "i8", "extension")
        return np.where(wide, wide, values)

    def extended(self, records: Array, byte: int | None) -> Array:
        """A number of extension 1, or zero where it has none, or none that is credible."""
        if byte is None or not records["extension"].size:
            return np.zeros(len(records))
        values = stored.field(records, byte, self.layout.order + "f8", "extension")
        return np.where(np.abs(values) < 2**31, values, 0)

    def metres(self, records: Array, byte: int, scalar: Array) -> Array:
        values = stored.scaled(self.long(records, byte), scalar)
        if records["extension"].size:
            exact = self.extended(records, EXTENDED.get(byte))
            values = np.where(exact, exact, values)
        return self.unit * values

    def headers(self, records: Array) -> Headers:
        keys = self.settings
        scalar = self.short(records, keys.coordinate_scalar_byte)
        if keys.coordinate_scalar is not None:
            scalar = np.full(len(records), float(keys.coordinate_scalar))
        places = (
            *(keys.source_x_byte, keys.source_y_byte, keys.receiver_x_byte, keys.receiver_y_byte),
            *(TraceField.CDP_X, TraceField.CDP_Y),
        )
        positions = np.column_stack([self.metres(records, byte, scalar) for byte in places])
        if not self.layout.segy:  # SU has other things where SEG-Y has the midpoint
            positions[:, 4:] = 0
        exact = np.any([self.extended(records, EXTENDED.get(byte)) for byte in places[:4]], axis=0)
        code = self.short(records, TraceField.TraceIdentificationCode)
        dead, data = ((code[:, None] == codes).any(axis=1) for codes in (DEAD_CODES, self.codes))
        # Blank padding must not put a station at x = 0, where a trace with samples may well be.
        unplaced = np.flatnonzero(~positions.any(axis=1) & data)
        dead[unplaced] = ~records["data"][unplaced].any(axis=1)
        source_depth, receiver_depth, water_depth = self._depths(records)
        headers = Headers(
            number=records["number"].copy(),
            source=positions[:, :2],
            receiver=positions[:, 2:4],
            midpoint=positions[:, 4:],
            offset=self.metres(records, TraceField.offset, np.ones(1)),
            source_depth=source_depth,
            receiver_depth=receiver_depth,
            water_depth=water_depth,
            step=np.where(exact, FINEST_STEP, self.unit * stored.scaled(1.0, scalar)),
            shot_number=self.long(records, TraceField.FieldRecord),
            shotpoint=self._shotpoints(records),
            channel=self.long(records, TraceField.TraceNumber),
            cdp=self.long(records, keys.cdp_byte),
            live=data & ~dead,
            dead=dead,
        )
        return reduce(lambda headers, repair: repair(headers), self.repairs, headers)

    def _shotpoints(self, records: Array) -> Array:
        if byte := self.settings.shotpoint_byte:
            return self.long(records, byte)
        scalar = self.short(records, TraceField.ShotPointScalar)
        later = stored.scaled(self.long(records, TraceField.ShotPoint), scalar) * self.layout.segy
        first = self.long(records, TraceField.EnergySourcePoint)
        return np.where(first, first, later)

    def _depths(self, records: Array) -> tuple[Array, Array, Array]:
        keys, scalar = self.settings, self.short(records, self.settings.depth_scalar_byte)
        source, receiver = (
            np.abs(self.metres(records, byte, scalar))
            for byte in (keys.source_depth_byte, keys.receiver_depth_byte)
        )
        if keys.source_depth_byte == TraceField.SourceDepth:  # often given as an elevation instead
            below = -self.metres(records, TraceField.SourceSurfaceElevation, scalar)
            source = np.where((source == 0) & (below > 0) & (below <= DEEPEST_GUN), below, source)
        exact = self.unit * np.abs(self.extended(records, EXTENDED_RECEIVER_DEPTH))
        water = np.abs(self.metres(records, TraceField.SourceWaterDepth, scalar))
        return source, np.where(receiver, receiver, exact), water

    def scan(self) -> Iterator[Headers]:
        """A piece at a time."""
        yield from self.remembered or (headers for _, headers in self.pieces())

    def pieces(self) -> Iterator[tuple[Array, Headers]]:
        """With the records too. After a whole pass, `scan` need not read the file again."""
        seen, count = [], self.layout.count if self.numbers is None else len(self.numbers)
        for records in stored.pieces(self.layout, self.numbers):
            yield records, (headers := self.headers(records))
            if count <= MOST_REMEMBERED:
                seen.append(headers)
        self.remembered[:] = seen

    def intervals(self, records: Array) -> Array:
        """In microseconds."""
        byte = TraceField.TRACE_SAMPLE_INTERVAL
        exact = self.extended(records, EXTENDED[byte])
        return np.where(exact > 0, exact, self.short(records, byte) % 2**16)

    def delays(self, records: Array) -> Array:
        milliseconds = self.short(records, TraceField.DelayRecordingTime)
        if self.layout.segy:  # SU gives these bytes no meaning, and older SEG-Y may hold anything
            scalar = self.short(records, TraceField.ScalarTraceHeader)
            valid = (np.abs(scalar)[:, None] == (10, 100, 1000, 10000)).any(axis=1)
            milliseconds = stored.scaled(milliseconds, scalar * valid)
        return milliseconds / 1000

    def lateness(self, records: Array, time: TimeAxis) -> Array:
        """How long after the line's first sample each trace's first sample is."""
        if self.settings.delay_s is not None:
            return np.zeros(len(records))
        return self.delays(records) - time.start

    def weighted(self, records: Array) -> Array:
        """Which traces' samples count 2⁻ᴺ, with N the trace weighting factor."""
        chosen = self.settings.trace_weighting
        return (
            ~np.isin(records["code"], FLOATS) if chosen is None else np.full(len(records), chosen)
        )

    def traces(self, records: Array) -> Array:
        """The samples in the data's units, as float32 (trace, time)."""
        powers = self.short(records, TraceField.TraceWeightingFactor) * self.weighted(records)
        absurd = np.flatnonzero(np.abs(powers) > MOST_WEIGHT)
        for row in absurd[records["data"][absurd].any(axis=1)][:1]:
            raise InputError(
                f"{self.layout.path}: trace {records['number'][row] + 1} has a weighting factor of "
                f"{powers[row]} in header bytes 169-170, which is no usable power of two. Set "
                "data.trace_weighting = false if those bytes hold something else."
            )
        return stored.decode(self.layout, records, 2.0 ** -powers.clip(-MOST_WEIGHT, MOST_WEIGHT))

    def aligned_traces(self, records: Array, time: TimeAxis) -> Array:
        """Finite traces on the line's time axis, whatever their own recording delays."""
        stored.check_finite(self.layout, records, traces := self.traces(records))
        return delayed(traces, self.lateness(records, time), time.interval, time.samples)
