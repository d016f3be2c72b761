"""Prints what an iteration of a job's primaries, and of its image, would cost on many ranks.

Usage, on one rank: iteration_model.py JOB.toml RANKS...

Tasks are timed on this core at the job's real sizes, and dealt by the program's own partition. The
network's two numbers are assumed, and so is memory for every rank's share.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from benchmarks.iteration_probe import chain_of
from benchmarks.timing import fastest
from mpiseis import api
from mpiseis.chain.run import Chain
from mpiseis.common import runtime
from mpiseis.epsi.series import Linearized, Series
from mpiseis.epsi.setup import padded_axis
from mpiseis.helmholtz.solver import padded_width
from mpiseis.imaging.frequency.draws import draw_tasks
from mpiseis.imaging.frequency.engine import Engine, System
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.optim.space import Space
from mpiseis.parallel import blocks
from mpiseis.parallel.transpose import swap
from mpiseis.transforms.fourier import BandTransform

LATENCY_S, BYTES_PER_S = 2e-6, 10e9  # of a current cluster's interconnect, for each rank
SUMS = 20  # of single numbers in an iteration: norms, the projection and the signals
TIMED_SHOTS, DRAWS = 32, (1, 2)
SELF = MPI.COMM_SELF


class Cost(NamedTuple):
    """Seconds of the busiest rank's tasks, of what they must wait for, and of messages.

    `busiest` is the most that one rank does of the first two, and `sent` its bytes.
    """

    work: float
    serial: float
    messages: float
    busiest: float
    sent: float


def meeting_s(ranks: int) -> float:
    """A barrier and a small reduction."""
    return 3 * math.log2(ranks) * LATENCY_S


def primaries_model(chain: Chain) -> Callable[[int], Cost]:
    """Two products at each frequency; for each shot four transforms, and the solver's updates."""
    geometry, store = chain.preparation.geometry, chain.preparation.shots.store
    spread, time = geometry.spread(), padded_axis(chain.preparation.time)
    (stations, width), space, rng = spread.shape, Space(SELF, store), np.random.default_rng(0)
    fourier = BandTransform((TIMED_SHOTS, width), time, chain.band, SELF, store)
    series = Series(spread, np.zeros(spread.shape, bool), 0)
    matrix = rng.standard_normal((stations, 2 * width), "f4").view("c8")
    x, y = rng.standard_normal((2, TIMED_SHOTS, width, time.samples), "f4")

    def at_a_frequency() -> None:
        Linearized(series, (series.downgoing(1, matrix),)).forward(matrix)
        Linearized(series, (series.downgoing(1, matrix),)).adjoint(matrix)

    def for_some_shots() -> None:
        descent = fourier.to_time(fourier.to_frequency(lambda shots: x[shots] - y[shots]))
        direction = space.combined(x, 1, descent)
        space.project(direction, 0.1 * x.size, out=direction)
        space.combined(direction, -1, x, out=direction)
        change = fourier.to_time(fourier.to_frequency(direction))
        space.distance(y, space.combined(y, 1, change, out=change))
        space.dot(descent, direction), space.norm1(space.combined(x, 1, direction, out=descent))

    def pairs() -> None:
        for _ in range(100):
            swap(np.ascontiguousarray(matrix[:2, :2]), np.empty((2, 2), "c8"), 0, 0, SELF)

    with store.recycling():
        timed = fastest({"frequency": at_a_frequency, "shots": for_some_shots, "pairs": pairs}, 5)

    def cost(ranks: int) -> Cost:
        planes, shots = (blocks(count, ranks)[0].stop for count in (len(fourier.hz), stations))
        work = planes * timed["frequency"] + shots * timed["shots"] / TIMED_SHOTS
        there, back = shots * (len(fourier.hz) - planes), planes * (stations - shots)
        sent = 2 * 8 * width * (there + back)
        rounds = 4 * math.ceil(shots / store.stretch(8 * width * len(fourier.hz)))
        messages = sent / BYTES_PER_S + (rounds + SUMS) * meeting_s(ranks)
        messages += rounds * (ranks - 1) * (timed["pairs"] / 100 + 2 * LATENCY_S)
        return Cost(work, 0, messages, work, sent)

    return cost


