"""The file and trace headers of the SEG-Y that is written: big-endian, with IEEE floats."""

import struct
from dataclasses import dataclass

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common import Array, InputError
from mpiseis.formats.traces.headers import DEAD, LIVE
from mpiseis.formats.traces.records import set_field
from mpiseis.formats.traces.reel import (
    FEET,
    FILE_HEADER_BYTES,
    FINE_INTERVAL,
    LONG_SAMPLES,
    ORDER_MARK,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
)
from mpiseis.formats.traces.samples import IEEE
from mpiseis.formats.traces.text_header import written
from mpiseis.survey import TimeAxis
from mpiseis.survey.navigation import Text

OTHER_ORDER, BY_CDP, STACKED, BY_SHOT = -1, 2, 4, 5  # sorting codes
SHORT, UNSIGNED_SHORT = 2**15 - 1, 2**16 - 1  # the most in a 2-byte field of revision 1, and of 2


@dataclass(frozen=True)
class Ensembles:
    """How a file is sorted, and the most data and auxiliary traces in one of its gathers."""

    sorting: int
    traces: int
    auxiliary: int = 0


def trace_record(samples: int) -> np.dtype:
    """The structured type of a trace: its header's bytes, then its samples."""
    return np.dtype([("header", "u1", (TRACE_HEADER_BYTES,)), ("data", ">f4", (samples,))])


def number_traces(records: Array, first: int, factor: int, live: Array | bool = True) -> None:
    """On from so many, with coordinates that are stored times a `factor`."""
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(live, LIVE, DEAD))
    for byte in (TraceField.TRACE_SEQUENCE_LINE, TraceField.TRACE_SEQUENCE_FILE):
        set_field(records, byte, ">i4", first + 1 + np.arange(len(records)))
    set_field(records, TraceField.SourceGroupScalar, ">i2", scalar_of(factor))
    set_field(records, TraceField.ElevationScalar, ">i2", 1)
    set_field(records, TraceField.CoordinateUnits, ">i2", 1)


def scalar_of(factor: int) -> int:
    """The header's scalar for values that are stored times this factor."""
    return -factor if factor > 1 else 1


def decimal_factor(values: Array, limit: int = 2**31 - 1) -> int:
    """The least power of ten that makes the values whole, or else the greatest that fits."""
    fitting = [10**power for power in range(5) if np.abs(values).max() * 10**power < limit]
    if not fitting:
        raise InputError(f"{np.abs(values).max():g} is too large for its SEG-Y header field.")
    whole = (f for f in fitting if np.abs(values * f - np.round(values * f)).max() < 1e-6 * f)
    return next(whole, fitting[-1])


def microseconds(time: TimeAxis) -> float:
    return round(time.interval * 1e6, 6)


def _in_two_bytes(value: float) -> int:
    """Zero stands for a value that only revision 2's wider fields can hold."""
    return round(value) if round(value) <= UNSIGNED_SHORT else 0


def stamp_sampling(records: Array, samples: int, interval: float) -> None:
    set_field(records, TraceField.TRACE_SAMPLE_COUNT, ">u2", _in_two_bytes(samples))
    set_field(records, TraceField.TRACE_SAMPLE_INTERVAL, ">u2", _in_two_bytes(interval))


def stamp_time(records: Array, time: TimeAxis, start: bool = True) -> None:
    stamp_sampling(records, time.samples, microseconds(time))
    if start:
        factor = decimal_factor(np.array([time.start * 1000]), SHORT)
        set_field(records, TraceField.DelayRecordingTime, ">i2", round(time.start * 1000 * factor))
        set_field(records, TraceField.ScalarTraceHeader, ">i2", -factor if factor > 1 else 0)


def file_header(
    card: str,
    description: str,
    samples: int,
    interval: float,
    ensembles: Ensembles,
    text: Text,
    feet: bool = False,
) -> bytes:
    """Of revision 1, unless the samples or their interval need the wider fields of revision 2."""
    revision = 2 if max(samples, interval) > SHORT or interval % 1 else 1
    first, extended = written(text, card, description, revision, feet)
    header = bytearray(first.ljust(FILE_HEADER_BYTES, b"\0"))
    for byte, value in (
        (BinField.Traces, min(ensembles.traces, SHORT)),
        (BinField.AuxTraces, min(ensembles.auxiliary, SHORT)),
        (BinField.Interval, _in_two_bytes(interval)),
        (BinField.Samples, _in_two_bytes(samples)),
        (BinField.Format, IEEE),
        (BinField.EnsembleFold, min(ensembles.traces, SHORT)),
        (BinField.SortingCode, ensembles.sorting),
        (BinField.MeasurementSystem, FEET if feet else 1),
        (BinField.ImpulseSignalPolarity, text.polarity),
        (BinField.SEGYRevision, revision << 8),
        (BinField.TraceFlag, 1),
        (BinField.ExtendedHeaders, len(extended) // TEXT_BYTES),
    ):
        struct.pack_into(">H", header, byte - 1, value % 2**16)
    struct.pack_into(">ii", header, BinField.JobID - 1, text.job, text.line)
    if revision == 2:
        struct.pack_into(">I", header, LONG_SAMPLES - 1, samples)
        struct.pack_into(">d", header, FINE_INTERVAL - 1, interval)
        struct.pack_into(">I", header, ORDER_MARK - 1, 0x01020304)
    return bytes(header) + extended
