"""The file and trace headers of the SEG-Y that is written: big-endian, with IEEE floats."""

import struct
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common import Array, InputError
from mpiseis.formats.traces.headers import DEAD, LIVE
from mpiseis.formats.traces.prepared import cards_of
from mpiseis.formats.traces.records import field, scaled, set_field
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
from mpiseis.formats.traces.text_header import cards_in, written
from mpiseis.survey import TimeAxis
from mpiseis.survey.navigation import Navigation, Text

OTHER_ORDER, BY_CDP, STACKED, BY_SHOT = -1, 2, 4, 5  # sorting codes
SHORT, UNSIGNED_SHORT = 2**15 - 1, 2**16 - 1  # the most in a 2-byte field of revision 1, and of 2
COORDINATE_SCALAR, DEPTH_SCALAR, TIME_SCALAR = 71, 69, 215
# For each scalar of the trace header: the type and the first bytes of all fields that it scales.
SCALED = {
    COORDINATE_SCALAR: (">i4", (73, 77, 81, 85, 181, 185)),
    DEPTH_SCALAR: (">i4", tuple(range(41, 69, 4))),  # elevations, datums and water depths too
    TIME_SCALAR: (">i2", tuple(range(95, 115, 2))),  # uphole times, statics, lags, delay and mutes
}
# Readers use several EBCDIC tables, which disagree on these. ObsPy then shows none of the text.
VARIANT_CHARACTERS = {"[": "(", "]": ")", "^": "'", "Ø": "O", "ø": "o", "°": "o", "µ": "u"}


class Polarity(Enum):
    """The impulse signal polarity of a file's traces, with its code in the binary header."""

    AS_RECORDED = None  # they have the input's wavelet, and so its code
    UNSTATED = 0  # they are no pressure, but a property of the earth
    POSITIVE = 2  # they have zero phase, and an increase in pressure or impedance is a peak


@dataclass(frozen=True)
class Ensembles:
    """A file's sorting code, and the most data and auxiliary traces in one of its gathers."""

    sorting: int
    traces: int
    auxiliary: int = 0


def trace_record(samples: int) -> np.dtype:
    """The structured type of a trace: its header's bytes, then its samples."""
    return np.dtype([("header", "u1", (TRACE_HEADER_BYTES,)), ("data", ">f4", (samples,))])


def number_traces(records: Array, first: int, factor: int, live: Array | bool = True) -> None:
    """Begin the headers of traces that have `first` others before them in the file.

    Their coordinates will be stored times the `factor`.
    """
    set_field(records, TraceField.TraceIdentificationCode, ">i2", np.where(live, LIVE, DEAD))
    for byte in (TraceField.TRACE_SEQUENCE_LINE, TraceField.TRACE_SEQUENCE_FILE):
        set_field(records, byte, ">i4", first + 1 + np.arange(len(records)))
    set_field(records, COORDINATE_SCALAR, ">i2", scalar_of(factor))
    set_field(records, DEPTH_SCALAR, ">i2", 1)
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


def scaled_fields(records: Array, scalar_byte: int) -> dict[int, Array]:
    """The true values of all the fields that one scalar scales, by their first bytes."""
    (kind, places), scalar = SCALED[scalar_byte], field(records, scalar_byte, ">i2")
    return {byte: scaled(field(records, byte, kind), scalar) for byte in places}


def set_scaled(records: Array, scalar_byte: int, values: Mapping[int, Array | float]) -> None:
    """Give some fields new true values. The others that share their scalar keep theirs.

    Headers that hold these values already are left as they are.
    """
    kind, stated = SCALED[scalar_byte][0], scaled_fields(records, scalar_byte)
    if all(np.allclose(stated[byte], new, rtol=0, atol=1e-6) for byte, new in values.items()):
        return
    columns = np.array(np.broadcast_arrays(*{**stated, **values}.values()))
    factor = decimal_factor(columns, np.iinfo(kind).max)
    set_field(records, scalar_byte, ">i2", scalar_of(factor))
    for byte, column in zip(stated, columns, strict=True):
        set_field(records, byte, kind, np.round(column * factor))


