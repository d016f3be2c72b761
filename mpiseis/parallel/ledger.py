"""Where a run's time goes: by phase, and within each to work, waiting and communication."""

from typing import NamedTuple

import numpy as np

from mpiseis.parallel.metered import Metered
from mpiseis.survey import Array


class Spent(NamedTuple):
    """Those of one phase, as the mean over ranks. They add up to its length."""

    working: float
    waiting: float
    communicating: float


class Ledger:
    """One rank's account since `started`, a time on the communicator's clock."""

    def __init__(self, comm: Metered, started: float) -> None:
        self._comm, self._phases = comm, dict[str, Array]()
        self._last = np.array([started, 0, 0])

    def lap(self, phase: str) -> None:
        """Put the time since the last lap down to a phase."""
        now = np.array([self._comm.clock(), self._comm.waiting_s, self._comm.communicating_s])
        self._phases[phase] = self._phases.get(phase, 0) + now - self._last
        self._last = now

    def summary(self) -> dict[str, Spent]:
        """All ranks call this together, after the same phases."""
        ranks = self._comm.allgather(self._phases)
        means = {name: np.mean([own[name] for own in ranks], axis=0) for name in self._phases}
        return {
            name: Spent(length - waiting - communicating, waiting, communicating)
            for name, mean in means.items()
            for length, waiting, communicating in [mean.tolist()]
        }
