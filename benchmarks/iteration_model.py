"""Prints what an iteration of a job's primaries, and of its image, would cost on many ranks.

Usage, on one rank: iteration_model.py JOB.toml RANKS...

Tasks are timed on this core at the job's real sizes, and dealt by the program's own partition. The
network's two numbers are assumed, and so is memory for every rank's share.
"""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from mpi4py import MPI

from benchmarks.image_model import image_model
from benchmarks.iteration_probe import chain_of
from benchmarks.network import BYTES_PER_S, LATENCY_S, SUMS, Cost, meeting_s
from benchmarks.timing import fastest
from mpiseis import api
from mpiseis.chain.run import Chain
from mpiseis.common import runtime
from mpiseis.epsi.series import Linearized, Series
from mpiseis.epsi.setup import padded_axis
from mpiseis.optim.space import Space
from mpiseis.parallel import blocks
from mpiseis.parallel.transpose import swap
from mpiseis.transforms.fourier import BandTransform

TIMED_SHOTS, SELF = 32, MPI.COMM_SELF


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


def main() -> None:
    runtime.keep_freed_memory()
    chain, counts = chain_of(Path(sys.argv[1]), SELF, api.Monitor()), list(map(int, sys.argv[2:]))
    models = {"primaries": map(primaries_model(chain), counts), "image": image_model(chain, counts)}
    print(json.dumps({step: [cost._asdict() for cost in costs] for step, costs in models.items()}))


if __name__ == "__main__":
    main()
