"""How a method talks to whoever runs it, while knowing neither terminals nor files."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpiseis.common.findings import Finding, Severity
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.fingerprint import Fingerprint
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
    """Receives what a method says. This one stays silent and keeps nothing; subclass it.

    All ranks call each method together, with the same words.

    Examples
    --------
    >>> from mpiseis import api
    >>> class Printing(api.Monitor):
    ...     def warn(self, text):
    ...         print("Warning:", text)
    >>> Printing().warn("The band is aliased.")
    Warning: The band is aliased.
    """

    former = False  # for programs that read it: older states are migrated before they come here

    def note(self, text: str) -> None:
        """Say what was inferred or chosen."""

    def warn(self, text: str) -> None:
        """Say what limits the result."""

    def report(self, finding: Finding) -> None:
        """Receive a `Finding` whole. By default its words go to `note` or to `warn`."""
        if finding.severity is Severity.NOTE:
            self.note(str(finding))
        else:
            self.warn(str(finding))

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """The input is checked and the long work is next. `plan_for(ranks)` says what it costs."""

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        """Report progress. This may raise `Interrupted`, on all ranks at once."""

    def identify(self, step: str, fingerprint: Fingerprint) -> None:
        """Say what a step of a chain is made from, before it is first entered."""

    def enter(self, step: str) -> None:
        """The states that follow are those of this step of a chain.

        A monitor that keeps each step's last state apart spares a resumed chain all finished work.
        """

    def keep(self, state: State) -> None:
        """Offer a state to resume from. The method must not change its arrays afterwards."""

    def restore(self) -> State | None:
        """The state that an earlier run kept, if this run continues it."""
        return None


class Carrying(Monitor):
    """Passes a method's words on to an `outer` monitor, and adds `carried` to each state."""

    def __init__(self, outer: Monitor, carried: State) -> None:
        self._outer, self._carried = outer, carried

    def note(self, text: str) -> None:
        self._outer.note(text)

    def warn(self, text: str) -> None:
        self._outer.warn(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self._outer.step(stage, done, total, residual)

    def identify(self, step: str, fingerprint: Fingerprint) -> None:
        self._outer.identify(step, fingerprint)

    def enter(self, step: str) -> None:
        self._outer.enter(step)

    def keep(self, state: State) -> None:
        carried = self._carried
        self._outer.keep(
            State(state.distributed | carried.distributed, state.shared | carried.shared)
        )

    def restore(self) -> State | None:
        return self._outer.restore()


class Relay(Carrying):
    """Lets a method go on from the last state that another one kept."""

    def __init__(self, outer: Monitor) -> None:
        super().__init__(outer, State({}, {}))
        self._last: State | None = None

    def keep(self, state: State) -> None:
        self._last = state
        super().keep(state)

    def restore(self) -> State | None:
        return self._last or super().restore()


class Stage(Carrying):
    """The monitor of one of several methods that run in turn under one plan.

    A stage restores only states that it kept itself. With a `title`, it is a preliminary: its
    progress goes by that name, and its notes are not passed on.
    """

    def __init__(
        self, outer: Monitor, name: str, title: str = "", carried: State | None = None
    ) -> None:
        self._mark, self._title, carried = f"stage_{name}", title, carried or State({}, {})
        super().__init__(
            outer, State(carried.distributed, carried.shared | {self._mark: np.array(True)})
        )

    def note(self, text: str) -> None:
        if not self._title:
            super().note(text)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        super().step(self._title or stage, done, total, residual)

    def restore(self) -> State | None:
        state = super().restore()
        return state if state and self._mark in state.shared else None
