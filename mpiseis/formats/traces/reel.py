"""One reel of SEG-Y: what its file header states, and where its traces then turn out to lie.

Byte numbers count from 1, as in the standard. segyio must be told the format and byte order, and
reads only traces of one length with one header each, so the file is walked here.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from segyio import BinField, TraceField

from mpiseis.formats.content import Content
from mpiseis.formats.traces.samples import IEEE, SAMPLE_BYTES

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES, TAPE_LABEL_BYTES = 3200, 3600, 240, 128
MAX_EXTENDED_TEXTS = 1000  # how far to look for the end of text headers of unstated number
PIECE_BYTES = 2**22  # reads of this size reach a disk's speed, and cost little memory
FEET = 2  # the binary header's code for the measurement system

# What revision 2 adds to the binary header, and to each trace in its header's extension 1.
LONG_SAMPLES, FINE_INTERVAL, ORDER_MARK, EXTRA_HEADERS = 3269, 3273, 3297, 3507
TRACE_COUNT, FIRST_TRACE, TRAILERS = 3513, 3521, 3529
OWN_SAMPLES, OWN_EXTRA_HEADERS, OWN_NAME = 137, 157, 233
EXTENSION_NAMES = b"SEG00001", "SEG00001".encode("cp037"), bytes(8)
TRACE_SAMPLES = TraceField.TRACE_SAMPLE_COUNT
# The bytes of a trace's headers, from 0, that its size follows from.
SIZING = np.array([0, 1]) + TRACE_SAMPLES - 1
EXTENDED_SIZING = (
    np.r_[OWN_SAMPLES : OWN_SAMPLES + 4, OWN_EXTRA_HEADERS : OWN_EXTRA_HEADERS + 2] + 239
)


@dataclass(frozen=True)
class FileHeader:
    """What a file header says. Zero stands for unstated, and `order` is NumPy's < or >.

    `start` is the first trace's offset in the file, and `interval` is in microseconds. Each trace
    has up to `extras` more headers. `trailers` are the records of text after the last trace, or
    −1 if their number is unknown. `head` is the whole file header.
    """

    order: str
    code: int = IEEE
    samples: int = 0
    start: int = 0
    interval: float = 0
    feet: bool = False
    head: bytes = b""
    texts: int = 0
    extras: int = 0
    traces: int = 0
    trailers: int = 0

    @property
    def text(self) -> bytes:
        return self.head[:TEXT_BYTES]


@dataclass(frozen=True)
class Batch:
    """`count` traces in a row from byte `start`, alike in their `samples` and `extras`."""

    start: int
    count: int
    samples: int
    extras: int
    stride: int


@dataclass(frozen=True, eq=False)
class Reel:
    """The traces under one file `header`. A `whole` reel ends with the file, or at the next reel.

    Otherwise `end` is where the trace that is cut short would end.
    """

    content: Content
    header: FileHeader
    batches: list[Batch]
    end: int
    whole: bool

    @property
    def count(self) -> int:
        return sum(batch.count for batch in self.batches)


def number(header: bytes, byte: int, kind: str) -> int:
    return struct.unpack_from(kind, header, byte - 1)[0]


def _is_text(block: bytes) -> bool:
    decoded = (block.decode(code) for code in ("latin-1", "cp037"))
    return any(sum(" " <= c <= "~" for c in text) > 0.8 * len(block) for text in decoded)


def header_readings(content: Content, at: int) -> Iterator[FileHeader]:
    """The possible readings of a file header at this offset, the likeliest first."""
    if content.read(at + 4, 4) in (b"SY1.", b"SY2."):
        at += TAPE_LABEL_BYTES
    head = content.read(at, FILE_HEADER_BYTES)
    for order in "><" if len(head) == FILE_HEADER_BYTES else "":
        code, samples, interval, system = (
            number(head, byte, order + "H")
            for byte in (
                BinField.Format,
                BinField.Samples,
                BinField.Interval,
                BinField.MeasurementSystem,
            )
        )
        if code not in SAMPLE_BYTES:
            continue
        after = at + FILE_HEADER_BYTES
        plain = FileHeader(order, code, samples, after, interval, system == FEET, head)
        texts = _extended_texts(content, after, number(head, BinField.ExtendedHeaders, order + "h"))
        first = replace(plain, start=after + texts * TEXT_BYTES, texts=texts)
        # Some programs write the revision as one number, which then lands in the second byte.
        revised = head[3500:3502] in (b"\2\0", b"\2\1", b"\0\2", b"\1\2")
        # Before their revision, these bytes were unassigned, and may hold anything.
        yield from dict.fromkeys([_revision_2(first, head, at) if revised else first, first, plain])


def _extended_texts(content: Content, start: int, stated: int) -> int:
    if stated >= 0:
        return stated
    for count in range(MAX_EXTENDED_TEXTS):
        text = content.read(start + count * TEXT_BYTES, TEXT_BYTES)
        if any("endtext" in text.decode(code).lower() for code in ("latin-1", "cp037")):
            return count + 1
    return 0


def _revision_2(first: FileHeader, head: bytes, at: int) -> FileHeader:
    order = first.order
    fine, offset = number(head, FINE_INTERVAL, order + "d"), number(head, FIRST_TRACE, order + "Q")
    # This count has four bytes in revision 2.0, and two in 2.1.
    short, long = (number(head, EXTRA_HEADERS, order + kind) for kind in "HI")
    return replace(
        first,
        samples=number(head, LONG_SAMPLES, order + "I") or first.samples,
        start=at + offset if offset >= FILE_HEADER_BYTES else first.start,
        interval=fine if 0 < fine < np.inf else first.interval,
        extras=short if short or 1 in head[3500:3502] else long,
        traces=number(head, TRACE_COUNT, order + "Q"),
        trailers=number(head, TRAILERS, order + "i"),
    )


def walk(content: Content, stated: FileHeader, own_lengths: bool) -> Reel:
    """Follow the traces, each as long as its own header says, or else as the file's does."""
    batches: list[Batch] = []
    at, count, last = stated.start, 0, content.size - TEXT_BYTES * max(stated.trailers, 0)
    while (end := _reel_end(content, stated, at, count)) is None:
        samples, extras = _trace_size(content, stated, at, own_lengths)
        stride = TRACE_HEADER_BYTES * (1 + extras) + samples * SAMPLE_BYTES[stated.code]
        if not samples or at + stride > last:
            return Reel(content, stated, batches, at + stride + content.size - last, False)
        alike = _alike(content, at, stride, (last - at) // stride, bool(extras))
        batches.append(Batch(at, alike, samples, extras, stride))
        at, count = at + alike * stride, count + alike
    return Reel(content, stated, batches, end, True)


def _trace_size(content: Content, stated: FileHeader, at: int, own: bool) -> tuple[int, int]:
    """The number of samples and of extra headers of the trace at this offset."""
    head = content.read(at, 2 * TRACE_HEADER_BYTES).ljust(2 * TRACE_HEADER_BYTES, b"\0")
    samples, extras, more = number(head, TRACE_SAMPLES, stated.order + "H"), 0, head[240:]
    if stated.extras and more[OWN_NAME - 1 :] in EXTENSION_NAMES:
        samples = number(more, OWN_SAMPLES, stated.order + "I") or samples
        extras = number(more, OWN_EXTRA_HEADERS, stated.order + "H")
    return (samples * own or stated.samples), (extras * own or stated.extras)


def _alike(content: Content, at: int, stride: int, most: int, extended: bool) -> int:
    """How many traces in a row state the same size as the first."""
    columns = np.append(SIZING, EXTENDED_SIZING) if extended else SIZING
    first, count = np.frombuffer(content.read(at, columns.max() + 1), "u1")[columns], 1
    while step := min(count, most - count, max(PIECE_BYTES // stride, 1)):
        rows = np.frombuffer(content.read(at + count * stride, step * stride), "u1")
        if (unlike := (rows.reshape(step, -1)[:, columns] != first).any(axis=1)).any():
            return count + int(unlike.argmax())
        count += step
    return count


def _reel_end(content: Content, stated: FileHeader, at: int, count: int) -> int | None:
    """Where the reel ends, after any trailer, if no trace starts at this offset."""
    if stated.trailers > 0:
        end = at + stated.trailers * TEXT_BYTES
        return end if end == content.size or _starts_reel(content, stated, end) else None
    if at == content.size or (count and stated.text and _starts_reel(content, stated, at)):
        return at
    block = content.read(at, TRACE_HEADER_BYTES) if stated.trailers else b""
    if block and (count == stated.traces > 0 or _is_text(block) or block[:2] in (b"((", b"MM")):
        for end in range(at + TEXT_BYTES, content.size + 1, TEXT_BYTES):  # "MM" is "((" in EBCDIC
            if end == content.size or _starts_reel(content, stated, end):
                return end
    return None


def _starts_reel(content: Content, before: FileHeader, at: int) -> bool:
    """Whether a reel starts here. Samples can pass for a format code, so more must confirm it."""
    found = next(header_readings(content, at), None)
    return found is not None and (
        _is_text(found.text[:TRACE_HEADER_BYTES])
        or (found.code, found.samples, found.interval)
        == (before.code, before.samples, before.interval)
    )
