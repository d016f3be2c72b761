"""Random draws of frequencies and source experiments, and their partition over ranks."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.parallel import balance, blocks
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Geometry

FACTORIZATION_COLUMNS = 4  # a task's fixed cost over a draw, in columns: reading and making factors


@dataclass(frozen=True, eq=False)
class Draw:
    """Indices of frequencies (the papers' Ω), and for each a (shot, experiment) encoding (Σ).

    `edges` cut the band into the parts that frequencies are drawn from. In a simultaneous draw,
    the first `single` experiments are single shots all the same.
    """

    frequencies: Array
    edges: Array
    encoding: Array
    simultaneous: bool
    single: int = 0

    def with_shot(self, shot: int) -> "Draw":
        """With one chosen shot in place of the first experiment."""
        encoding = self.encoding.copy()
        encoding[:, :, 0] = np.arange(encoding.shape[1]) == shot
        return replace(self, encoding=encoding, single=1)


@dataclass(frozen=True)
class Sampler:
    """Draws depend on the seed and their number alone, never on the ranks."""

    live: tuple[bool, ...]  # for each shot, whether it has any trace
    band: int  # frequencies to choose from
    frequencies: int
    sources: int
    simultaneous: bool
    seed: int = 0
    redraw: str = "both"

    @classmethod
    def choose(
        cls, geometry: Geometry, band: int, settings: ImageSettings, filled: bool, monitor: Monitor
    ) -> "Sampler":
        """Simultaneous sources mix missing traces in as zeros, so gaps call for single shots."""
        single = settings.shot_strengths or not geometry.complete
        simultaneous = settings.encoding == "gaussian" or (
            settings.encoding == "auto" and not single
        )
        missing = f"{1 - geometry.recorded.mean():.1%} of the traces are missing"
        if not geometry.complete and not simultaneous:
            source = (
                "EPSI's estimate of them joins the areal source"
                if filled
                else "the areal source lacks them"
            )
            monitor.note(
                f"{missing}, so draws take subsets of shots and fit recorded traces only; {source}."
            )
        elif not geometry.complete:
            mixed = "EPSI's estimate of them" if filled else "them as zeros"
            monitor.warn(
                f"{missing}, and simultaneous sources mix in {mixed}. "
                'Prefer image.encoding = "auto".'
            )
        sizes = settings.frequencies, settings.sources
        return cls(live_shots(geometry), band, *sizes, simultaneous, settings.seed, settings.redraw)

    @property
    def experiments(self) -> int:
        return min(self.sources, sum(self.live))

    @property
    def edges(self) -> Array:
        return _edges(self.band, min(self.frequencies, self.band))

    def frequencies_of(self, number: int) -> Array:
        """One from each equal part of the band, so that no draw leaves a wide hole."""
        return self._generator("frequencies", number).integers(self.edges[:-1], self.edges[1:])

    def sweeps(self) -> list[Array]:
        """Every frequency once, in groups that are spread and sized like draws."""
        first, ends = self.edges[:-1], self.edges[1:]
        return [(first + k)[first + k < ends] for k in range((ends - first).max())]

    def draw(self, number: int, frequencies: Array | None = None) -> Draw:
        """Each frequency has its own encoding, so that their crosstalk averages out."""
        frequencies = self.frequencies_of(number) if frequencies is None else frequencies
        rng, shots = self._generator("sources", number), np.flatnonzero(self.live)
        shape = len(frequencies), len(self.live), self.experiments
        if self.simultaneous:
            return Draw(frequencies, self.edges, rng.standard_normal(shape, "f4"), True)
        encoding, parts = np.zeros(shape, "f4"), _edges(len(shots), shape[2])
        for matrix in encoding:
            matrix[shots[rng.integers(parts[:-1], parts[1:])], range(shape[2])] = 1
        return Draw(frequencies, self.edges, encoding, False)

    def of_shots(self, frequencies: Array, shots: Array) -> Draw:
        """Not at random: these shots at these frequencies."""
        encoding = np.arange(len(self.live))[:, None] == shots
        return Draw(
            frequencies,
            self.edges,
            np.repeat(encoding[None].astype("f4"), len(frequencies), 0),
            False,
        )

    def _generator(self, what: str, number: int) -> np.random.Generator:
        fresh = self.redraw in ("both", what)
        return np.random.default_rng([self.seed, what == "sources", number * fresh])


def live_shots(geometry: Geometry) -> tuple[bool, ...]:
    return tuple(geometry.recorded.any(axis=1))


def _edges(count: int, parts: int) -> Array:
    return np.arange(parts + 1) * count // parts


@dataclass(frozen=True)
class Task:
    """Some experiments of the draw's frequency at `place`, and the rank that solves them."""

    place: int
    experiments: slice
    rank: int


def partition(nodes: Array, experiments: int, ranks: int) -> list[Task]:
    """Tasks balanced by cost. A frequency dearer than one rank's share is cut into batches."""
    batches = np.clip(np.ceil(nodes * ranks / nodes.sum() - 0.25), 1, experiments).astype(int)
    pieces = [
        (place, part) for place, count in enumerate(batches) for part in blocks(experiments, count)
    ]
    costs = [
        float(nodes[place] * (part.stop - part.start + FACTORIZATION_COLUMNS))
        for place, part in pieces
    ]
    return [Task(*piece, rank) for piece, rank in zip(pieces, balance(costs, ranks), strict=True)]


def draw_tasks(
    nodes: Array, frequencies: Array, edges: Array, experiments: int, ranks: int
) -> list[Task]:
    """The tasks of a draw, given the unknowns of every frequency in the band.

    It is the parts of the band that are partitioned. So a frequency that is drawn again returns to
    the rank that may still hold its factor.
    """
    by_part = partition(np.add.reduceat(nodes, edges[:-1]) / np.diff(edges), experiments, ranks)
    parts = np.searchsorted(edges, frequencies, "right") - 1
    return [
        replace(task, place=place)
        for place, part in enumerate(parts)
        for task in by_part
        if task.place == part
    ]
