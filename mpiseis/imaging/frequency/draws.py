"""Random draws of frequencies and source experiments, and which ranks solve each."""

import heapq
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, product

import numpy as np

from mpiseis.common import Array, Monitor, doubt
from mpiseis.imaging.settings import ResolvedImageSettings
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.parallel.partition import GROUP_RANKS, balance, blocks
from mpiseis.wave.strips import strip_nodes

SLACK = 0.25  # of a cable's length: a window this much short of another one counts it
UNUSED_DRAWS = 2**30  # a number that no inversion reaches
GOLDEN, SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # steps round a circle that fill it most evenly
FACTORIZATION_COLUMNS = 4  # a task's fixed cost over a draw, in columns: reading and making factors


@dataclass(frozen=True, eq=False)
class Draw:
    """Indices of frequencies (the papers' Ω), and so many `experiments` in some windows, by number.

    A window's `encoding` (Σ) is (frequency, window's shot, experiment), and is made only by the
    ranks that need it. `edges` cut the band into the parts that frequencies are drawn from. In a
    simultaneous draw, the first experiment of the window `single` is one shot all the same.
    """

    frequencies: Array
    edges: Array
    experiments: dict[int, int]
    encoding: Callable[[int], Array]
    simultaneous: bool
    single: int | None = None


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws depend on the seed and their number alone, never on the ranks."""

    live: Array  # for each shot, whether it has any trace
    windows: tuple[range, ...]  # the shots of each
    band: int  # frequencies to choose from
    frequencies: int
    sources: int  # in each window
    simultaneous: bool
    seed: int = 0
    redraw: str = "both"
    even: bool = False

    @classmethod
    def choose(
        cls,
        setup: ImagingSetup,
        band: int,
        settings: ResolvedImageSettings,
        filled: bool,
        monitor: Monitor,
    ) -> "Sampler":
        """Simultaneous sources mix missing traces in as zeros, so gaps call for single shots.

        A shot lights only what lies under its cable, so a draw grows with the line.
        """
        geometry, aperture = setup.geometry, setup.aperture
        simultaneous = settings.encoding == "gaussian"
        if settings.encoding == "auto":
            simultaneous = geometry.complete and not settings.shot_strengths
        if not geometry.complete:
            _report_gaps(geometry.coverage, simultaneous, filled, monitor)
        cables = (setup.windows[0].width - 2 * aperture.metres) / aperture.cable
        sources = settings.sources * max(int(cables + SLACK), 1)
        shots = tuple(window.shots for window in setup.windows)
        sizes = band, settings.frequencies, sources
        choices = settings.seed, settings.redraw, settings.even_draws
        return cls(geometry.live, shots, *sizes, simultaneous, *choices)

    @cached_property
    def experiments(self) -> dict[int, int]:
        """In each window."""
        return {w: min(self.sources, int(self.live[s].sum())) for w, s in enumerate(self.windows)}

    @property
    def edges(self) -> Array:
        return _edges(self.band, min(self.frequencies, self.band))

    @property
    def tasks(self) -> int:
        """The Helmholtz systems of a draw."""
        return len(self.windows) * min(self.frequencies, self.band)

    def window_of(self, shot: int) -> int:
        return next(number for number, shots in enumerate(self.windows) if shot in shots)

    def frequencies_of(self, number: int) -> Array:
        """One from each equal part of the band, so that no draw leaves a wide hole."""
        if self.even:
            return self._evenly(self.edges, "frequencies", number * GOLDEN)
        return self._generator("frequencies", number).integers(self.edges[:-1], self.edges[1:])

    def sweeps(self) -> list[Array]:
        """Every frequency once, in groups that are spread and sized like draws."""
        first, ends = self.edges[:-1], self.edges[1:]
        return [(first + k)[first + k < ends] for k in range((ends - first).max())]

    def draw(self, number: int, frequencies: Array | None = None) -> Draw:
        """Each frequency has its own encoding, so that their crosstalk averages out."""
        frequencies = self.frequencies_of(number) if frequencies is None else frequencies
        encoding = partial(self._encoding, number, len(frequencies))
        return Draw(frequencies, self.edges, self.experiments, encoding, self.simultaneous)

    def _encoding(self, number: int, frequencies: int, window: int) -> Array:
        rng, count = self._generator("sources", number, window), self.experiments[window]
        shots = np.flatnonzero(self.live[self.windows[window]])
        shape = frequencies, len(self.windows[window]), count
        if self.simultaneous:
            return rng.standard_normal(shape, "f4")
        encoding, parts = np.zeros(shape, "f4"), _edges(len(shots), count)
        for position, matrix in enumerate(encoding):
            if self.even:
                chosen = self._evenly(parts, "sources", number * SILVER, position * GOLDEN)
            else:
                chosen = rng.integers(parts[:-1], parts[1:])
            matrix[shots[chosen], range(count)] = 1
        return encoding

    def of_shots(self, frequencies: Array, shots: Array) -> Draw:
        """Not at random: these shots at these frequencies."""

        def encoding(window: int) -> Array:
            own = np.array(self.windows[window])
            chosen = own[:, None] == shots[np.isin(shots, own)]
            return np.repeat(chosen[None].astype("f4"), len(frequencies), 0)

        counts = Counter(sorted(map(self.window_of, shots.tolist())))
        return Draw(frequencies, self.edges, dict(counts), encoding, False)

    def with_shot(self, draw: Draw, shot: int) -> Draw:
        """A draw with one chosen shot in place of the first experiment of its window."""
        single = self.window_of(shot)

        def encoding(window: int) -> Array:
            weights = draw.encoding(window)
            if window == single:
                weights[:, :, 0] = np.array(self.windows[window]) == shot
            return weights

        return replace(draw, encoding=encoding, single=single)

    def _evenly(self, edges: Array, what: str, turns: float, more: float = 0.0) -> Array:
        """One from each part, so many `turns` round it from a random start."""
        turns = more + turns if self.redraw in ("both", what) else more
        shares = (self._generator(what, 0).random(len(edges) - 1) + turns) % 1
        return edges[:-1] + (shares * np.diff(edges)).astype(int)

    def _generator(self, what: str, number: int, window: int = 0) -> np.random.Generator:
        number = number if self.redraw in ("both", what) else 0
        return np.random.default_rng([self.seed, what == "sources", number, window])


def _report_gaps(coverage: float, simultaneous: bool, filled: bool, monitor: Monitor) -> None:
    text = f"{1 - coverage:.1%} of the traces are missing"
    if coverage == 1:
        text = "The spread moves with the shot"
    if simultaneous:
        mixed = "an estimate of unrecorded traces" if filled else "unrecorded traces as zeros"
        text += f", and simultaneous sources mix in {mixed}."
        monitor.report(doubt("encoded-gaps", text, 'Prefer image.encoding = "auto".'))
        return
    text += ", so the inversion uses subsets of shots, and fits only recorded traces"
    if coverage < 1 and filled:
        text += ". An estimate of the missing ones is added to the areal source"
    elif coverage < 1:
        text += ". The areal source lacks the missing ones"
    monitor.note(f"{text}.")


def _edges(count: int, parts: int) -> Array:
    return np.arange(parts + 1) * count // parts


def stretches_of(windows: int, ranks: int) -> list[slice]:
    """The windows of each group of ranks."""
    return blocks(windows, int(np.clip(ranks // GROUP_RANKS, 1, windows)))


@dataclass(frozen=True)
class Task:
    """A window's `columns` experiments at the draw's frequency in `position`, and who solves it."""

    position: int
    window: int
    columns: int
    ranks: range


@dataclass(frozen=True, eq=False)
class TaskAssignment:
    """Assigns tasks to `ranks` by cost, from a window's (nz, nx) `shapes` at each frequency.

    With more ranks than tasks, each task gets a team of consecutive ranks, which hold a strip each
    of factor and wavefields; without `teams`, spare ranks stay idle. `edges` are the sampler's.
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
            Task(position, window, experiments[window], team)
            for (window, position), team in zip(systems, ranks, strict=True)
        ]

    def _owners(self, frequencies: Array, experiments: dict[int, int]) -> list[int]:
        """A group of ranks takes a stretch of windows, and its tasks are balanced by cost.

        It is the parts of the band that are assigned, so a frequency that is drawn again returns to
        the rank that may still hold its factor. A part's windows go to the ranks in turn, so
        that all ranks gain alike from a frequency that is cheap or already factorized.
        """
        nodes = np.add.reduceat(self.shapes.prod(axis=1), self.edges[:-1]) / np.diff(self.edges)
        costs = np.outer(nodes, np.add([*experiments.values()], FACTORIZATION_COLUMNS))
        owners, windows = np.empty(costs.shape[::-1], int), len(experiments)
        for stretch in stretches_of(windows, self.ranks):
            first = round(self.ranks * stretch.start / windows)
            stop = round(self.ranks * stretch.stop / windows)
            members = balance(costs[:, stretch].ravel().tolist(), stop - first)
            owners[stretch] = first + np.reshape(members, (len(nodes), -1)).T
        return owners[:, np.searchsorted(self.edges, frequencies, "right") - 1].ravel().tolist()

    def _team_sizes(self, shapes: list[list[int]]) -> list[int]:
        """Each further rank joins the slowest team, for as long as that speeds it up."""
        sizes = [1] * len(shapes)
        slowest = sorted((-strip_nodes(shape, 1), task) for task, shape in enumerate(shapes))
        for _ in range(self.ranks - len(shapes)):
            cost, task = slowest[0]
            faster = strip_nodes(shapes[task], sizes[task] + 1)
            if faster >= -cost:
                break
            sizes[task] += 1
            heapq.heapreplace(slowest, (-faster, task))
        return sizes
