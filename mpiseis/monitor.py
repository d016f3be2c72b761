"""How a method talks to whoever runs it, while knowing neither terminals nor files."""

from dataclasses import dataclass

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

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        """Report progress. This may raise `Interrupted`, on all ranks at once."""

    def keep(self, state: State) -> None:
        """Offer a state to resume from. The method must not change its arrays afterwards."""

    def restore(self) -> State | None:
        """The state that an earlier run kept, if this run continues it."""
        return None
