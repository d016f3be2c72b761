"""The assumed network of the scaling model, and ranks that are played by threads over it."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from threading import Lock
from typing import NamedTuple

LATENCY_S, BYTES_PER_S = 2e-6, 10e9  # of a current cluster's interconnect, for each rank
SUMS = 20  # of single numbers in an iteration: norms, the projection and the signals


class Cost(NamedTuple):
    """Seconds of the slowest rank's tasks, of what they must wait for, and of collectives.

    `busiest` is the most that one rank computes of the first two, and `sent` its bytes.
    """

    work: float
    serial: float
    messages: float
    busiest: float
    sent: float


def meeting_s(ranks: int) -> float:
    """A barrier and a small reduction."""
    return 3 * math.log2(ranks) * LATENCY_S


class Played:
    """One rank of a communicator, with a clock of its own: its processor time, and its waits.

    A message arrives by the sender's clock and the network's. Sums over all ranks do nothing here,
    since the model counts them apart.
    """

    def __init__(self, rank: int, size: int, post: dict | None = None) -> None:
        self.rank, self.size, self._post, self._core = rank, size, post, None
        self._waited = self._begun = 0.0
        self.sent_bytes = 0

    def now(self) -> float:
        return time.thread_time() - self._begun + self._waited

    def play(self, action: Callable[[int], object], core: Lock) -> tuple[float, float, int]:
        """When the action ends, the processor time that it took, and the bytes that it sent."""
        with core:
            self._core, self._begun, self._waited, self.sent_bytes = core, time.thread_time(), 0, 0
            action(self.rank)
            return self.now(), self.now() - self._waited, self.sent_bytes

    def Send(self, array, rank):
        self.sent_bytes += array.nbytes
        self._waited += LATENCY_S + array.nbytes / BYTES_PER_S
        self._post[self.rank, rank].put((array.copy(), self.now()))

    def Recv(self, array, rank):
        self._core.release()
        sent, arrival = self._post[rank, self.rank].get()
        self._core.acquire()
        self._waited += max(arrival - self.now(), 0)
        array[...] = sent

    def Allreduce(self, *arguments):
        pass


def played(size: int) -> list[Played]:
    post = {(a, b): SimpleQueue() for a in range(size) for b in range(size)}
    return [Played(rank, size, post) for rank in range(size)]


def together(
    ranks: list[Played], action: Callable[[int], object]
) -> list[tuple[float, float, int]]:
    """Each rank's `play`. They take turns on one core."""
    core = Lock()
    with ThreadPoolExecutor(len(ranks)) as pool:
        return list(pool.map(lambda rank: rank.play(action, core), ranks))
