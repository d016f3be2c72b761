"""How far an inversion has come: all that it carries from one draw to the next."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from mpiseis.imaging.shared.source import CHANGING, Source
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.solvers.bregman import Dual
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.survey import Array

S = TypeVar("S", bound=Iterate | Dual)

RECENCY = 8  # half the running mean's weight then lies in the last twelfth of the iterations


@dataclass(frozen=True, eq=False)
class Progress(Generic[S]):
    """The solver's state, the source, and a running mean of the unknowns x.

    Each draw leaves its own crosstalk in x, so the mean is the better image.
    """

    solver: S
    source: Source
    mean: Array

    @classmethod
    def begin(cls, solver: S, source: Source, monitor: Monitor) -> "Progress[S]":
        """From these, or from where an earlier run stopped."""
        saved = monitor.restore()
        if saved is None:
            return cls(solver, source, solver.x)
        if saved.distributed["x"].shape[1:] != solver.x.shape[1:]:
            monitor.warn("The checkpoint's image is on another grid, so imaging starts anew.")
            return cls(solver, source, solver.x)
        learnt = {name: saved.shared[name] for name in CHANGING if name in saved.shared}
        source = replace(source, **learnt)  # type: ignore[arg-type]
        restored = solver.restored(saved.distributed["x"], saved.shared)
        return cls(restored, source, saved.distributed["mean"])  # type: ignore[arg-type]

    @property
    def done(self) -> int:
        return len(self.solver.history)

    def after(
        self, solver: S, source: Source, monitor: Monitor, even: bool = False
    ) -> "Progress[S]":
        """One draw further on. The monitor is offered that state.

        The crosstalk of `even` draws cancels sooner, so the mean lags half as far behind.
        """
        kept = np.float32((self.done / max(len(solver.history), 1)) ** (RECENCY * (1 + even)))
        mean = kept * self.mean + (1 - kept) * solver.x
        shared = solver.scalars() | {name: getattr(source, name) for name in CHANGING}
        monitor.keep(State({"x": solver.vector, "mean": mean}, shared))
        return Progress(solver, source, mean)
