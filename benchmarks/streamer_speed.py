"""A 5 km line: its primaries beside their rivals, and those and its image on 1 and 2 ranks."""

from functools import partial

from benchmarks.rivals import PRIMARIES, beside_rivals, two_ranks_against_one
from benchmarks.running import heading, row
from benchmarks.towed import job_for, removed_db, streamer_scores, timing_line

line = timing_line()
beside_rivals(job := job_for(line, velocity=False), partial(removed_db, line))
two_ranks_against_one(job, PRIMARIES)
scores = streamer_scores(line, two_ranks_against_one(job_for(line)))
heading(*scores)
row(*scores.values())
