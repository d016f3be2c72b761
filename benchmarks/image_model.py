"""What an iteration of imaging would cost on many ranks, from the program's own tasks.

Each kind of task is run here by the program's `Experiment`, with its team played by threads. Its
cost is the time at which the team's last member would finish.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.network import BYTES_PER_S, SUMS, Cost, Played, meeting_s, played, together
from benchmarks.timing import fastest
from mpiseis.chain.run import Chain
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.experiment import Experiment
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.frequency.tasks import Dealer
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.optim.space import Space
from mpiseis.survey import Line, Wavelet

DRAWS, ROUNDS = 15, 3  # those of a default run; of timing, of which the best counts
# How often a draw has each stage, after which all ranks meet: factorizing with the first
# prediction, a further prediction, and a gradient.
STAGES = np.array([1, ITERATIONS_PER_DRAW, ITERATIONS_PER_DRAW])
MAPS = STAGES.sum() / 2  # of the image, there and back


class Timed(NamedTuple):
    """A task's stages: when its team has `finished`, and each member's `work` and bytes `sent`."""

    finished: np.ndarray
    work: np.ndarray
    sent: np.ndarray


class Bench:
    """A job's imaging without its data, whose values do not change the cost."""

    def __init__(self, chain: Chain) -> None:
        scene = chain.scene
        self.scene, self.sampler, self.engine = scene, chain.sampler, Engine(scene, math.inf)
        self.potentials = np.full((2, *scene.grid.shape), 1e-9, "f4")
        self._window = len(scene.windows) // 2
        nothing = np.zeros((0, scene.geometry.spread().width, scene.time.samples), "f4")
        self._line = Line(scene.geometry, scene.time, slice(0, 0), nothing)
        spike = Wavelet(scene.time.times[:3], np.array([0, scene.scale / scene.time.interval, 0]))
        self._source = Source.of(Start(spike, True, spike.time, False, None), self.engine.hz, scene)

    def _observed(self, comm: Played) -> Observations:
        engine, weights = Engine(self.scene, math.inf), np.ones(len(self.engine.hz))
        return Observations(self._line, None, True, self.scene, engine, weights, comm)

    def task(self, frequency: int, members: int) -> Callable[[], Timed]:
        """Runs a draw of this one task, on ranks that have its window's mesh and nothing else."""
        ranks, draw = played(members), self.sampler.draw(0, np.array([frequency]))
        draw = replace(draw, encodings={self._window: draw.encodings[self._window]})
        observed, tried = [self._observed(comm) for comm in ranks], {}

        def first(rank: int) -> None:
            tried[rank] = Experiment(observed[rank], draw, self._source, apart=False)
            there(rank)

        def there(rank: int) -> None:
            tried[rank].weighted(tried[rank].born(self.potentials))

        def back(rank: int) -> None:
            tried[rank].born_adjoint(tried[rank].weighted(tried[rank].data + 1), 2)

        def run() -> Timed:
            for each in observed:
                each.engine.whole_level(self._window, frequency)
                each.engine._strip.cache_clear()
            counted = np.array([together(ranks, stage) for stage in (first, there, back)])
            tried.clear()
            for each in observed:
                each.engine.hold([], [])
            finished, work, sent = np.moveaxis(counted, -1, 0)
            return Timed(finished.max(axis=1), work, sent)

        return run

    def mesh_s(self, frequency: int) -> dict[str, float]:
        """To `make` a window's mesh, and to `move` an image onto it or back."""
        level, image = self.engine.whole_level(self._window, frequency), self.potentials.copy()
        engines = iter([Engine(self.scene, math.inf) for _ in range(ROUNDS)])
        rivals = {
            "make": lambda: next(engines).whole_level(self._window, frequency),
            "move": lambda: level.add_adjoint(level.onto_mesh(self.potentials), image),
        }
        seconds = fastest(rivals, ROUNDS)
        return seconds | {"move": seconds["move"] / 2}

    def drawing_s(self, ranks: int) -> float:
        """What every rank does to set up a draw, timed on one that has no task."""
        observed = self._observed(Played(ranks, ranks))

        def draw() -> None:
            Experiment(observed, self.sampler.draw(1), self._source, apart=False)

        return fastest({"draw": draw}, ROUNDS)["draw"]

    def unknowns_s(self, ranks: int) -> float:
        """An iteration's transforms and vector sums, on the slower of the first two ranks."""

        def iteration(image, space, x):
            descent = image.potentials_adjoint(image.potentials(x))
            direction = space.project(space.combined(x, 1, descent), 0.1 * x.size)
            space.dot(descent, direction), space.norm1(space.combined(x, 1, direction))

        rivals = {}
        for comm in (Played(rank, ranks) for rank in range(min(ranks, 2))):
            image = self.scene.image_space(True, comm)
            x = np.random.default_rng(0).random(image.zeros().shape).astype("c8")
            rivals[comm.rank] = partial(iteration, image, Space(comm), x)
        return max(fastest(rivals, ROUNDS).values())


