"""The traces of a SEG-Y or SU file: their bytes, and what those mean in SI units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from segyio import TraceField

from mpiseis.common import Array, Finding, InputError, doubt, note
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.reel import EXTENSION_NAMES, OWN_NAME, PIECE_BYTES, TRACE_HEADER_BYTES
from mpiseis.formats.traces.samples import FLOATS, IBM, IEEE, SAMPLE_BYTES, evident_code, values_of
from mpiseis.signal.sinc import delayed
from mpiseis.survey import FOOT, TimeAxis

DEEPEST_GUN = 30.0  # m; a lower elevation at the source is the seabed's
MOST_WEIGHT = 100  # the largest weighting factor N: float32 overflows soon after 2¹⁰⁰
# The bytes in revision 2's extension 1 that overrule these of the header, unless they are zero.
EXTENDED = {
    TraceField.SourceX: 97, TraceField.SourceY: 105, TraceField.GroupX: 113, TraceField.GroupY: 121,
    TraceField.CDP_X: 161, TraceField.CDP_Y: 169, TraceField.offset: 129,
    TraceField.ReceiverGroupElevation: 33, TraceField.SourceSurfaceElevation: 49,
    TraceField.SourceDepth: 57, TraceField.TRACE_SAMPLE_INTERVAL: 145,
}  # fmt: skip
EXTENDED_NUMBERS = {TraceField.FieldRecord: 17, TraceField.CDP: 25}
EXTENDED_RECEIVER_DEPTH = 41  # the header itself has no such field
FLOAT_NAMES = {IBM: "IBM", IEEE: "IEEE"}
TESTED_TRACES, TESTED_SAMPLES = 16, 2**15  # the least that is read to tell IBM from IEEE floats


def traces_in_a_piece(layout: Layout) -> int:
    return max(1, PIECE_BYTES // layout.record.itemsize)


def pieces(layout: Layout, numbers: Array | None = None) -> Iterator[Array]:
    """Yield the records of all traces, or of these increasing `numbers`, a few MB at a time."""
    numbers = np.arange(layout.count) if numbers is None else numbers
    step = traces_in_a_piece(layout)
    for first in range(0, len(numbers), step):
        yield read_records(layout, numbers[first : first + step])


def read_records(layout: Layout, numbers: Array) -> Array:
    """The records of the traces with these numbers, with one read for each run of neighbours."""
    records = np.zeros(len(numbers), layout.record)
    records["number"], batches = numbers, np.searchsorted(layout.edges, numbers, "right") - 1
    breaks = (np.diff(numbers, prepend=-2) != 1) | (np.diff(batches, prepend=-1) != 0)
    runs = pairwise([*np.flatnonzero(breaks), len(numbers)])
    for content, some in groupby(runs, lambda run: layout.batches[batches[run[0]]][0].content):
        with content.opened() as read:
            for start, stop in some:
                (reel, batch), run = layout.batches[batches[start]], records[start:stop]
                at = batch.start + int(numbers[start] - layout.edges[batches[start]]) * batch.stride
                rows = np.frombuffer(read(at, len(run) * batch.stride), "u1").reshape(len(run), -1)
                run["code"], run["samples"] = reel.header.code, batch.samples
                _fill(run, rows, batch.extras)
    return records


def _fill(records: Array, rows: Array, extras: int) -> None:
    """Copy a file's (trace, byte) `rows` into records. Each trace has `extras` extra headers."""
    header, more, data = np.split(rows, TRACE_HEADER_BYTES * np.array([1, 1 + extras]), axis=1)
    records["header"], records["data"][:, : data.shape[1]] = header, data
    if more[0, OWN_NAME - 1 : TRACE_HEADER_BYTES].tobytes() in EXTENSION_NAMES:
        records["extension"] = more[:, :TRACE_HEADER_BYTES]


def field(records: Array, byte: int, kind: str, block: str = "header") -> Array:
    """The field of NumPy type `kind` that starts at `byte`, counted from 1; 0 if no such block."""
    if not records[block].shape[1]:
        return np.zeros(len(records), int)
    stop = byte - 1 + np.dtype(kind).itemsize
    values = records[block][:, byte - 1 : stop].view(kind)[:, 0]
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def set_field(records: Array, byte: int, kind: str, values: Array | int) -> None:
    """Overwrite the field that `field` reads."""
    records["header"][:, byte - 1 : byte - 1 + np.dtype(kind).itemsize].view(kind)[:, 0] = values


def scaled(values: Array | float, scalars: Array) -> Array:
    """Apply SEG-Y scalars: positive ones multiply, negative ones divide, and 0 means 1."""
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


