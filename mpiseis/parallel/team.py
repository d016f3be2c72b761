"""A few ranks that share one task."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from mpiseis.parallel.collectives import Comm
from mpiseis.survey import Array


@dataclass(frozen=True)
class Team:
    """Consecutive `ranks`, this one among them, as members numbered from 0.

    Teams change with every draw, so they pass messages in the job's communicator rather than split
    it. A team of one passes none.
    """

    comm: Comm = field(compare=False)
    ranks: range

    @property
    def size(self) -> int:
        return len(self.ranks)

    @property
    def member(self) -> int:
        return self.ranks.index(self.comm.rank)

    def send(self, array: Array, member: int) -> None:
        self.comm.Send(np.ascontiguousarray(array), self.ranks[member])

    def receive(self, shape: tuple[int, ...], dtype: DTypeLike, member: int) -> Array:
        self.comm.Recv(array := np.empty(shape, dtype), self.ranks[member])
        return array

    def summed(self, array: Array) -> Array:
        """On member 0, the sum of all members' arrays; on the others, zeros."""
        if self.member:
            self.send(array, 0)
            return np.zeros_like(array)
        return sum((self.receive(array.shape, array.dtype, m) for m in range(1, self.size)), array)

    def spread(self, array: Array) -> Array:
        """Member 0's array on every member. The others give one of its shape and type."""
        if self.member:
            return self.receive(array.shape, array.dtype, 0)
        for member in range(1, self.size):
            self.send(array, member)
        return array
