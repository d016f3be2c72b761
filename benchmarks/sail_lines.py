"""`run` on sail lines of two guns and four cables, beside runs on each pair alone."""

from itertools import product

from benchmarks.reference import sail_line
from benchmarks.rivals import PRIMARIES
from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import job_for

heading("seed", "inner cables, dB", "outer cables, dB", "s", "GB a rank")
for seed in 2, 1, 0:
    sail_line.write(line := OUT / "sail-line", seed)
    whole = run("run", job := job_for(line, velocity=False), PRIMARIES, folder=OUT / "sailed")
    guns = sail_line.score(line, whole.folder)
    inner, outer = ([gun[k] for gun in guns for k in cables] for cables in ((1, 2), (0, 3)))
    row(seed, inner, outer, round(whole.seconds), whole.memory_gb)

alone = [
    run("run", job, PRIMARIES, f"data.gun={gun}", f"data.cable={cable}")
    for gun, cable in product((1, 2), (1, 2, 3, 4))
]
seconds, one_cable = (
    sum(each.seconds for each in alone),
    run("run", job, PRIMARIES, "data.cable=2"),
)
print(f"\nAlone, the pairs take {seconds:.0f} s; together, {whole.seconds / seconds:.2f} of that.")
print(f"Both guns with one cable take {one_cable.memory_gb} GB a rank.")
