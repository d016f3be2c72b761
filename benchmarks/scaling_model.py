"""A MODEL, not a measurement, of an iteration's strong scaling at Viking Graben's size.

Its work and message volumes are then checked on a short line, against real runs on more ranks than
this machine has cores. Their results must equal those on 2 ranks.
"""

import json
import os
import sys

import numpy as np

from benchmarks.network import BYTES_PER_S
from benchmarks.running import OUT, heading, launch, row
from benchmarks.towed import VIKING_SIZE, job_for, layered

MODELLED, CHECKED, TOLERANCE = (1, 2, 8, 32, 64, 128, 256), (2, 8, 32), 1e-3
SLOW_BYTES_PER_S = 1e9  # for each rank, where many share a node's links and memory
CROSSINGS = {"primaries": 1, "image": 2}  # of the network by a byte: a transpose; an allreduce
os.environ["MALLOC_ARENA_MAX"] = "1"  # so that threads reuse freed memory, as ranks do


def modelled(options: str, ranks: tuple[int, ...]) -> dict[str, list[dict[str, float]]]:
    job = job_for(layered(options))
    return json.loads(launch("-m", "benchmarks.iteration_model", job, *ranks, ranks=1))


def probed(ranks: int) -> tuple[dict[str, dict[str, float]], dict[str, np.ndarray]]:
    words = "-m", "benchmarks.iteration_probe", job_for(layered("")), (path := OUT / "probe.npz")
    return json.loads(launch("-m", "mpi4py", *words, ranks=ranks)), dict(np.load(path))


for step, rows in modelled(VIKING_SIZE, MODELLED).items():
    heading(
        f"{step}: ranks", "work, s", "serial, s", "messages, s", "MB sent", "speed-up", "at 1 GB/s"
    )
    seconds = [cost["work"] + cost["serial"] + cost["messages"] for cost in rows]
    for ranks, cost, taken in zip(MODELLED, rows, seconds, strict=True):
        parts = cost["work"], cost["serial"], cost["messages"], cost["sent"] / 1e6
        slower = taken + CROSSINGS[step] * cost["sent"] * (1 / SLOW_BYTES_PER_S - 1 / BYTES_PER_S)
        row(ranks, *parts, seconds[0] / taken, seconds[0] / slower)
    print()

model, runs, worst = modelled("", CHECKED), [probed(ranks) for ranks in CHECKED], 0.0
heading("step", "ranks", "busiest rank, s", "modelled", "MB sent", "modelled", "result differs by")
for step, rows in model.items():
    for ranks, cost, (measured, results) in zip(CHECKED, rows, runs, strict=True):
        first = runs[0][1][step].astype(float)
        error = np.linalg.norm(results[step] - first) / np.linalg.norm(first)
        work, sent = measured[step]["work"], measured[step]["sent"]
        row(step, ranks, work, cost["busiest"], sent / 1e6, cost["sent"] / 1e6, f"{error:.0e}")
        worst = max(worst, error)
sys.exit(f"A result differs by more than {TOLERANCE:g}." if worst > TOLERANCE else 0)
