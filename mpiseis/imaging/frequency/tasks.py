"""Who solves which of a draw's Helmholtz systems.

A task is one window at one frequency, and tasks are dealt by cost. A rank factorizes its own
systems, and makes again for every pass those that it cannot hold. With more ranks than tasks, each
task gets a team of consecutive ranks, whose members hold one strip each of factor and wavefields.
"""

import heapq
from dataclasses import dataclass
from itertools import accumulate, product

import numpy as np

from mpiseis.parallel import balance
from mpiseis.survey import Array
from mpiseis.wave.strips import strip_nodes

FACTORIZATION_COLUMNS = 4  # a task's fixed cost over a draw, in columns: reading and making factors


@dataclass(frozen=True)
class Task:
    """A window's `columns` experiments at the draw's frequency at `place`, and who solves them."""

    place: int
    window: int
    columns: int
    ranks: range


@dataclass(frozen=True, eq=False)
class TaskAssignment:
    """Deals tasks to `ranks`, given the (nz, nx) of a window's mesh at each frequency of the band.

    `edges` are the sampler's. Without `teams`, ranks beyond one for each task stay idle.
    """

    shapes: Array
    edges: Array
    ranks: int
    teams: bool

    def tasks(self, frequencies: Array, experiments: dict[int, int]) -> list[Task]:
        """In order of window and frequency. A rank that is in a team has no other task."""
        systems = list(product(experiments, range(len(frequencies))))
        if self.teams and self.ranks > len(systems):
            sizes = self._team_sizes([self.shapes[frequencies[p]].tolist() for _, p in systems])
            ranks = [range(end - n, end) for n, end in zip(sizes, accumulate(sizes), strict=True)]
        else:
            ranks = [range(rank, rank + 1) for rank in self._owners(frequencies, experiments)]
        return [
            Task(place, window, experiments[window], team)
            for (window, place), team in zip(systems, ranks, strict=True)
        ]

    def _owners(self, frequencies: Array, experiments: dict[int, int]) -> list[int]:
        """Balanced by cost.

        It is the parts of the band that are dealt. So a frequency that is drawn again returns to
        the rank that may still hold its factor. A part's windows are dealt one after another, so
        that all ranks gain alike from a frequency that is cheap or already factorized.
        """
        nodes = np.add.reduceat(self.shapes.prod(axis=1), self.edges[:-1]) / np.diff(self.edges)
        costs = np.outer(nodes, np.add([*experiments.values()], FACTORIZATION_COLUMNS))
        owners = np.reshape(balance(costs.ravel().tolist(), self.ranks), costs.shape).T
        return owners[:, np.searchsorted(self.edges, frequencies, "right") - 1].ravel().tolist()

    def _team_sizes(self, shapes: list[list[int]]) -> list[int]:
        """Each further rank joins the slowest team, for as long as that speeds it up."""
        sizes = [1] * len(shapes)
        slowest = sorted((-strip_nodes(shape, 1), task) for task, shape in enumerate(shapes))
        for _ in range(self.ranks - len(shapes)):
            cost, task = slowest[0]
            if (faster := strip_nodes(shapes[task], sizes[task] + 1)) >= -cost:
                break
            sizes[task] += 1
            heapq.heapreplace(slowest, (-faster, task))
        return sizes
