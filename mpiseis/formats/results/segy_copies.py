"""SEG-Y files that have the input's traces, in its order and under its headers, with new samples.

One pass over the input feeds all the files. Any rank may write any trace. It then tells the rank
that owns that block of the input, which in the end writes the traces that nobody had a result for.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from segyio import BinField, TraceField

from mpiseis.common import Array, InputError
from mpiseis.formats.results.segy_carried import carried_headers
from mpiseis.formats.results.segy_headers import (
    BY_CDP,
    BY_SHOT,
    OTHER_ORDER,
    Ensembles,
    Polarity,
    file_header,
    microseconds,
    navigation_cards,
    stamp_sampling,
    stamp_time,
    trace_record,
)
from mpiseis.formats.shared_file import ROUND_BYTES, Piece, SharedFile, blank_file, shared_file
from mpiseis.formats.traces.headers import AUXILIARY, DEAD, OMITTED
from mpiseis.formats.traces.prepared import as_stated
from mpiseis.formats.traces.records import pieces, read_records, set_field
from mpiseis.formats.traces.reel import FILE_HEADER_BYTES, number
from mpiseis.formats.traces.scan import Scan
from mpiseis.parallel import Comm, allgather, allreduce_max, allreduce_sum, blocks, on_each
from mpiseis.parallel.collectives import exchanged
from mpiseis.signal.sinc import delayed
from mpiseis.survey import Line, Navigation, Shots, TimeAxis

Others = Literal["dead", "zero", "unchanged"]  # what becomes of input traces that have no result
# For each gather: its traces' numbers in the input, and their new samples for each of the files.
Gathers = Iterable[tuple[Array, Sequence[Array]]]
Records = tuple[Array, list[Array]]  # some traces' numbers in the input, and each file's records

# The binary header's fields that say how the input was recorded: its reel, its original sampling,
# its vertical sum, sweep, correlation and gain recovery, and its vibratory polarity.
RECORDING = {BinField.ReelNumber: "i"} | dict.fromkeys(
    (3219, 3223, *range(3231, 3255, 2), BinField.VibratoryPolarity), "h"
)


@dataclass(frozen=True)
class Copy:
    """A file to write, the `description` for its text header, and what its `others` traces get."""

    path: Path
    description: str
    others: Others = "dead"
    polarity: Polarity = Polarity.AS_RECORDED


def write_shots(
    path: Path, shots: Shots, scan: Scan, comm: Comm, description: str, others: Others
) -> None:
    """Write shots onto the traces of the file that they came from."""
    with written_like([Copy(path, description, others)], scan, shots.time, comm) as put:
        put((shot.numbers, [shot.traces]) for shot in shots)


def write_cubes(cubes: Mapping[Copy, Array], line: Line, scan: Scan, comm: Comm) -> None:
    """Write (shot, slot, time) arrays like a line's onto the traces that it was read from."""

    def gathers() -> Gathers:
        geometry = line.geometry
        for shot, _ in line.gathers():
            traces = scan.gathers[np.searchsorted(scan.source_x, geometry.source_x[shot])]
            slots = np.flatnonzero(line.recorded[shot])
            x = geometry.receiver_x[line.spread.of_shot(shot)][slots]
            _, rows, own = np.intersect1d(traces["x"], x, assume_unique=True, return_indices=True)
            row = shot - line.shots.start
            yield traces["number"][rows], [cube[row, slots[own]] for cube in cubes.values()]

    with written_like(list(cubes), scan, line.time, comm) as put:
        put(gathers())


@contextmanager
def written_like(
    copies: Sequence[Copy], scan: Scan, time: TimeAxis, comm: Comm
) -> Iterator[Callable[[Gathers], None]]:
    """Give a function that all ranks call with their own gathers, as often as they need.

    Each file appears whole at the end, or not at all.
    """
    if scan.delays_vary:  # each trace goes back to its own delay, and so to the input's length
        time = replace(time, samples=min(time.samples, scan.file.layout.samples))
    rows = _Rows(scan.kinds)
    blank = partial(
        blank_file, size=FILE_HEADER_BYTES + rows.count * trace_record(time.samples).itemsize
    )
    with ExitStack() as stack:
        files = [stack.enter_context(shared_file(copy.path, blank, comm))[0] for copy in copies]
        writer = _Writer(copies, files, scan, time, rows, comm)
        yield writer.put
        writer.finish()


