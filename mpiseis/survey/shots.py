"""Shot records as they were acquired, before they are put on common stations."""

from dataclasses import dataclass

from mpiseis.survey import Array, TimeAxis


@dataclass(frozen=True, eq=False)
class Shot:
    """The live float32 `traces` of one shot, as (receiver, time), by increasing `receiver_x`.

    Positions are in metres along the line, and depths in metres below the sea surface (0 where
    the file gives none). `vertical` is the vertical particle velocity at the same receivers.
    """

    source_x: float
    source_depth: float
    receiver_x: Array
    receiver_depth: Array
    traces: Array
    vertical: Array | None = None

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x."""
        return self.receiver_x - self.source_x


@dataclass(frozen=True, eq=False)
class Shots:
    """One rank's share of a survey: its `parallel.block` of the shots, by increasing source x."""

    time: TimeAxis
    own: list[Shot]
