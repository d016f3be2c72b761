"""The time of `run` on a line, and on one with four times the shots."""

from benchmarks.layered import Layered
from benchmarks.running import heading, row, run
from benchmarks.towed import job_for

IMAGE = "Migrating", "Imaging", "Predicting the data"

seconds = []
for shots in (120, 480):
    done = run("run", job_for(Layered(shots, channels=96, samples=256).folder()))
    image = sum(done.stages[stage] for stage in IMAGE)
    seconds.append(
        {"all but the image": done.seconds - image, "image": image, "GB a rank": done.memory_gb}
    )
heading("step", "120 shots", "480 shots", "ratio")
for step, short in seconds[0].items():
    row(step, short, seconds[1][step], seconds[1][step] / short)
