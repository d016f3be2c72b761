"""Shot records as they were acquired, before they are put on common stations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mpiseis.common.arrays import Array
from mpiseis.common.store import Shelf, Store
from mpiseis.survey.grids import TimeAxis


@dataclass(frozen=True, eq=False)
class Shot:
    """The live float32 `traces` of one shot, as (receiver, time), by increasing `receiver_x`.

    Positions are in metres along the line, and depths in metres below the sea surface (0 where
    the file gives none). `vertical` is the vertical particle velocity at the same receivers.
    `numbers` is each trace's place in the input, from 0, so that results can go back there.
    `label` and `channels` are the numbers by which the input names the shot and its traces.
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

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x."""
        return self.receiver_x - self.source_x

    @property
    def midpoints(self) -> Array:
        return (self.receiver_x + self.source_x) / 2

    def only(self, rows: Array) -> "Shot":
        """With some of its traces."""
        names = "receiver_x", "receiver_depth", "traces", "vertical", "numbers", "channels"
        given = {name: getattr(self, name) for name in names}
        return replace(self, **{n: v[rows] for n, v in given.items() if v is not None and len(v)})


@dataclass(frozen=True, eq=False)
class Shots:
    """One rank's share of a survey: its `parallel.block` of the shots, by increasing source x.

    `water_velocity` is what the headers state, if anything.
    """

    time: TimeAxis
    own: list[Shot]
    store: Store = field(default_factory=Store)
    water_velocity: float | None = None

    @classmethod
    def stored(cls, shots: Iterable[Shot], traces: int, time: TimeAxis, store: Store) -> "Shots":
        """Shots with at most this many traces in all, moved into a store as they are made."""
        pressure, vertical = Shelf(store, traces), Shelf(store, traces)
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
        """This rank's traces."""
        return sum(len(shot.traces) for shot in self.own)

    def __iter__(self) -> Iterator[Shot]:
        for shot in self.own:
            yield shot
            self.store.release()

    def like(self, shots: Iterable[Shot], time: TimeAxis | None = None) -> "Shots":
        """Other samples for the same traces, in the same store."""
        stored = Shots.stored(shots, self.count, time or self.time, self.store)
        return replace(stored, water_velocity=self.water_velocity)
