"""`run` on sail lines of two guns and four cables, beside runs on each pair alone."""

import json
from itertools import product

from benchmarks.running import OUT, heading, row, run, shared_tool
from benchmarks.towed import job_for

ONLY_PRIMARIES = "run.until=primaries"

heading("seed", "inner cables, dB", "outer cables, dB", "s", "GB a rank")
for seed in 2, 1, 0:
    shared_tool("sail_line.py", "write", line := OUT / "sail-line", seed)
    whole = run("run", job := job_for(line, velocity=False), ONLY_PRIMARIES, folder=OUT / "sailed")
    guns = json.loads(shared_tool("sail_line.py", "score", line, whole.folder))["removed_db"]
    inner, outer = ([gun[k] for gun in guns for k in cables] for cables in ((1, 2), (0, 3)))
    row(seed, inner, outer, round(whole.seconds), whole.memory_gb)

alone = [
    run("run", job, ONLY_PRIMARIES, f"data.gun={gun}", f"data.cable={cable}")
    for gun, cable in product((1, 2), (1, 2, 3, 4))
]
seconds, one_cable = (
    sum(each.seconds for each in alone),
    run("run", job, ONLY_PRIMARIES, "data.cable=2"),
)
print(f"\nAlone, the pairs take {seconds:.0f} s; together, {whole.seconds / seconds:.2f} of that.")
print(f"Both guns with one cable take {one_cable.memory_gb} GB a rank.")
