"""Where the traces of a SEG-Y or SU file lie and how they are coded, found from its content.

segyio must be told the format and byte order, and reports a cut file without its sizes, so the
file's own headers are checked against its length here.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common.errors import InputError
from mpiseis.io.content import filled_size, first_bytes

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240
MAX_TRACES = 2**31 - 1  # trace numbers are 32-bit, here and in the headers
MAX_EXTENDED_TEXTS = 1000  # how far to look for the end of text headers of unstated number

IBM, IEEE = 1, 5
SAMPLE_TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 8: "i1", 9: "i8",
    10: "u4", 11: "u2", 12: "u8", 16: "u1",
}  # fmt: skip
UNSUPPORTED_FORMATS = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}
FEET = 2  # the binary header's code for the measurement system


class UnknownFormat(InputError):
    """The file is neither SEG-Y nor SU, as opposed to being a damaged one."""


class CutSU(InputError):
    """The file starts like SU, which has no file header to confirm it, and ends too soon."""


@dataclass(frozen=True)
class Layout:
    """`count` traces of `samples` samples from byte `start`; `order` is NumPy's < or >.

    `interval` (in microseconds) and `feet` are what the binary header says, if there is one.
    """

    path: Path
    order: str
    code: int
    samples: int
    start: int
    count: int
    interval: int = 0
    feet: bool = False

    @property
    def segy(self) -> bool:
        return self.start > 0

    @property
    def record(self) -> np.dtype:
        """One trace as it is stored."""
        return trace_record(self.order, self.code, self.samples)

    def __str__(self) -> str:
        kind = np.dtype(SAMPLE_TYPES[self.code])
        words = f"{8 * kind.itemsize}-bit {'IEEE floats' if kind.kind == 'f' else 'integers'}"
        texts = (self.start - FILE_HEADER_BYTES) // TEXT_BYTES
        return (
            f"{'SEG-Y' if self.segy else 'SU'}, {'big' if self.order == '>' else 'little'}-endian, "
            + ("IBM floats" if self.code == IBM else words)
            + (f", {texts} extended text headers" if texts > 0 else "")
        )


def trace_record(order: str, code: int, samples: int) -> np.dtype:
    """The structured type of a trace: its header's bytes, then its samples."""
    return np.dtype(
        [("header", "u1", (TRACE_HEADER_BYTES,)), ("data", order + SAMPLE_TYPES[code], (samples,))]
    )


def detect(path: Path) -> Layout:
    """The layout that accounts for every byte of the file, or a refusal that says why none does."""
    size = filled_size(path)
    head = first_bytes(path, FILE_HEADER_BYTES)
    readings = [*_as_segy(path, head, size), *_as_su(path, head, size)]
    for layout in readings:
        if layout.count > 0 and size == layout.start + layout.count * layout.record.itemsize:
            _check_claims(layout, head)
            return layout
    if readings:
        raise _cut(readings[0], size)
    for order in "><" if len(head) == FILE_HEADER_BYTES else "":
        code = _short(head, BinField.Format, order)
        if code in UNSUPPORTED_FORMATS:
            raise UnknownFormat(
                f"{path} has SEG-Y sample format {code} ({UNSUPPORTED_FORMATS[code]}), which is "
                "not supported. Export it with IEEE or IBM floats."
            )
    raise UnknownFormat(
        f"{path} is neither SEG-Y nor SU, or is truncated within its headers: its {size} bytes "
        "hold no valid sample format and trace length. Check the path, or export the file again."
    )


def _short(header: bytes, byte: int, order: str, kind: str = "H") -> int:
    return struct.unpack_from(order + kind, header, byte - 1)[0]


