"""Prints an iteration's work and messages in a real `run`, and saves that run's results.

Usage, under mpiexec: iteration_probe.py JOB.toml RESULTS.npz

Work is the busiest rank's processor time outside MPI, so ranks may share cores.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mpiseis import api
from mpiseis.chain.run import Chain, Target
from mpiseis.cli.job import read_job
from mpiseis.common import runtime
from mpiseis.common.store import Store
from mpiseis.io.medium import read_medium
from mpiseis.io.shots import read_shots, scan_shots
from mpiseis.parallel import Comm, largest
from mpiseis.parallel.metered import Metered
from mpiseis.workflows.inputs import read_prior

BUDGET_BYTES = 8e9
# The iterations to measure between: within one Lasso problem of EPSI, and over two whole draws.
SPANS = {"primaries": ("Robust EPSI", 1, 5), "image": ("Imaging", 4, 12)}


class ByProcessorTime(Metered):
    clock = staticmethod(time.thread_time)


class Probe(api.Monitor):
    def __init__(self, comm: Metered) -> None:
        self._comm, self.readings = comm, {}

    def step(self, stage, done, total, residual=None):
        comm = self._comm
        working = comm.clock() - comm.waiting_s - comm.communicating_s
        self.readings[stage, done] = np.array([working, comm.sent_bytes])


def chain_of(path: Path, comm: Comm, monitor: api.Monitor, *overrides: str) -> Chain:
    job = read_job(path, overrides)
    scan, medium = scan_shots(job.data, comm, monitor), read_medium(job.model, monitor)
    shots = read_shots(scan, comm, monitor, Store(BUDGET_BYTES), None)
    prior, target = read_prior(job, scan, medium, monitor), Target(job.image, job.solver)
    return Chain(shots, job.prepare, job.epsi, prior, None, target, comm, monitor)


def main() -> None:
    runtime.keep_freed_memory()
    probe = Probe(comm := ByProcessorTime(MPI.COMM_WORLD))
    chain = chain_of(Path(sys.argv[1]), comm, probe, "epsi.iterations=15", "image.iterations=12")
    multiples = comm.gather([shot.traces for shot in chain.primaries().multiples])
    image, costs = chain.image().image, {}
    for step, (stage, first, last) in SPANS.items():
        each = (probe.readings[stage, last] - probe.readings[stage, first]) / (last - first)
        costs[step] = dict(zip(("work", "sent"), largest(each, comm).tolist(), strict=True))
    if comm.rank == 0:
        traces = np.vstack([gather for part in multiples for gather in part])
        np.savez(sys.argv[2], primaries=traces, image=image)
        print(json.dumps(costs))


if __name__ == "__main__":
    main()
