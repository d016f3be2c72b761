"""The primaries of a line of the size of Viking Graben line 12, beside their rivals.

The line is the independent simulator's if that is there, and otherwise our own.
"""

from functools import partial

from benchmarks import towed
from benchmarks.layered import VIKING_SIZE
from benchmarks.rivals import beside_rivals
from benchmarks.running import OUT, SHARED

if SHARED.exists():
    line = towed.layered(towed.VIKING_SIZE)
    score = partial(towed.removed_db, line)
else:
    line, score = VIKING_SIZE.folder(), VIKING_SIZE.removed_db
print(f"The line is {line.name}\n")
beside_rivals(towed.job_for(line, velocity=False), score)
print(f"\nThe report is {(OUT / 'present/report.html').stat().st_size / 1e6:.1f} MB")
