"""Sections that are split along the line, and the halos that neighbours exchange.

A section's columns are its CDPs, gathers or grid points. Each rank owns a block of them. All that
passes between ranks is a sum over the columns that they have in common.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array
from mpiseis.parallel.collectives import Comm, allgather_rows, as_bytes
from mpiseis.parallel.partition import block, blocks

NOWHERE = slice(0, 0)
GAUSSIAN_REACH = 4  # standard deviations: the halo that SciPy's Gaussian filters need
GATHERED_BYTES = 2**23  # of a section at a time, so that no second copy of it is held


def width(columns: slice) -> int:
    return int(columns.stop - columns.start)


def inside(columns: slice, wider: slice) -> slice:
    """The same columns, counted from the first of a `wider` run."""
    if not width(columns):
        return NOWHERE
    return slice(columns.start - wider.start, columns.stop - wider.start)


def spanning(runs: list[slice]) -> slice:
    """The shortest run of columns that holds all these."""
    runs = [run for run in runs if width(run)]
    return slice(min(r.start for r in runs), max(r.stop for r in runs)) if runs else NOWHERE


def common(one: slice, other: slice) -> slice:
    """The columns that two runs share."""
    first, stop = max(one.start, other.start), min(one.stop, other.stop)
    return slice(first, stop) if first < stop else NOWHERE


def widened(columns: slice, reach: int, count: int) -> slice:
    """With a halo to either side, as far as a line of `count` columns goes."""
    if not width(columns):
        return NOWHERE
    return slice(max(columns.start - reach, 0), min(columns.stop + reach, count))


class _Common(NamedTuple):
    """For each rank, the `counts` and the `starts` of its columns within a run of this `width`."""

    counts: Array
    starts: Array
    width: int

    @classmethod
    def of(cls, ours: slice, theirs: Array) -> "_Common":
        first, stop = (np.clip(theirs, ours.start, ours.stop) - ours.start).T
        return cls(stop - first, first, width(ours))


class Overlap:
    """Between the run of columns that each rank has `held`, and the run that it has `wanted`.

    Only ranks whose runs overlap send each other anything. The columns are an array's first axis.
    """

    def __init__(self, held: slice, wanted: slice, comm: Comm) -> None:
        runs = np.empty((comm.size, 2, 2), int)
        comm.Allgather(np.array([held.start, held.stop, wanted.start, wanted.stop], int), runs)
        self._held, self._wanted = _Common.of(held, runs[:, 1]), _Common.of(wanted, runs[:, 0])
        self._comm, self._unchanged = comm, comm.size == 1 and held == wanted

    def forward(self, values: Array) -> Array:
        """On the wanted columns, the sum of all ranks' values on those that they hold."""
        return self._summed(values, self._held, self._wanted)

    def adjoint(self, values: Array) -> Array:
        return self._summed(values, self._wanted, self._held)

    def _summed(self, values: Array, sent: _Common, received: _Common) -> Array:
        if self._unchanged:
            return values
        values, comm = np.ascontiguousarray(values), self._comm
        others = np.arange(comm.size) != comm.rank
        arrived = np.empty((received.counts @ others, *values.shape[1:]), values.dtype)
        column = MPI.BYTE.Create_contiguous(values.itemsize * math.prod(values.shape[1:])).Commit()
        comm.Alltoallv(
            [as_bytes(values), (sent.counts * others, sent.starts), column],
            [as_bytes(arrived), received.counts * others, column],
        )
        column.Free()
        result = np.zeros((received.width, *values.shape[1:]), values.dtype)
        for rank, (count, start) in enumerate(np.transpose(received[:2]).tolist()):
            if rank == comm.rank:
                result[start : start + count] += values[sent.starts[rank] :][:count]
            elif count:
                result[start : start + count] += arrived[:count]
                arrived = arrived[count:]
        return result


class Share(NamedTuple):
    """This rank's term of a sum over ranks: `values` on some `columns`, which are on one `axis`."""

    values: Array
    columns: slice
    axis: int = -1

    def on(self, wanted: slice, comm: Comm) -> Array:
        """The sum, on the columns that this rank wants."""
        summed = Overlap(self.columns, wanted, comm).forward(np.moveaxis(self.values, self.axis, 0))
        return np.ascontiguousarray(np.moveaxis(summed, 0, self.axis))


@dataclass(frozen=True, eq=False)
class Stretch:
    """This rank's block of a line's `count` columns. It is empty if there are too few."""

    count: int
    comm: Comm

    @property
    def own(self) -> slice:
        return block(self.count, self.comm)

    def with_halo(self, reach: int) -> slice:
        return widened(self.own, reach, self.count)

    def fetched(self, own: Array, wanted: slice, axis: int = 0) -> Array:
        """Any columns of a section, from each rank's own."""
        return Share(own, self.own, axis).on(wanted, self.comm)

    def filtered(
        self, own: Array, reach: int, work: Callable[[Array], Array], axis: int = 0
    ) -> Array:
        """This rank's part of what a filter along the line, of this `reach`, makes of a section."""
        halo = self.with_halo(reach)
        filtered = work(self.fetched(own, halo, axis))
        return np.moveaxis(np.moveaxis(filtered, axis, 0)[inside(self.own, halo)], 0, axis)


def allgather_columns(own: Array, comm: Comm) -> Array:
    """A whole section on every rank, from each rank's block of its last axis."""
    if comm.size == 1:
        return own
    counts = allgather_rows(np.array([own.shape[-1]]), comm)
    whole = np.empty((*own.shape[:-1], counts.sum()), own.dtype)
    rows = own.reshape(math.prod(own.shape[:-1]), own.shape[-1])
    for part in blocks(len(rows), -(-whole.nbytes // GATHERED_BYTES)):
        whole.reshape(len(rows), -1)[part] = allgather_rows(rows[part].T, comm).T
    return whole
