"""Ranks that threads play, so that one process can test a team of any size."""

from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from threading import Lock


class Played:
    """A communicator for messages between pairs. Its ranks run one at a time."""

    def __init__(self, rank, size, post, turn):
        self.rank, self.size, self._post, self._turn = rank, size, post, turn

    def Send(self, array, rank):
        self._post[self.rank, rank].put(array.copy())

    def Recv(self, array, rank):
        self._turn.release()
        array[...] = self._post[rank, self.rank].get()
        self._turn.acquire()


def on_played_ranks(size, action):
    """What the action returns on each rank's communicator."""
    post, turn = {(a, b): SimpleQueue() for a in range(size) for b in range(size)}, Lock()

    def play(rank):
        with turn:
            return action(Played(rank, size, post, turn))

    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(play, range(size)))
