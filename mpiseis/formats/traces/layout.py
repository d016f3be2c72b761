"""Where the traces of one or more SEG-Y or SU files lie and how they are coded, by content."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common import Array, InputError
from mpiseis.formats.content import Content
from mpiseis.formats.other_formats import field_format, other_format
from mpiseis.formats.text import read_text
from mpiseis.formats.traces.reel import (
    FILE_HEADER_BYTES,
    ORDER_MARK,
    TRACE_HEADER_BYTES,
    TRACE_SAMPLES,
    Batch,
    FileHeader,
    Reel,
    header_readings,
    number,
    walk,
)
from mpiseis.formats.traces.samples import IEEE, SAMPLE_BYTES, coding

MAX_TRACES = 2**31 - 1  # trace numbers are 32-bit, here and in the headers
MOST_PADDING = 100  # the longest trace over the mean one, since all are padded to it
FIXED_POINT = 4  # a format code that revision 1 made obsolete
STEADY_FIELDS = TraceField.SourceGroupScalar, TraceField.TRACE_SAMPLE_INTERVAL
PAIRS_SWAPPED = b"\2\1\4\3"  # revision 2's mark of that byte order


class UnknownFormat(InputError):
    """The file is neither SEG-Y nor SU, as opposed to being a damaged one."""


class CutSU(InputError):
    """The file starts like SU, which has no file header to confirm it, and ends too soon."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The traces of some reels, numbered from 0 through all of them."""

    reels: tuple[Reel, ...]

    @property
    def first(self) -> FileHeader:
        return self.reels[0].header

    @property
    def path(self) -> Path:
        """The first file, by which messages name the line."""
        return self.reels[0].content.path

    @property
    def order(self) -> str:
        return self.first.order

    @property
    def segy(self) -> bool:
        return bool(self.first.text)

    @property
    def text(self) -> str:
        """The text header, as EBCDIC."""
        return self.first.text.decode("cp037")

    @cached_property
    def batches(self) -> list[tuple[Reel, Batch]]:
        return [(reel, batch) for reel in self.reels for batch in reel.batches]

    @cached_property
    def edges(self) -> Array:
        """The number of each batch's first trace, and the count of all."""
        return np.cumsum([0, *(batch.count for _, batch in self.batches)])

    @property
    def count(self) -> int:
        return int(self.edges[-1])

    @cached_property
    def samples(self) -> int:
        """The number of samples in the longest trace."""
        return max(batch.samples for _, batch in self.batches)

    @cached_property
    def record(self) -> np.dtype:
        """A trace in memory: its header, its extension 1 if any has one, and its coded samples."""
        extended = any(batch.extras for _, batch in self.batches)
        width = max(SAMPLE_BYTES[reel.header.code] for reel in self.reels)
        return np.dtype(
            [
                *((name, "i4") for name in ("number", "code", "samples")),
                ("header", "u1", (TRACE_HEADER_BYTES,)),
                ("extension", "u1", (TRACE_HEADER_BYTES * extended,)),
                ("data", "u1", (width * self.samples,)),
            ]
        )

    def __str__(self) -> str:
        first, codings = self.first, dict.fromkeys(coding(r.header.code) for r in self.reels)
        extras = max(batch.extras for _, batch in self.batches)
        facts = {
            "SEG-Y" if self.segy else "SU": True,
            "gzip": self.reels[0].content.packed,
            f"{len(self.reels)} reels": len(self.reels) > 1,
            f"{'big' if first.order == '>' else 'little'}-endian": True,
            " and ".join(codings): True,
            f"{first.texts} extended text headers": first.texts,
            f"{1 + extras} headers per trace": extras,
        }
        return ", ".join(fact for fact, holds in facts.items() if holds)


def detect(paths: Path | Sequence[Path]) -> Layout:
    """Find the layout that accounts for every byte of the files, or say why there is none."""
    contents = map(Content, [paths] if isinstance(paths, Path) else paths)
    layout = Layout(tuple(reel for content in contents for reel in _reels(content)))
    for reel in layout.reels:
        _check_against_first(reel, layout)
    if layout.count > MAX_TRACES:
        raise InputError(
            f"{layout.path} has more than the limit of {MAX_TRACES} traces. Split the line."
        )
    held = sum(batch.count * batch.samples for _, batch in layout.batches)
    if layout.samples * layout.count > MOST_PADDING * held:
        raise InputError(
            f"{layout.path} has a trace of {layout.samples} samples among traces of about "
            f"{held // layout.count}. Remove that trace, or copy the file again if it is damaged."
        )
    return layout


def _check_against_first(reel: Reel, layout: Layout) -> None:
    for what, differs in {
        "format, SEG-Y or SU": bool(reel.header.text) != layout.segy,
        "byte order": reel.header.order != layout.order,
        "unit of length": reel.header.feet != layout.first.feet,
    }.items():
        if differs:
            raise InputError(
                f"Reel {layout.reels.index(reel) + 1}, in {reel.content.path}, differs from the "
                f"first in its {what}. Export all reels with the same settings."
            )


