"""Ending every rank, with one message, after a failure on any of them."""

import sys
import time

from mpi4py import MPI

PATIENCE_S = 2.0  # for the other ranks to meet the same failure


def fail(message: str, status: int, channel: MPI.Comm) -> int:
    """Print one rank's message and return the status, or abort the job with it.

    `channel` is a duplicate of the job's communicator that nothing else uses. If all ranks arrive
    here, they end cleanly. Otherwise the rest are waiting in a collective for good, so the lowest
    rank that failed speaks and aborts.
    """
    if completes_within(PATIENCE_S, channel.Ibarrier()):
        if channel.rank == 0:
            print(message, file=sys.stderr, flush=True)
        return status
    notices = [channel.Isend(b"", higher) for higher in range(channel.rank + 1, channel.size)]
    if completes_within(PATIENCE_S / 2, channel.Irecv(bytearray(), MPI.ANY_SOURCE)):
        time.sleep(3 * PATIENCE_S)  # a lower rank is about to abort
    print(f"{message} (on rank {channel.rank})", file=sys.stderr, flush=True)
    MPI.Request.Testall(notices)
    channel.Abort(status)


def completes_within(seconds: float, request: MPI.Request) -> bool:
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
