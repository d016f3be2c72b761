"""How a method talks to whoever runs it, while knowing neither terminals nor files."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpiseis.progress.plan import Plan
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


class Stage(Monitor):
    """The monitor of one of several methods that run in turn and share one checkpoint.

    A stage restores only states that it kept itself, and adds `carried` to each. With a `title`,
    it is a preliminary: its progress goes by that name, and its notes are not passed on.
    """

    def __init__(
        self, outer: Monitor, name: str, title: str = "", carried: State | None = None
    ) -> None:
        self._outer, self._mark, self._title = outer, f"stage_{name}", title
        self._carried = carried or State({}, {})

    def note(self, text: str) -> None:
        if not self._title:
            self._outer.note(text)

    def warn(self, text: str) -> None:
        self._outer.warn(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self._outer.step(self._title or stage, done, total, residual)

    def keep(self, state: State) -> None:
        shared = state.shared | self._carried.shared | {self._mark: np.array(True)}
        self._outer.keep(State(state.distributed | self._carried.distributed, shared))

    def restore(self) -> State | None:
        state = self._outer.restore()
        return state if state and self._mark in state.shared else None
