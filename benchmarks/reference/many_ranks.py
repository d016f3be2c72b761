"""The time of a job on more ranks than there are cores.

The job really runs on that many ranks, under Open MPI. `clock.c` follows its critical path, and
needs the headers of Debian's libopenmpi-dev.

seconds   how long it would take with a core for each rank, and an instant network and disk
work      the CPU seconds of all ranks together, outside MPI
calls     the most collectives and messages that a rank took part in
gb        the peak memory of the fullest rank

Non-blocking collectives, one-sided calls, waiting on files and MUMPS' own messages are not
followed. Ranks that share a core also share its caches, which adds to `work`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Timed(NamedTuple):
    seconds: float
    work: float
    calls: float
    gb: float


def shortfall() -> str | None:
    """Why no job can be timed here, or None if one can."""
    if shutil.which("mpicc") and shutil.which("ompi_info"):
        return None
    return "The ranks' clocks need Open MPI and its mpicc. On Debian, install libopenmpi-dev."


def timed(ranks: int, command: Sequence[str | Path]) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/clock.so"
        source = Path(__file__).with_name("clock.c")
        subprocess.run(["mpicc", "-O1", "-shared", "-fPIC", source, "-o", library], check=True)
        start = ["mpiexec", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
        start += ["--mca", "mpi_yield_when_idle", "1"]
        start += ["-x", f"LD_PRELOAD={library}", "-x", f"CLOCK_DIR={folder}"]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([*start, *command], check=True, env=one_thread, stdout=sys.stderr)
        rows = np.array([np.loadtxt(f"{folder}/{rank}.txt") for rank in range(ranks)])
    seconds, _, calls, gb = rows.max(axis=0).tolist()
    return Timed(seconds, float(rows[:, 1].sum()), calls, gb)
