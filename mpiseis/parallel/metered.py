"""A communicator that tells a rank's waiting and communicating from its work.

It puts a barrier before each collective. Time in the barrier is waiting, and time after it is
communication.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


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
