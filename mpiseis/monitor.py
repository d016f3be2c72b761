"""How a method talks to whoever runs it, while knowing neither terminals nor files."""

from collections.abc import Callable
from dataclasses import dataclass

from mpiseis.plan import Plan
from mpiseis.survey import Array


@dataclass(frozen=True, eq=False)
class State:
    """All that a method needs to go on from between two of its steps.

    `distributed` arrays are split over ranks along their first axis by `parallel.block`;
    `shared` arrays are the same on every rank.
    """

    distributed: dict[str, Array]
    shared: dict[str, Array]


class Monitor:
    """A monitor that stays silent and keeps nothing. All ranks call each method together."""

    def note(self, text: str) -> None:
        """Say what was inferred or chosen."""

    def warn(self, text: str) -> None:
        """Say what limits the result."""

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """The input is checked and the long work is next. `plan_for(ranks)` says what it costs."""

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        """Report progress. This may raise `Interrupted`, on all ranks at once."""

    def keep(self, state: State) -> None:
        """Offer a state to resume from. The method must not change its arrays afterwards."""

    def restore(self) -> State | None:
        """The state that an earlier run kept, if this run continues it."""
        return None


class Preliminary(Monitor):
    """For a method run as part of another: it shows progress, and keeps no state of its own."""

    def __init__(self, outer: Monitor, stage: str) -> None:
        self._outer, self._stage = outer, stage

    def warn(self, text: str) -> None:
        self._outer.warn(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self._outer.step(self._stage, done, total, residual)
