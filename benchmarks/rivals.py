"""One job's primaries by the present program, by version 0.2.0 and by our SRME."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import released
from benchmarks.running import (
    OUT,
    PLAN_COLUMNS,
    Run,
    heading,
    phase_table,
    plan_row,
    planned,
    row,
    run,
)

PRIMARIES = "run.until=primaries"


def beside_rivals(job: Path, removed_db: Callable[[Run], float]) -> None:
    rivals = {
        "present": partial(run, "run", job, PRIMARIES, folder=OUT / "present"),
        "SRME": partial(run, "run", job, PRIMARIES, "epsi.method=srme"),
    }
    for name, program in released.programs("0.2.0").items():
        rivals[name] = partial(run, "run", job, PRIMARIES, program=program)
    heading("program", "s", "over the present", "GB a rank", "removed_db")
    done = {}
    for name, rival in rivals.items():
        done[name] = last = rival()
        ratio = last.seconds / done["present"].seconds
        row(name, round(last.seconds), ratio, last.memory_gb, removed_db(last))
    phase_table(done["present"])
    heading(*PLAN_COLUMNS)
    plan_row("present", done["present"], planned("run", job, PRIMARIES))


def two_ranks_against_one(job: Path, *overrides: str) -> Run:
    """The run on two ranks. Two separate one-rank jobs at once show what the cores can give."""
    os.environ.update(OMPI_MCA_hwloc_base_binding_policy="none")  # else both take the first core

    def timed(ranks: int, name: str) -> Run:
        return run("run", job, *overrides, ranks=ranks, folder=OUT / name)

    one, two = timed(1, "one"), timed(2, "two")
    with ThreadPoolExecutor() as pool:
        pair = sum(done.seconds for done in pool.map(partial(timed, 1), "ab")) / 2
    heading("1 rank, s", "2 ranks, s", "speed-up", "that of two jobs", "GB, 1 rank", "GB, 2 ranks")
    ratios = one.seconds / two.seconds, 2 * one.seconds / pair
    row(one.seconds, two.seconds, *ratios, one.memory_gb, two.memory_gb)
    return two
