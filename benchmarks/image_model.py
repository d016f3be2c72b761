"""What an iteration of imaging would cost on many ranks, from the program's own tasks.

Each kind of task is run here by the program's `Experiment`, with its team played by threads. Its
cost is the time at which the team's last member would finish.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.network import BYTES_PER_S, SUMS, Cost, Played, meeting_s, played, together
from benchmarks.timing import fastest
from mpiseis.chain.run import Chain
from mpiseis.imaging.frequency.engine import Engine, System
from mpiseis.imaging.frequency.experiment import Experiment
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.frequency.tasks import Dealer
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.optim.space import Space
from mpiseis.parallel.team import Team
from mpiseis.survey import Line, Wavelet

DRAWS, ROUNDS = range(1, 9), 3
MAPS = ITERATIONS_PER_DRAW + 0.5  # there and back in a draw: its first prediction goes one way


class Bench:
    """A job's imaging without its data, whose values do not change the cost."""

    def __init__(self, chain: Chain) -> None:
        self.scene, self.sampler = scene, _ = chain.scene, chain.sampler
        self.window = len(scene.windows) // 2
        self.potentials = np.full((2, *scene.grid.shape), 1e-9, "f4")
        width = scene.geometry.spread().width
        nothing = np.zeros((0, width, scene.time.samples), "f4")
        self._line = Line(scene.geometry, scene.time, slice(0, 0), nothing)
        self.engine = Engine(scene, math.inf)
        spike = Wavelet(scene.time.times[:3], np.array([0, scene.scale / scene.time.interval, 0]))
        self._source = Source.of(Start(spike, True, spike.time, False, None), self.engine.hz, scene)

    def _observed(self, comm: Played) -> Observations:
        engine = Engine(self.scene, math.inf)
        return Observations(
            self._line, None, True, self.scene, engine, np.ones(len(engine.hz)), comm
        )

    def task(self, frequency: int, members: int) -> Callable[[], np.ndarray]:
        """Gives (stage, member, what `Played.play` counts) for a draw of this one task."""
        ranks, draw = played(members), self.sampler.draw(0, np.array([frequency]))
        draw = replace(draw, encodings={self.window: draw.encodings[self.window]})
        observed, tried = [self._observed(comm) for comm in ranks], {}

        def first(rank: int) -> None:
            tried[rank] = Experiment(observed[rank], draw, self._source, apart=False)
            there(rank)

        def there(rank: int) -> None:
            tried[rank].weighted(tried[rank].born(self.potentials))

        def back(rank: int) -> None:
            tried[rank].born_adjoint(tried[rank].weighted(tried[rank].data + 1), 2)

        def run() -> np.ndarray:
            counted = np.array([together(ranks, stage) for stage in (first, there, back)])
            tried.clear()
            for each in observed:
                each.engine.hold([], [])
            return counted

        return run

    def moving_s(self, frequency: int) -> float:
        """An image onto a mesh and back, which a rank does once for all its tasks on that mesh."""
        level = self.engine.level(System(self.window, frequency, Team(Played(0, 1), range(1))))
        there_and_back = lambda: level.add_adjoint(level.onto_mesh(self.potentials), scratch)  # noqa: E731
        scratch = self.potentials.copy()
        return fastest({"": there_and_back}, ROUNDS)[""]

    def drawing_s(self, ranks: int) -> float:
        """What every rank does to set up a draw, timed on one that has no task."""
        observed = self._observed(Played(ranks, ranks))
        draw = lambda: Experiment(observed, self.sampler.draw(1), self._source, False)  # noqa: E731
        return fastest({"": draw}, ROUNDS)[""]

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


def task_costs(bench: Bench, frequency: int, teams: set[int]) -> dict[int, np.ndarray]:
    """For each size of team: a draw's seconds, and (member, [seconds of work, bytes sent])."""
    runs = {members: bench.task(frequency, members) for members in sorted(teams)}
    rounds = [{members: run() for members, run in runs.items()} for _ in range(ROUNDS)]
    stages, costs = np.array([1, ITERATIONS_PER_DRAW, ITERATIONS_PER_DRAW]), {}
    for members in teams:  # the sizes took turns, so that a busy spell slowed all alike
        counted = np.array([each[members] for each in rounds])
        seconds = stages @ counted[..., 0].max(axis=2).min(axis=0)
        costs[members] = seconds, np.tensordot(stages, counted[..., 1:].min(axis=0), 1)
    return costs


def image_model(chain: Chain, counts: list[int]) -> list[Cost]:
    bench = Bench(chain)
    scene, sampler, engine = bench.scene, bench.sampler, bench.engine
    first_of = engine.nodes.searchsorted(engine.nodes)  # the frequency that stands for each mesh
    dealt, teams = defaultdict(list), defaultdict(set)
    for ranks in counts:
        for number in DRAWS:
            drawn, dealer = (
                sampler.frequencies_of(number),
                Dealer(engine.shapes, sampler.edges, ranks, True),
            )
            tasks = [
                (t, int(first_of[drawn[t.place]])) for t in dealer.tasks(drawn, sampler.experiments)
            ]
            dealt[ranks].append(tasks)
            for task, mesh in tasks:
                teams[mesh].add(len(task.ranks))
    timed = {mesh: task_costs(bench, mesh, sizes) for mesh, sizes in teams.items()}
    moving = {mesh: MAPS * bench.moving_s(mesh) for mesh in teams}
    encoded = sum(
        16 * sampler.frequencies * count * len(scene.windows[window].receivers)
        for window, count in sampler.experiments.items()
    )

    def of_draw(tasks: list, ranks: int) -> np.ndarray:
        """(rank, [seconds until it is done, seconds of work, bytes sent])."""
        sums, moved = np.zeros((ranks, 3)), set()
        for task, mesh in tasks:
            seconds, members = timed[mesh][len(task.ranks)]
            sums[task.ranks, 0] += seconds
            sums[task.ranks, 1:] += members
            sums[task.ranks, :2] -= moving[mesh] * ((task.ranks, task.window, mesh) in moved)
            moved.add((task.ranks, task.window, mesh))
        return sums

    def cost(ranks: int) -> Cost:
        sums = np.array([of_draw(tasks, ranks) for tasks in dealt[ranks]])
        work, busiest, in_teams = sums[..., 0].max(axis=1).mean(), *sums[..., 1:].mean(0).max(0)
        serial = MAPS * bench.unknowns_s(ranks) + bench.drawing_s(ranks)
        sent = (2 * MAPS * bench.potentials.nbytes + encoded) * (ranks > 1)
        messages = 2 * sent / BYTES_PER_S + ITERATIONS_PER_DRAW * SUMS * meeting_s(ranks)
        whole = work, serial, messages, busiest + serial, sent + in_teams
        return Cost(*(float(part / ITERATIONS_PER_DRAW) for part in whole))

    return [cost(ranks) for ranks in counts]
