"""The time of each step of `run` on a line, and on one with four times the shots."""

from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import job_for, layered

STEPS = {
    "preparing": ["Reading and checking", "Preparing"],
    "primaries": ["Robust EPSI", "Completing the multiples", "Back to the cable"],
    "image": ["Imaging", "Predicting the data"],
}

short, long = (
    run("run", job_for(layered(options)), folder=OUT / name)
    for name, options in {"short": "--shots 120", "long": "--shots 480"}.items()
)
heading("step", "120 shots, s", "480 shots, s", "ratio")
for step, stages in STEPS.items():
    before, after = (sum(done.stages[stage] for stage in stages) for done in (short, long))
    row(step, before, after, after / before)
row("whole run", short.seconds, long.seconds, long.seconds / short.seconds)
row("GB a rank", short.memory_gb, long.memory_gb, "")