class _Rows:
    """Where the input's traces lie in a copy, which lacks those that the job has omitted."""

    def __init__(self, kinds: Array) -> None:
        edges = np.flatnonzero(np.diff(kinds != OMITTED, prepend=False, append=False))
        self._starts = edges[::2]  # of each run of traces that are kept
        self._before = np.cumsum(np.append(0, edges[1::2] - self._starts))
        self.count = int(self._before[-1])

    def placed(self, numbers: Array, records: Array) -> Iterator[Piece]:
        """One piece for each run of neighbours."""
        run = self._starts.searchsorted(numbers, "right") - 1
        rows = self._before[run] + numbers - self._starts[run]
        for start, stop in pairwise([*np.flatnonzero(np.diff(rows, prepend=-2) != 1), len(rows)]):
            yield FILE_HEADER_BYTES + int(rows[start]) * records.itemsize, records[start:stop]


class _Writer:
    """A rank remembers the traces that it has written, and those of its own block of the input."""

    def __init__(
        self,
        copies: Sequence[Copy],
        files: Sequence[SharedFile],
        scan: Scan,
        time: TimeAxis,
        rows: _Rows,
        comm: Comm,
    ) -> None:
        self._copies, self._files, self._rows = copies, files, rows
        self._scan, self._time, self._comm = scan, time, comm
        self._written = [np.empty((0, 3), int)]  # each trace's number, its shot and its CDP

    def put(self, gathers: Gathers) -> None:
        self._write(self._of_results(*gather) for gather in gathers if any(map(len, gather[1])))

    def finish(self) -> None:
        """Write the traces that have had no result, and then the file headers."""
        comm, kinds = self._comm, self._scan.kinds
        parts, written = blocks(len(kinds), comm.size), np.vstack(self._written)
        owners = np.searchsorted([part.stop for part in parts], written[:, 0], "right")
        own, received = parts[comm.rank], _sent_to(owners, written, comm)
        self._written = [received]
        rest = np.setdiff1d(own.start + np.flatnonzero(kinds[own] != OMITTED), received[:, 0])
        self._write(map(self._of_others, pieces(self._scan.file.layout, rest)))

        written = np.vstack(self._written)
        numbers, shots, cdps = written[np.argsort(written[:, 0])].T
        ensembles = _ensembles(shots, cdps, kinds[numbers] != AUXILIARY, comm)
        for copy, file in zip(self._copies, self._files, strict=True):
            file.put([] if comm.rank else [(0, self._file_header(copy, ensembles))])

    def _write(self, made: Iterator[Records]) -> None:
        """In rounds, so that no rank holds more than a few megabytes of each file."""

        def next_round() -> list[Records]:
            some, size = [], 0
            while size < ROUND_BYTES and (each := next(made, None)):
                some.append(each)
                size += each[1][0].nbytes
            return some

        while allreduce_max(len(some := on_each(next_round, self._comm)), self._comm):
            for k, file in enumerate(self._files):
                placed = (self._rows.placed(numbers, records[k]) for numbers, records in some)
                file.put(piece for pieces_of_gather in placed for piece in pieces_of_gather)

    def _of_results(self, numbers: Array, results: Sequence[Array]) -> Records:
        source, time = self._scan.file, self._time
        if len(numbers) != len(results[0]):
            raise InputError(
                f"A shot has {len(results[0])} traces and {len(numbers)} `numbers`, so they cannot "
                "go under the input's headers. Give each its number, or set `origin` to None."
            )
        order = np.argsort(numbers)
        given = read_records(source.layout, numbers[order])
        lags = source.delays(given) - time.start if self._scan.delays_vary else np.zeros(len(given))
        recorded = np.arange(time.samples) < given["samples"][:, None]
        records = self._blank(given)
        for own, traces in zip(records, results, strict=True):
            shifted = delayed(traces[order], -lags, time.interval, time.samples)
            own["data"] = np.where(recorded, shifted, 0)
        return given["number"], records

    def _of_others(self, given: Array) -> Records:
        records = self._blank(given)
        for own, copy in zip(records, self._copies, strict=True):
            if copy.others == "unchanged":
                own["data"] = self._scan.file.traces(given)[:, : self._time.samples]
            if copy.others == "dead":
                set_field(own, TraceField.TraceIdentificationCode, ">i2", DEAD)
        return given["number"], records

    def _blank(self, given: Array) -> list[Array]:
        """For each file, zero traces under the headers of the `given` ones."""
        source, time = self._scan.file, self._time
        records = np.zeros(len(given), trace_record(time.samples))
        records["header"] = carried_headers(source, given)
        if self._scan.delays_vary:
            stamp_sampling(records, time.samples, microseconds(time))
        else:
            stamp_time(records, time)
        shots, cdps = (
            source.long(given, byte) for byte in (TraceField.FieldRecord, source.settings.cdp_byte)
        )
        self._written.append(np.column_stack([given["number"], shots, cdps]))
        return [records, *(records.copy() for _ in self._copies[1:])]

    def _file_header(self, copy: Copy, ensembles: Ensembles) -> Array:
        source, text = self._scan.file, self._scan.navigation.text
        title = "CDP GATHERS" if ensembles.sorting == BY_CDP else "SHOT GATHERS"
        sampling = self._time.samples, microseconds(self._time)
        description = copy.description
        if (stated := as_stated(Navigation(), source.layout.text)) != Navigation():
            description += navigation_cards(stated)  # the headers of `prepare` lack the map
        header = file_header(
            title, description, *sampling, ensembles, text, copy.polarity, source.feet
        )
        given = source.layout.first.head.ljust(FILE_HEADER_BYTES, b"\0")
        for byte, kind in RECORDING.items():
            value = number(given, byte, source.layout.order + kind)
            struct.pack_into(">" + kind, header, byte - 1, value)
        return np.frombuffer(header, "u1")