def microseconds(time: TimeAxis) -> float:
    return round(time.interval * 1e6, 6)


def _in_two_bytes(value: float) -> int:
    """Zero stands for a value that only revision 2's wider fields can hold."""
    return round(value) if round(value) <= UNSIGNED_SHORT else 0


def stamp_sampling(records: Array, samples: int, interval: float) -> None:
    set_field(records, TraceField.TRACE_SAMPLE_COUNT, ">u2", _in_two_bytes(samples))
    set_field(records, TraceField.TRACE_SAMPLE_INTERVAL, ">u2", _in_two_bytes(interval))


def stamp_time(records: Array, time: TimeAxis) -> None:
    stamp_sampling(records, time.samples, microseconds(time))
    set_scaled(records, TIME_SCALAR, {TraceField.DelayRecordingTime: 1000 * time.start})


def navigation_cards(navigation: Navigation) -> str:
    """Lines of text that tie the distance along the line to the map, CDPs and shotpoints."""
    return "".join(f"\n{card}" for card in cards_of(navigation))


def file_header(
    title: str,
    description: str,
    samples: int,
    interval: float,
    ensembles: Ensembles,
    text: Text,
    polarity: Polarity,
    feet: bool = False,
) -> bytearray:
    """The text and binary headers of a file that belongs to the survey of the input's `text`.

    It is of revision 1, unless the samples or their interval need the wider fields of revision 2.
    """
    revision = 2 if max(samples, interval) > SHORT or interval % 1 else 1
    cards = written(_without_extended(text, feet), title, description, revision, feet)
    portable = "".join(map(_portable, cards.decode("cp037"))).encode("cp037")
    header = bytearray(portable.ljust(FILE_HEADER_BYTES, b"\0"))
    code = text.polarity if polarity.value is None else polarity.value
    for byte, value in (
        (BinField.Traces, min(ensembles.traces, SHORT)),
        (BinField.AuxTraces, min(ensembles.auxiliary, SHORT)),
        (BinField.Interval, _in_two_bytes(interval)),
        (BinField.Samples, _in_two_bytes(samples)),
        (BinField.Format, IEEE),
        (BinField.EnsembleFold, min(ensembles.traces, SHORT)),
        (BinField.SortingCode, ensembles.sorting),
        (BinField.MeasurementSystem, FEET if feet else 1),
        (BinField.ImpulseSignalPolarity, code),
        (BinField.SEGYRevision, revision << 8),
        (BinField.TraceFlag, 1),
    ):
        struct.pack_into(">H", header, byte - 1, value % 2**16)
    struct.pack_into(">ii", header, BinField.JobID - 1, text.job, text.line)
    if revision == 2:
        struct.pack_into(">I", header, LONG_SAMPLES - 1, samples)
        struct.pack_into(">d", header, FINE_INTERVAL - 1, interval)
        struct.pack_into(">I", header, ORDER_MARK - 1, 0x01020304)
    return header


def _without_extended(text: Text, feet: bool) -> Text:
    """Turn extended text headers into further cards, since many programs refuse a file with one.

    They are dropped where the unit of length has changed, because their stanzas state the old one.
    """
    starts = range(0, len(text.extended), TEXT_BYTES) if text.feet == feet else ()
    cards = (card for at in starts for card in cards_in(text.extended[at : at + TEXT_BYTES]))
    further = (card for card in cards if card and "endtext" not in card.lower())
    return text._replace(cards=(*text.cards, *further), extended=b"")


def _portable(character: str) -> str:
    """The nearest character that all EBCDIC tables turn into ASCII."""
    plain = VARIANT_CHARACTERS.get(character) or unicodedata.normalize("NFKD", character)[0]
    return plain if plain.isascii() else "?"
