"""`run` on the Marmousi streamer line: 2 ranks against 1, and against two one-rank jobs at once."""

import os
from concurrent.futures import ThreadPoolExecutor

from benchmarks.running import (
    OUT,
    PLAN_COLUMNS,
    SHARED,
    heading,
    need,
    phase_table,
    plan_row,
    planned,
    row,
    run,
)
from benchmarks.towed import job_for, streamer_scores

os.environ.update(OMPI_MCA_hwloc_base_binding_policy="none")  # else both jobs take the first core
job = job_for(line := need(SHARED / "streamer-line"))
one, two = (run("run", job, ranks=ranks, folder=OUT / f"ranks-{ranks}") for ranks in (1, 2))
with ThreadPoolExecutor() as pool:
    pair = list(pool.map(lambda name: run("run", job, ranks=1, folder=OUT / name), "ab"))
side_by_side = sum(done.seconds for done in pair) / 2

heading("run", "s", "speed-up", "GB a rank")
for ranks, done in enumerate((one, two), 1):
    row(f"{ranks} rank(s)", done.seconds, one.seconds / done.seconds, done.memory_gb)
row("two jobs of 1 rank", side_by_side, 2 * one.seconds / side_by_side, pair[0].memory_gb)
print(f"\nOn 1 rank: {streamer_scores(line, one)}\nOn 2: {streamer_scores(line, two)}\n")
phase_table(two)
heading(*PLAN_COLUMNS)
for ranks, done in enumerate((one, two), 1):
    plan_row(f"{ranks} rank(s)", done, planned("run", job, ranks=ranks))
