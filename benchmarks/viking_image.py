"""The time and memory of the image of the line of Viking Graben's size, in its true background."""

from benchmarks.running import OUT, PLAN_COLUMNS, heading, phase_table, plan_row, planned, row, run
from benchmarks.towed import VIKING_SIZE, job_for, layered, streamer_scores

line = layered(VIKING_SIZE)
done = run("run", job := job_for(line), folder=OUT / "viking-image")
heading(*(keys := ("removed_db", "image_ncc", "image_gain")))
row(*map(streamer_scores(line, done).get, keys))
phase_table(done)
heading(*PLAN_COLUMNS)
plan_row("to the image", done, planned("run", job))
