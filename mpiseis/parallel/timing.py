"""Where a run's time goes: by phase, and within each to work, waiting and communication.

The rank that comes last to a collective waits for no other. So the least time that any rank spends
in it is communication, and the rest is waiting.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array
from mpiseis.parallel.collectives import allreduce_min


@contextmanager
def waiting(comm: MPI.Intracomm) -> Iterator[None]:
    """Count what is done within as waiting."""
    if not isinstance(comm, Metered):
        yield
        return
    begun = comm.clock()
    yield
    comm.waiting_s += comm.clock() - begun


def _collective(method: Callable[..., Any]) -> Any:
    def metered(comm: "Metered", *arguments: Any, **keywords: Any) -> Any:
        begun = comm.clock()
        result = method(comm, *arguments, **keywords)
        comm.collectives_s.append(comm.clock() - begun)
        return result

    return metered


def _blocking(method: Callable[..., Any]) -> Any:
    def metered(comm: "Metered", *arguments: Any, **keywords: Any) -> Any:
        with waiting(comm):
            return method(comm, *arguments, **keywords)

    return metered


class Metered(MPI.Intracomm):
    """`Metered(comm)` is that communicator, with the seconds that this rank has spent in it.

    A message between two ranks counts as waiting: it goes at the pace of a team's slowest member,
    or of the file that rank 0 writes or reads.
    """

    clock = staticmethod(time.monotonic)
    waiting_s = 0.0

    @cached_property
    def collectives_s(self) -> list[float]:
        """In each collective, in the order that all ranks share."""
        return []

    Allgather = _collective(MPI.Intracomm.Allgather)
    Allgatherv = _collective(MPI.Intracomm.Allgatherv)
    Allreduce = _collective(MPI.Intracomm.Allreduce)
    Alltoall = _collective(MPI.Intracomm.Alltoall)
    Alltoallv = _collective(MPI.Intracomm.Alltoallv)
    allgather = _collective(MPI.Intracomm.allgather)
    bcast = _collective(MPI.Intracomm.bcast)
    gather = _collective(MPI.Intracomm.gather)

    Barrier = _blocking(MPI.Intracomm.Barrier)
    Recv = _blocking(MPI.Intracomm.Recv)
    Send = _blocking(MPI.Intracomm.Send)
    Ssend = _blocking(MPI.Intracomm.Ssend)


class Spent(NamedTuple):
    """Those of one phase, as the mean over ranks. They add up to its length."""

    working: float
    waiting: float
    communicating: float


class Ledger:
    """One rank's account since `started`, a time on the communicator's clock."""

    def __init__(self, comm: Metered, started: float) -> None:
        self._comm, self._last = comm, (started, 0.0, 0)
        self._laps: list[tuple[str, float, float, slice]] = []

    def lap(self, phase: str) -> None:
        """Put the time since the last lap down to a phase."""
        comm, (begun, waited, first) = self._comm, self._last
        self._last = now, waiting_s, count = comm.clock(), comm.waiting_s, len(comm.collectives_s)
        self._laps.append((phase, now - begun, waiting_s - waited, slice(first, count)))

    def summary(self) -> dict[str, Spent]:
        """All ranks call this together, after the same phases."""
        own = np.array(self._comm.collectives_s)
        least, phases = allreduce_min(own, self._comm), dict[str, Array]()
        for phase, length, waited, calls in self._laps:
            in_mpi, communicating = waited + own[calls].sum(), least[calls].sum()
            spent = np.array([length - in_mpi, in_mpi - communicating, communicating])
            phases[phase] = phases.get(phase, 0) + spent
        ranks = self._comm.allgather(phases)
        means = {name: np.mean([each[name] for each in ranks], axis=0) for name in phases}
        return {name: Spent(*mean.tolist()) for name, mean in means.items()}
