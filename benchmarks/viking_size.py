"""The primaries of a line of the size of Viking Graben line 12, beside their rivals."""

from functools import partial

from benchmarks.rivals import beside_rivals
from benchmarks.running import OUT
from benchmarks.towed import VIKING_SIZE, job_for, layered, removed_db

line = layered(VIKING_SIZE)
beside_rivals(job_for(line, velocity=False), partial(removed_db, line))
print(f"\nThe report is {(OUT / 'present/report.html').stat().st_size / 1e6:.1f} MB")
