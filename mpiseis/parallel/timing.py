"""Where a run's time goes: by phase, and within each to work, waiting and communication.

A barrier stands before each collective. Time in it is waiting, and time after it is communication.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array


@contextmanager
def exchanging(comm: MPI.Intracomm) -> Iterator[None]:
    """Count what all ranks do within as communication, and the time until they meet as waiting."""
    if not isinstance(comm, Metered) or comm.size == 1:
        yield
        return
    comm.Barrier()
    met = comm.clock()
    yield
    comm.communicating_s += comm.clock() - met


def _collective(method: Callable[..., Any]) -> Any:
    def metered(comm: "Metered", *arguments: Any, **keywords: Any) -> Any:
        with exchanging(comm):
            return method(comm, *arguments, **keywords)

    return metered


def _blocking(method: Callable[..., Any]) -> Any:
    def metered(comm: "Metered", *arguments: Any, **keywords: Any) -> Any:
        begun = comm.clock()
        result = method(comm, *arguments, **keywords)
        comm.waiting_s += comm.clock() - begun
        return result

    return metered


class Metered(MPI.Intracomm):
    """`Metered(comm)` is that communicator, with this rank's sums of seconds.

    A message between two ranks counts as waiting: it goes at the pace of a team's slowest member,
    or of the file that rank 0 writes or reads.
    """

    clock = staticmethod(time.monotonic)
    waiting_s = communicating_s = 0.0

    Allreduce = _collective(MPI.Intracomm.Allreduce)
    allgather = _collective(MPI.Intracomm.allgather)
    alltoall = _collective(MPI.Intracomm.alltoall)
    bcast = _collective(MPI.Intracomm.bcast)
    gather = _collective(MPI.Intracomm.gather)

    Barrier = _blocking(MPI.Intracomm.Barrier)
    Recv = _blocking(MPI.Intracomm.Recv)
    Send = _blocking(MPI.Intracomm.Send)
    Ssend = _blocking(MPI.Intracomm.Ssend)
    recv = _blocking(MPI.Intracomm.recv)
    ssend = _blocking(MPI.Intracomm.ssend)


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
