"""A file that all ranks write at once, and that still appears whole or not at all.

An NFS client writes back whole pages, and Lustre locks whole stripes. So each rank owns one run of
whole stripes, and is sent whatever belongs there. No two ranks touch one page, and none takes a
lock. Rank 0 has closed the new file before the others open it, and renames it after they close it.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import FileIO
from pathlib import Path
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, InputError
from mpiseis.common.store import nearest_existing
from mpiseis.formats.atomic import replacing
from mpiseis.parallel import Comm, allgather, allreduce_max, block, blocks, on_each, on_root
from mpiseis.parallel.collectives import as_bytes, exchanged

T = TypeVar("T")
Piece = tuple[int, Array]  # a place in the file, in bytes, and the values that begin there

STRIPE_BYTES = 2**20  # Lustre's usual stripe, and a multiple of any page
ROUND_BYTES = 2**22  # that a rank collects for the others before it sends them


class SharedFile:
    """This rank's `stream` on a file that has its final `size` already."""

    def __init__(self, stream: FileIO, size: int, comm: Comm) -> None:
        self._stream, self._comm = stream, comm
        stripes = blocks(-(-size // STRIPE_BYTES), comm.size)
        self._ends = np.array([STRIPE_BYTES * part.stop for part in stripes])

    def put(self, pieces: Iterable[Piece]) -> None:
        """Write any pieces. All ranks call this, and making a piece must need no other rank."""
        owned = (each for piece in pieces for each in self._by_owner(*piece))
        arrived: list[Piece] = []
        while True:
            outgoing = on_each(partial(self._next_round, arrived, owned), self._comm)
            if not allreduce_max(int(any(outgoing)), self._comm):
                return
            arrived = self._exchanged(outgoing)

    def _by_owner(self, start: int, values: Array) -> Iterator[tuple[int, Piece]]:
        left = as_bytes(np.ascontiguousarray(values))
        while len(left):
            owner = int(self._ends.searchsorted(start, "right"))
            count = min(len(left), self._ends[owner] - start, ROUND_BYTES)
            yield owner, (int(start), left[:count])
            start, left = start + count, left[count:]

    def _next_round(
        self, arrived: list[Piece], owned: Iterator[tuple[int, Piece]]
    ) -> list[list[Piece]]:
        """Write this rank's own pieces, and collect a round's worth of the other ranks'."""
        for piece in arrived:
            self._write(*piece)
        outgoing: list[list[Piece]] = [[] for _ in self._ends]
        collected = 0
        for owner, (start, values) in owned:
            if owner == self._comm.rank:
                self._write(start, values)
                continue
            outgoing[owner].append((start, values))
            if (collected := collected + len(values)) >= ROUND_BYTES:
                break
        return outgoing

    def _exchanged(self, outgoing: list[list[Piece]]) -> list[Piece]:
        """Send each rank its pieces, and return those that are this rank's."""
        extents = [np.array([(at, len(values)) for at, values in each], int) for each in outgoing]
        extents = [each.reshape(-1, 2) for each in extents]
        incoming = exchanged(extents, self._comm)
        sizes, due = ([int(each[:, 1].sum()) for each in side] for side in (extents, incoming))
        sent = np.concatenate([np.empty(0, "u1"), *(part for each in outgoing for _, part in each)])
        received = np.empty(sum(due), "u1")
        self._comm.Alltoallv([sent, sizes], [received, due])
        starts, counts = np.vstack(incoming).T
        return list(zip(starts.tolist(), np.split(received, np.cumsum(counts))[:-1], strict=True))

    def _write(self, start: int, values: Array) -> None:
        self._stream.seek(start)
        while len(values):
            values = values[self._stream.write(values.data) :]


@contextmanager
def shared_file(
    path: Path,
    create: Callable[[Path], T],
    comm: Comm,
    make_room: Callable[[], None] = lambda: None,
) -> Iterator[tuple[SharedFile, T]]:
    """Rank 0 calls `create`, which makes a file of the final size. All ranks get its result.

    Once the file is whole, `make_room` may move the old one away.
    """
    with ExitStack() as on_rank_0:

        def begin() -> tuple[Path, T, int]:
            unfinished = on_rank_0.enter_context(replacing(path))
            return unfinished.absolute(), create(unfinished), unfinished.stat().st_size

        def end() -> None:
            make_room()
            on_rank_0.close()

        unfinished, created, size = on_root(begin, comm)
        with on_each(partial(_opened, unfinished, comm), comm) as stream:
            yield SharedFile(stream, size, comm), created
            on_each(lambda: os.fsync(stream.fileno()), comm)
        on_root(end, comm)


def checksum_of_file(path: Path, comm: Comm = MPI.COMM_SELF) -> str:
    """A SHA-256 over the SHA-256 of each stripe. Each rank reads the stripes that it owns."""

    def own_digests() -> list[bytes]:
        with path.open("rb") as file:
            own = block(-(-os.fstat(file.fileno()).st_size // STRIPE_BYTES), comm)
            file.seek(STRIPE_BYTES * own.start)
            stripes = (file.read(STRIPE_BYTES) for _ in range(own.start, own.stop))
            return [hashlib.sha256(stripe).digest() for stripe in stripes]

    return hashlib.sha256(b"".join(allgather(on_each(own_digests, comm), comm))).hexdigest()


def blank_file(path: Path, size: int) -> None:
    with path.open("wb") as file:
        file.truncate(size)


def check_shared(folder: Path, comm: Comm) -> None:
    """Refuse a folder in which some rank cannot write rank 0's files. No file is left behind."""
    with ExitStack() as on_rank_0:

        def probe() -> str:
            place = nearest_existing(folder)
            return on_rank_0.enter_context(tempfile.NamedTemporaryFile(prefix=".", dir=place)).name

        path = Path(on_root(probe, comm))
        on_each(lambda: _opened(path, comm).close(), comm)


def _opened(path: Path, comm: Comm) -> FileIO:
    try:
        return FileIO(path, "r+")
    except OSError as error:
        raise InputError(
            f"Rank {comm.rank} on {MPI.Get_processor_name()} cannot write to a file that rank 0 "
            f"has made in {path.parent}: {error.strerror}. All ranks write the results, so put "
            "them (output.dir) on a file system that all nodes share."
        ) from None
