"""The primaries of a 5 km line: beside the released program and SRME, and on 1 and 2 ranks."""

from benchmarks.layered import Layered
from benchmarks.rivals import PRIMARIES, beside_rivals, two_ranks_against_one
from benchmarks.towed import job_for

line = Layered()
job = job_for(line.folder(), velocity=False)
beside_rivals(job, line.removed_db)
two_ranks_against_one(job, PRIMARIES)