def _bytes_at(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(count).ljust(count, b"\0")


def _extended_texts(path: Path, stated: int) -> int:
    if stated >= 0:
        return stated
    for count in range(MAX_EXTENDED_TEXTS):
        text = _bytes_at(path, FILE_HEADER_BYTES + count * TEXT_BYTES, TEXT_BYTES)
        if any("endtext" in text.decode(code).lower() for code in ("latin-1", "cp037")):
            return count + 1
    return 0


def _as_segy(path: Path, head: bytes, size: int) -> list[Layout]:
    """The readings that the headers allow, the likeliest first."""
    readings = []
    for order in "><" if len(head) == FILE_HEADER_BYTES else "":
        code = _short(head, BinField.Format, order)
        if code not in SAMPLE_TYPES:
            continue
        interval = _short(head, BinField.Interval, order)
        feet = _short(head, BinField.MeasurementSystem, order) == FEET
        stated = _short(head, BinField.Samples, order)
        texts = _extended_texts(path, _short(head, BinField.ExtendedHeaders, order, "h"))
        # Before revision 1 the count of extended headers was unassigned, and may hold anything.
        for start in dict.fromkeys([FILE_HEADER_BYTES + texts * TEXT_BYTES, FILE_HEADER_BYTES]):
            own = _trace_length(path, start, order)
            for samples in filter(None, dict.fromkeys([stated, own])):
                stride = trace_record(order, code, samples).itemsize
                count = (size - start) // stride
                as_stated = samples == stated and start == FILE_HEADER_BYTES + texts * TEXT_BYTES
                # A reading that overrules the binary header needs the last trace to bear it out.
                last = start + max(count - 1, 0) * stride
                if as_stated or _trace_length(path, last, order) == samples:
                    readings.append(
                        Layout(path, order, code, samples, start, count, interval, feet)
                    )
    return readings


def _trace_length(path: Path, start: int, order: str) -> int:
    return _short(_bytes_at(path, start, TRACE_HEADER_BYTES), TraceField.TRACE_SAMPLE_COUNT, order)


def _as_su(path: Path, head: bytes, size: int) -> list[Layout]:
    """The byte orders in which the first trace's length leads to a second header like it."""
    if len(head) < TRACE_HEADER_BYTES or b"\0\0" not in head[:TRACE_HEADER_BYTES]:
        return []
    readings = []
    for order in "<>":
        samples = _trace_length(path, 0, order)
        stride = trace_record(order, IEEE, samples).itemsize
        if samples and (size == stride or _trace_length(path, stride, order) == samples):
            readings.append(Layout(path, order, IEEE, samples, 0, size // stride))
    return sorted(readings, key=_oddness)


def _oddness(layout: Layout) -> float:
    """The scatter of exponents, large in the wrong byte order; 257 samples read alike in both."""
    content = _bytes_at(layout.path, 0, layout.record.itemsize * min(layout.count, 8))
    words = np.frombuffer(content, layout.record)["data"].astype(layout.order + "f4")
    words = words.view(layout.order + "u4")
    exponents = (words[words != 0] >> 23 & 0xFF).astype(float)
    return float(np.abs(exponents - 127).mean()) if exponents.size else 0.0


def _check_claims(layout: Layout, head: bytes) -> None:
    if layout.count > MAX_TRACES:
        raise InputError(f"{layout.path} has over {MAX_TRACES} traces, the limit. Split the line.")
    if layout.segy and head[BinField.SEGYRevision - 1] == 2:
        (claimed,) = struct.unpack_from(layout.order + "Q", head, 3512)  # revision 2's trace count
        if claimed > layout.count:
            raise InputError(
                f"{layout.path} is truncated: its header claims {claimed} traces, and it holds "
                f"{layout.count}. Copy it again."
            )


def _cut(layout: Layout, size: int) -> InputError:
    if size == layout.start:
        return InputError(f"{layout.path} has SEG-Y headers but no traces. Export it again.")
    stride, count = layout.record.itemsize, max(layout.count, 0)
    return (InputError if layout.segy else CutSU)(
        f"{layout.path} is truncated, or its headers claim more than it holds: as {layout} with "
        f"{layout.samples} samples a trace, trace {count + 1} would end at byte "
        f"{layout.start + (count + 1) * stride}, and the file has {size}. "
        "Copy it again, or export it with traces of one length."
    )
