"""As `speed`, on the Marmousi streamer line, and with its image too."""

from benchmarks.rivals import PRIMARIES, beside_rivals, two_ranks_against_one
from benchmarks.running import OUT, SHARED, need, shared_tool
from benchmarks.towed import job_for, removed_db

line = need(SHARED / "streamer-line")
beside_rivals(job := job_for(line, velocity=False), lambda done: removed_db(line, done))
two_ranks_against_one(job, PRIMARIES)
two_ranks_against_one(job_for(line))
print(shared_tool("score_streamer.py", line, OUT / "two/multiples.sgy", OUT / "two/result.h5"))