def best_of(runs: dict[int, Callable[[], Timed]]) -> dict[int, Timed]:
    """The sizes of team take turns, so that a busy spell slows all alike."""
    rounds = [{members: run() for members, run in runs.items()} for _ in range(ROUNDS)]
    parts = {members: zip(*(each[members] for each in rounds), strict=True) for members in runs}
    return {members: Timed(*(np.min(p, axis=0) for p in part)) for members, part in parts.items()}


def image_model(chain: Chain, counts: list[int]) -> list[Cost]:
    """The mean over a run's iterations, for each of these counts of ranks."""
    bench = Bench(chain)
    scene, sampler, engine = bench.scene, bench.sampler, bench.engine
    mesh_of = engine.nodes.searchsorted(engine.nodes)  # the first frequency on the same mesh
    dealt, teams = defaultdict(list), defaultdict(set)
    for ranks in counts:
        dealer = Dealer(engine.shapes, sampler.edges, ranks, True)
        for drawn in map(sampler.frequencies_of, range(DRAWS)):
            tasks = dealer.tasks(drawn, sampler.experiments)
            dealt[ranks].append([(task, int(mesh_of[drawn[task.place]])) for task in tasks])
            for task, mesh in dealt[ranks][-1]:
                teams[mesh].add(len(task.ranks))
    timed = {m: best_of({n: bench.task(m, n) for n in sizes}) for m, sizes in teams.items()}
    meshes = {mesh: bench.mesh_s(mesh) for mesh in teams}
    encoded = sum(
        16 * sampler.frequencies * count * len(scene.windows[window].receivers)
        for window, count in sampler.experiments.items()
    )

    def of_draw(tasks: list, ranks: int) -> Timed:
        """By (stage, rank). A rank moves an image once for all its tasks on one mesh."""
        sums, moved = Timed(*np.zeros((3, len(STAGES), ranks))), set()
        for task, mesh in tasks:
            own, key = timed[mesh][len(task.ranks)], (task.ranks, task.window, mesh)
            spared = meshes[mesh]["move"] * (key in moved)
            sums.finished[:, task.ranks] += own.finished[:, None] - spared
            sums.work[:, task.ranks] += own.work - spared
            sums.sent[:, task.ranks] += own.sent
            moved.add(key)
        return sums

    def making_s(ranks: int) -> float:
        """The most that a rank spends on its meshes in the whole run."""
        seconds, every = np.zeros(ranks), (each for tasks in dealt[ranks] for each in tasks)
        for rank, _, mesh in {(r, t.window, mesh) for t, mesh in every for r in t.ranks}:
            seconds[rank] += meshes[mesh]["make"]
        return seconds.max()

    def cost(ranks: int) -> Cost:
        draws = [of_draw(tasks, ranks) for tasks in dealt[ranks]]
        work = np.mean([STAGES @ draw.finished.max(axis=1) for draw in draws])
        work += making_s(ranks) / DRAWS
        busiest = np.mean([STAGES @ draw.work for draw in draws], axis=0).max()
        in_teams = np.mean([STAGES @ draw.sent for draw in draws], axis=0).max()
        # Ranks in teams go through the draws twice, since they look ahead for their meshes.
        serial = MAPS * bench.unknowns_s(ranks) + bench.drawing_s(ranks) * (
            1 + (ranks > sampler.tasks)
        )
        sent = (2 * MAPS * bench.potentials.nbytes + encoded) * (ranks > 1)
        messages = 2 * sent / BYTES_PER_S + ITERATIONS_PER_DRAW * SUMS * meeting_s(ranks)
        whole = work, serial, messages, busiest + serial, sent + in_teams
        return Cost(*(float(part / ITERATIONS_PER_DRAW) for part in whole))

    return [cost(ranks) for ranks in counts]