def _reels(content: Content) -> Iterator[Reel]:
    """The reels of one file. There are several if files were concatenated."""
    at = 0
    while at < content.size:
        cut: list[Reel] = []
        for reel in _readings(content, at):
            if reel.whole and reel.count:
                break
            cut.append(reel)
        else:
            raise _refusal(content, cut)
        if max(claims := [r.header.traces for r in (*cut, reel)]) > reel.count:
            raise InputError(
                f"{content.path} is truncated: its header claims {max(claims)} traces, but it "
                f"holds {reel.count}. Copy it again."
            )
        yield reel
        at = reel.end


def _readings(content: Content, at: int) -> Iterator[Reel]:
    """The ways to read a reel, the likeliest first."""
    for rank, stated in enumerate(header_readings(content, at)):
        own = walk(content, stated, own_lengths=True)
        if own.whole and len(own.batches) == 1 and not _skips_headers(own):
            yield own
        # Headers that all state one wrong length lead astray, and may reach the end by chance.
        fixed = walk(content, stated, own_lengths=False)
        for reel in (fixed, own) if len(fixed.batches) == 1 else (own, fixed):
            if not reel.whole or (reel is own and rank == 0) or _headers_repeat(reel):
                yield reel
    if not at:  # both byte orders may fit, as they do with 257 samples
        yield from sorted(_as_su(content), key=_exponent_scatter)


def _skips_headers(reel: Reel) -> bool:
    """Whether a header like the first stands where the binary header's length would put one."""
    batch, stated = reel.batches[0], reel.header
    if not 0 < stated.samples < batch.samples:
        return False
    stride = batch.stride - (batch.samples - stated.samples) * SAMPLE_BYTES[stated.code]
    first, second = (
        reel.content.read(batch.start + at + TRACE_SAMPLES - 1, 4) for at in (0, stride)
    )
    return first == second


def _headers_repeat(reel: Reel) -> bool:
    """Whether most batches begin with the same header values, which a wrong reading's would not."""
    marks = Counter(
        tuple(reel.content.read(batch.start + byte - 1, 2) for byte in STEADY_FIELDS)
        for batch in reel.batches
    )
    return 2 * max(marks.values(), default=1) > len(reel.batches)


def _as_su(content: Content) -> Iterator[Reel]:
    """Readings as SU, in each byte order whose first trace length leads to a similar header."""
    head = content.read(0, TRACE_HEADER_BYTES)
    for order in "<>" if len(head) == TRACE_HEADER_BYTES and b"\0\0" in head else "":
        samples = number(head, TRACE_SAMPLES, order + "H")
        stride = TRACE_HEADER_BYTES + SAMPLE_BYTES[IEEE] * samples
        second = content.read(stride, TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")
        alike = any(
            0 < number(head, byte, "H") == number(second, byte, "H")
            for byte in (TRACE_SAMPLES, TraceField.TRACE_SAMPLE_INTERVAL)
        )
        if samples and (content.size == stride or alike):
            yield walk(content, FileHeader(order, samples=samples), own_lengths=True)


def _exponent_scatter(reel: Reel) -> float:
    """The scatter of float exponents, which is large in the wrong byte order."""
    if not reel.batches:
        return np.inf
    batch, kind = reel.batches[0], reel.header.order + "u4"
    words = np.frombuffer(reel.content.read(0, batch.stride * min(batch.count, 8)), kind)
    words = words.reshape(-1, batch.stride // 4)[:, -batch.samples :]
    exponents = (words[words != 0] >> 23 & 0xFF).astype(float)
    return float(np.abs(exponents - 127).mean()) if exponents.size else 0.0


def _is_text(path: Path) -> bool:
    """Whether the file is text. In UTF-16, a tab or a line end can pass for a format code."""
    with suppress(InputError):
        return bool(read_text(path))
    return False


def _refusal(content: Content, cut: list[Reel]) -> InputError:
    path, head = content.path, content.read(0, FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0")
    if head[ORDER_MARK - 1 : ORDER_MARK + 3] == PAIRS_SWAPPED:
        return UnknownFormat(
            f"{path} is SEG-Y with its bytes swapped in pairs. Run `dd conv=swab`."
        )
    if any(reel.whole for reel in cut):
        return InputError(f"{path} has SEG-Y headers but no traces. Export it again.")
    reel = max(cut, key=lambda reel: reel.count, default=None)
    if reel and not ((reel.count < 2 and field_format(path)) or _is_text(path)):
        stated = reel.header
        return (InputError if stated.text else CutSU)(
            f"{path} is truncated, or its headers claim more than it holds: as "
            f"{'SEG-Y' if stated.text else 'SU'} with {coding(stated.code)}, trace "
            f"{reel.count + 1} would end at byte {reel.end}, but the file has {content.size} "
            "bytes. Copy or export it again."
        )
    if what := other_format(path):
        return UnknownFormat(f"{path} {what}.")
    if FIXED_POINT in (number(head, BinField.Format, order + "H") for order in "><"):
        return UnknownFormat(
            f"{path} has SEG-Y's obsolete sample format {FIXED_POINT} (fixed point with gain), "
            "which is not supported. Export it with IEEE or IBM floats."
        )
    return UnknownFormat(
        f"{path} is neither SEG-Y nor SU, or is truncated within its headers: its {content.size} "
        "bytes hold no valid sample format and trace length. Check the path, or export it again."
    )
