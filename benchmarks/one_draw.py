"""Prints the seconds that `image` takes over its iterations, set-up of their draws included.

Usage: one_draw.py JOB.toml [section.key=value]...
"""

import sys
import time
from pathlib import Path

from mpi4py import MPI

from mpiseis import api, process
from mpiseis.cli.job import read_job
from mpiseis.common import Store
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_line
from mpiseis.formats.wavelet import read_wavelet


class Stopwatch(api.Monitor):
    def begin(self, plan_for):
        self._start = time.perf_counter()

    def step(self, stage, done, total, residual=None):
        if done == total:
            if MPI.COMM_WORLD.rank == 0:
                print(time.perf_counter() - self._start)
            sys.exit()


process.keep_freed_memory()
job, watch = read_job(Path(sys.argv[1]), sys.argv[2:]), Stopwatch()
line = read_line(scan_shots(job.data, MPI.COMM_WORLD, watch), MPI.COMM_WORLD, watch, Store())
medium = read_medium(job.model, watch)
api.image(
    line,
    medium,
    job.image,
    wavelet=read_wavelet(job.wavelet.path),
    solver=job.solver,
    monitor=watch,
)