def _sent_to(ranks: Array, rows: Array, comm: Comm) -> Array:
    """Send each row to its rank, and return those that this one is sent."""
    ends = np.cumsum(np.bincount(ranks, minlength=comm.size))
    return np.concatenate(exchanged(np.split(rows[np.argsort(ranks)], ends[:-1]), comm))


def _ensembles(shots: Array, cdps: Array, is_data: Array, comm: Comm) -> Ensembles:
    """From each rank's block of the traces. A file is sorted by shot or CDP if none is split up."""
    sorting, numbers = OTHER_ORDER, shots
    for code, candidates in ((BY_CDP, cdps), (BY_SHOT, shots)):  # where both hold, the latter
        numbered = allreduce_max(int(candidates.any()), comm)
        if numbered and _runs(candidates[is_data], comm) == _gathers(candidates[is_data], comm)[0]:
            sorting, numbers = code, candidates
    return Ensembles(sorting, *(_gathers(numbers[kind], comm)[1] for kind in (is_data, ~is_data)))


def _runs(numbers: Array, comm: Comm) -> int:
    """How many runs of equal numbers all ranks' blocks have, end to end."""
    ends = np.array(allgather([*numbers[:1], *numbers[-1:]], comm))
    between = np.count_nonzero(ends[1:-1:2] != ends[2::2])
    return 1 + between + allreduce_sum(np.count_nonzero(np.diff(numbers)), comm)


def _gathers(numbers: Array, comm: Comm) -> tuple[int, int]:
    """How many distinct numbers all ranks have, and the most traces that share one."""
    counts = np.unique(_sent_to(numbers % comm.size, numbers, comm), return_counts=True)[1]
    return allreduce_sum(len(counts), comm), allreduce_max(int(counts.max(initial=0)), comm)