def task_seconds(engine: Engine, frequency: int, widths: list[int], potentials) -> dict:
    """To factorize, to move an image there and back, and for Born plus adjoint at each width."""
    system = System(0, frequency)
    level, wave = engine.level(system), engine.wave(system)
    potential = np.full(level.mesh.grid.shape, 1e-5, "c8")

    def there_and_back(field):
        data = wave.born(potential, field, level.receivers, engine.work)
        wave.born_adjoint(data, [field], level.receivers, engine.work)

    sources = (np.ones((level.areal.across.shape[1], width)) for width in widths)
    rivals = {s.shape[1]: partial(there_and_back, wave.radiate((level.areal, s))) for s in sources}
    rivals["factor"] = partial(engine.wave, system)
    rivals["move"] = lambda: level.add_adjoint(level.onto_mesh(potentials), potentials)
    return fastest(rivals, 2)


def image_model(chain: Chain) -> Callable[[int], Cost]:
    """A draw is a factorization, a background, a prediction, and two solves for each iteration."""
    scene, sampler, engine = chain.scene, chain.sampler, Engine(chain.scene, math.inf)
    potentials, maps = np.zeros((2, *scene.grid.shape), "f4"), ITERATIONS_PER_DRAW + 0.5
    widths = [padded_width(1), padded_width(max(sampler.experiments.values()))]
    sizes, firsts = np.unique(engine.nodes, return_index=True)
    timed = {
        size: task_seconds(engine, int(first), widths, potentials)
        for size, first in zip(sizes, firsts, strict=True)
    }
    spaces = {planes: scene.image_space(planes == 2, SELF) for planes in (1, 2)}
    transforms = fastest(
        {n: lambda s=s: s.potentials_adjoint(s.potentials(s.zeros())) for n, s in spaces.items()}, 3
    )
    encoded = sum(
        16 * sampler.frequencies * count * len(scene.windows[window].receivers)
        for window, count in sampler.experiments.items()
    )

    def draw(number: int, ranks: int) -> np.ndarray:
        frequencies, busy, moved = sampler.frequencies_of(number), np.zeros(ranks), set()
        for task in draw_tasks(
            engine.nodes, frequencies, sampler.edges, sampler.experiments, ranks
        ):
            seconds = timed[size := engine.nodes[frequencies[task.place]]]
            solving = np.interp(padded_width(task.columns), widths, [seconds[w] for w in widths])
            busy[task.rank] += seconds["factor"] + (ITERATIONS_PER_DRAW + 1) * solving
            busy[task.rank] += (
                maps * seconds["move"] * ((task.rank, task.window, size) not in moved)
            )
            moved.add((task.rank, task.window, size))
        return busy

    def cost(ranks: int) -> Cost:
        busy = np.array([draw(number, ranks) for number in DRAWS])
        planes = [transforms[2]] if ranks == 1 else [transforms[1], transforms[2] - transforms[1]]
        serial = maps * np.pad(planes, (0, ranks - len(planes)))
        sent = (2 * maps * potentials.nbytes + encoded) * (ranks > 1)
        messages = 2 * sent / BYTES_PER_S + ITERATIONS_PER_DRAW * SUMS * meeting_s(ranks)
        whole = busy.max(axis=1).mean(), serial.max(), messages, (busy.mean(axis=0) + serial).max()
        return Cost(*(float(part / ITERATIONS_PER_DRAW) for part in (*whole, sent)))

    return cost


def main() -> None:
    runtime.keep_freed_memory()
    chain, counts = chain_of(Path(sys.argv[1]), SELF, api.Monitor()), list(map(int, sys.argv[2:]))
    models = {"primaries": primaries_model(chain), "image": image_model(chain)}
    print(json.dumps({step: [f(n)._asdict() for n in counts] for step, f in models.items()}))


if __name__ == "__main__":
    main()