@dataclass(frozen=True, eq=False)
class TraceFile:
    """A file, and the job's corrections to its headers. Its methods decode `read_records`."""

    layout: Layout
    settings: DataSettings

    @property
    def feet(self) -> bool:
        unit = self.settings.length_unit
        return self.layout.first.feet if unit is None else unit == "ft"

    @property
    def unit(self) -> float:
        """The unit of the headers' lengths, in metres."""
        return FOOT if self.feet else 1.0

    def short(self, records: Array, byte: int) -> Array:
        return field(records, byte, self.layout.order + "i2")

    def long(self, records: Array, byte: int) -> Array:
        values = field(records, byte, self.layout.order + "i4")
        if byte not in EXTENDED_NUMBERS:
            return values
        wide = field(records, EXTENDED_NUMBERS[byte], self.layout.order + "i8", "extension")
        return np.where(wide, wide, values)

    def extended(self, records: Array, byte: int | None) -> Array:
        """A value from header extension 1, or zero where it is absent or not credible."""
        if byte is None or not records["extension"].size:
            return np.zeros(len(records))
        values = field(records, byte, self.layout.order + "f8", "extension")
        return np.where(np.abs(values) < 2**31, values, 0)

    def metres(self, records: Array, byte: int, scalar: Array) -> Array:
        exact = self.extended(records, EXTENDED.get(byte))
        return self.unit * np.where(exact, exact, scaled(self.long(records, byte), scalar))

    def depths(self, records: Array) -> tuple[Array, Array, Array]:
        """The depths of the source, of the receiver, and of the water under the source."""
        keys = self.settings
        scalar = self.short(records, keys.depth_scalar_byte)
        source, receiver, water = (
            np.abs(self.metres(records, byte, scalar))
            for byte in (
                keys.source_depth_byte,
                keys.receiver_depth_byte,
                TraceField.SourceWaterDepth,
            )
        )
        if keys.source_depth_byte == TraceField.SourceDepth:  # often given as an elevation instead
            below = -self.metres(records, TraceField.SourceSurfaceElevation, scalar)
            source = np.where((source == 0) & (below > 0) & (below <= DEEPEST_GUN), below, source)
        exact = self.unit * np.abs(self.extended(records, EXTENDED_RECEIVER_DEPTH))
        return source, np.where(receiver, receiver, exact), water

    def delays(self, records: Array) -> Array:
        """The time of each trace's first sample, unless the job states one for all."""
        if self.settings.delay_s is not None:
            return np.full(len(records), self.settings.delay_s)
        milliseconds = self.short(records, TraceField.DelayRecordingTime)
        if self.layout.segy:  # SU gives these bytes no meaning, and older SEG-Y may hold anything
            scalar = self.short(records, TraceField.ScalarTraceHeader)
            valid = (np.abs(scalar)[:, None] == (10, 100, 1000, 10000)).any(axis=1)
            milliseconds = scaled(milliseconds, scalar * valid)
        return milliseconds / 1000

    def weights(self, records: Array) -> tuple[Array, Array]:
        """The weighting factors N for which samples count 2⁻ᴺ, and those that are not applied."""
        stated = self.short(records, TraceField.TraceWeightingFactor)
        chosen = self.settings.trace_weighting
        applied = np.where(
            ~np.isin(records["code"], FLOATS) if chosen is None else chosen, stated, 0
        )
        return applied, stated - applied

    def traces(self, records: Array) -> Array:
        """The samples in the data's units, as float32 (trace, time), padded with zeros."""
        layout, powers = self.layout, self.weights(records)[0]
        absurd = np.flatnonzero(np.abs(powers) > MOST_WEIGHT)
        if len(absurd := absurd[records["data"][absurd].any(axis=1)]):
            raise InputError(
                f"{layout.path}: trace {records['number'][absurd[0]] + 1} has a weighting factor "
                f"of {powers[absurd[0]]} in header bytes 169-170, which is too large for a power "
                "of two. Set data.trace_weighting = false if those bytes hold something else."
            )
        gains = 2.0 ** -powers.clip(-MOST_WEIGHT, MOST_WEIGHT)
        traces, codes = np.empty((len(records), layout.samples), "f4"), np.unique(records["code"])
        for code in codes.tolist():
            # A slice copies nothing.
            rows = records["code"] == code if len(codes) > 1 else slice(None)
            stored = records["data"][rows, : SAMPLE_BYTES[code] * layout.samples]
            values = values_of(stored, code, layout.order)
            with np.errstate(over="ignore", invalid="ignore"):
                traces[rows] = values * gains[rows, None] if powers.any() else values
        return traces

    def aligned_traces(self, records: Array, time: TimeAxis) -> Array:
        """Finite traces on the line's time axis, whatever their own recording delays."""
        traces = self.traces(records)
        if not np.isfinite(traces).all():
            row, sample = np.argwhere(~np.isfinite(traces))[0]
            raise InputError(
                f"{self.layout.path}: trace {records['number'][row] + 1} (counted from 1) is not "
                f"finite: sample {sample + 1} is {traces[row, sample]}. Zero the trace, or mark it "
                "dead with a 2 in header bytes 29-30."
            )
        return delayed(traces, self.delays(records) - time.start, time.interval, time.samples)


def with_true_floats(file: TraceFile, live: Array) -> tuple[TraceFile, list[Finding]]:
    """Decode each reel as the job says, or else as the IBM or IEEE floats that it plainly holds."""
    layout, reels, findings = file.layout, list(file.layout.reels), []
    chosen = {"ibm": IBM, "ieee": IEEE, None: None}[file.settings.sample_format]
    ends = np.searchsorted(live, np.cumsum([reel.count for reel in reels]))
    for k, (reel, numbers) in enumerate(zip(layout.reels, np.split(live, ends[:-1]), strict=True)):
        if (stated := reel.header.code) not in FLOAT_NAMES:
            continue
        count = min(max(TESTED_TRACES, TESTED_SAMPLES // layout.samples), len(numbers))
        tested = read_records(layout, numbers[np.linspace(0, len(numbers) - 1, count, dtype=int)])
        evident = evident_code(tested["data"][:, : 4 * layout.samples], layout.order)
        code = chosen or evident or stated
        reels[k] = replace(reel, header=replace(reel.header, code=code))
        if evident:
            name = reel.content.path.name + (f" (reel {k + 1})" if len(reels) > 1 else "")
            text = f"The samples of {name} have the bit patterns of {FLOAT_NAMES[evident]} floats"
            if code != evident:
                text += f", but the job reads them as {FLOAT_NAMES[code]}, which distorts them."
                findings.append(doubt("sample-format", text, "Leave out data.sample_format."))
            elif code != stated:
                text += f", and are read as such, although the header says {FLOAT_NAMES[stated]}."
                findings.append(note("sample-format", text))
    return replace(file, layout=Layout(tuple(reels))), findings
