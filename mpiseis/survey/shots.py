"""Shot records as they were acquired, before they are put on common stations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, Finding, Store, WithFindings, brief
from mpiseis.common.store import TraceBuffer
from mpiseis.parallel import allgather_rows
from mpiseis.survey.grids import TimeAxis

FULL = 0.8  # a shot with this share of the largest shot's traces counts as complete


@dataclass(frozen=True, eq=False)
class Shot:
    """The live traces of one shot as it was recorded, by increasing receiver x.

    Attributes
    ----------
    source_x, receiver_x
        A number and (receiver,), in metres along the line.
    source_depth, receiver_depth
        Likewise, in metres below the sea surface; 0 where the input gives none.
    traces
        (receiver, time): the pressure, in float32.
    vertical
        (receiver, time): the vertical particle velocity, if it was recorded.
    numbers
        (receiver,): each trace's index in the input, from 0, at which results are written back.
    label, channels
        The numbers by which the input names the shot and its traces.
    water_depth
        Under the source, in metres, as the headers state it; or 0.
    """

    source_x: float
    source_depth: float
    receiver_x: Array
    receiver_depth: Array
    traces: Array
    vertical: Array | None = None
    numbers: Array = field(default_factory=lambda: np.empty(0, int))
    label: int = 0
    channels: Array = field(default_factory=lambda: np.empty(0, int))
    water_depth: float = 0.0

    __repr__ = brief

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x."""
        return self.receiver_x - self.source_x

    @property
    def midpoints(self) -> Array:
        return (self.receiver_x + self.source_x) / 2

    def only(self, rows: Array) -> "Shot":
        """A copy with only these rows of its traces."""
        names = "receiver_x", "receiver_depth", "traces", "vertical", "numbers", "channels"
        given = {name: getattr(self, name) for name in names}
        return replace(self, **{n: v[rows] for n, v in given.items() if v is not None and len(v)})


@dataclass(frozen=True, eq=False)
class Shots(WithFindings):
    """One rank's share of a survey as it was recorded. Iterate over it for each `Shot`.

    Attributes
    ----------
    time
        The axis of all traces.
    own
        This rank's `parallel.block` of the shots, by increasing source x.
    store
        Allocates the large arrays that are derived from the traces.
    water_velocity
        What the headers state, in m/s, if anything.
    origin
        The file that `read` took the traces from, under whose headers `write` puts them.
    upgoing
        Whether the input is known to have neither a ghost nor a direct wave.
    findings, warnings
        The findings that led to this result, and the texts of the warnings among them.
    """

    time: TimeAxis
    own: list[Shot]
    store: Store = field(default_factory=Store, repr=False)
    water_velocity: float | None = None
    origin: Any = field(default=None, repr=False)
    upgoing: bool = False
    findings: tuple[Finding, ...] = ()

    __repr__ = brief

    @classmethod
    def stored(cls, shots: Iterable[Shot], traces: int, time: TimeAxis, store: Store) -> "Shots":
        """Copy shots into a store as they are made. They have at most this many `traces` in all."""
        pressure, vertical = TraceBuffer(store, traces), TraceBuffer(store, traces)
        own = [
            replace(
                shot,
                traces=pressure.put(shot.traces),
                vertical=None if shot.vertical is None else vertical.put(shot.vertical),
            )
            for shot in shots
        ]
        return cls(time, own, store)

    @property
    def count(self) -> int:
        """The number of this rank's traces."""
        return sum(len(shot.traces) for shot in self.own)

    def __iter__(self) -> Iterator[Shot]:
        for shot in self.own:
            yield shot
            self.store.release()

    def whole(self, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Array:
        """All ranks' traces as (trace, time), shot after shot, on every rank."""
        own = np.vstack([np.empty((0, self.time.samples), "f4"), *(s.traces for s in self.own)])
        return allgather_rows(own.astype("f4", copy=False), comm)

    def like(self, shots: Iterable[Shot], time: TimeAxis | None = None) -> "Shots":
        """Store other shots in place of these, with no more traces than these have."""
        stored = Shots.stored(shots, self.count, time or self.time, self.store)
        return replace(self, time=stored.time, own=stored.own)

    def processed(self, work: Callable[[Array, Any], Array], by_shot: Iterable[Any]) -> "Shots":
        """Apply `work(traces, value)` to both components of each shot, with its value `by_shot`."""
        return self.like(
            replace(
                shot,
                traces=work(shot.traces, each),
                vertical=None if shot.vertical is None else work(shot.vertical, each),
            )
            for shot, each in zip(self, by_shot, strict=True)
        )


def fullest(sizes: Array) -> Array:
    """The numbers of the shots that have nearly as many traces as any."""
    return np.flatnonzero(sizes >= FULL * sizes.max())


def spread_out(sizes: Array, count: int) -> Array:
    """At most `count` of the `fullest` shots, evenly spaced along the line."""
    full = fullest(sizes)
    return np.unique(full[((np.arange(count) + 0.5) * len(full) / count).astype(int)])
