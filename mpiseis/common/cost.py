"""What a job will cost, worked out before it starts."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.findings import Finding, InputError, caution, note
from mpiseis.common.store import PROGRAM_BYTES, Store

PROGRAM_SECONDS = 4.0  # starting, reading and reporting
TEMPORARY_SHARE = 0.2  # of a small job's arrays: its temporaries, where no chunk is full
TIME_UNITS = (86400, "days"), (3600, "h"), (60, "min"), (1, "s")


@dataclass(frozen=True)
class Plan:
    """A job's cost: the memory of the rank that needs most, and the `work` of the busiest.

    `least` bytes are needed; caches raise that to `peak`. `work` is in floating-point operations
    at the rate of a large single-precision matrix product, so that one timing turns it into
    seconds on any core. `useful_ranks` is how many ranks the job can keep busy. `scratch` is what a
    rank keeps on disk because it does not fit in memory.
    """

    partition: tuple[str, ...]
    solves: int
    least: float
    peak: float
    work: float
    useful_ranks: int
    disk: float
    scratch: float = 0.0

    @classmethod
    def stored(
        cls,
        partition: tuple[str, ...],
        working: float,
        arrays: float,
        store: Store,
        work: float,
        useful_ranks: int,
        disk: float,
    ) -> "Plan":
        """Plan a step that needs `working` bytes, plus `arrays` that may spill to scratch files."""
        least = PROGRAM_BYTES + working + min(store.working_bytes, TEMPORARY_SHARE * arrays)
        held = min(arrays, store.allowance)
        return cls(partition, 0, least, least + held, work, useful_ranks, disk, arrays - held)

    def named(self, step: str) -> "Plan":
        """Label the partition with the name of its step, for a job of several steps."""
        return replace(self, partition=tuple(f"{step}, {text}" for text in self.partition))

    def then(self, other: "Plan") -> "Plan":
        """The plan of this stage followed by another."""
        return Plan(
            self.partition + other.partition,
            self.solves + other.solves,
            max(self.least, other.least),
            max(self.peak, other.peak),
            self.work + other.work,
            max(self.useful_ranks, other.useful_ranks),
            self.disk + other.disk,
            max(self.scratch, other.scratch),
        )

    def seconds(self) -> float:
        return PROGRAM_SECONDS + self.work / product_rate()

    def check_fits(self, budget: float) -> None:
        if self.least > budget:
            raise InputError(
                f"This job needs {self.least / 1e9:.2f} GB on each rank, but has "
                f"{budget / 1e9:.2f} GB. Spread it over more nodes, ask for more memory (SLURM's "
                "--mem, or solver.memory_gb), narrow band_hz, or use fewer image.frequencies and "
                "image.sources. If that seems far too much, check the units of spacing_m and "
                "interval_s."
            )

    def scratch_in_memory(self, memory: float) -> Finding:
        """Warn of scratch files on a tmpfs, or refuse them if they exceed a rank's `memory`."""
        text = (
            f"The scratch files of {self.scratch / 1e9:.2f} GB per rank would be on a tmpfs, where "
            f"they count towards the {memory / 1e9:.2f} GB that each rank has."
        )
        advice = "Set output.scratch_dir to a folder on a disk."
        if self.peak + self.scratch > memory:
            raise InputError(f"{text} The job would run out of memory. {advice}")
        return caution("scratch-in-memory", text, advice)

    def findings(self, ranks: int, memory: float) -> Iterator[Finding]:
        """Report scratch files, idle ranks and too little memory, for a rank with this `memory`."""
        if self.scratch:
            text = (
                "The line does not fit in memory, so it is processed in chunks, with "
                f"{self.scratch / 1e9:.2f} GB per rank in scratch files. The result is the same."
            )
            yield note("scratch", text)
        if ranks > self.useful_ranks:
            text = f"This job can keep only {self.useful_ranks} of its {ranks} ranks busy."
            yield caution("idle-ranks", text)
        if self.peak > memory:
            text = (
                f"solver.memory_gb is more than the {memory / 1e9:.2f} GB that each rank has here, "
                "so the job may run out of memory."
            )
            yield caution("memory", text, "Lower it, or leave it out.")

    def describe(self) -> list[str]:
        seconds = self.seconds()
        unit, name = next((u, n) for u, n in TIME_UNITS if seconds >= 10 * u or u == 1)
        lines = [f"Partition: {text}" for text in self.partition]
        lines.append(f"Wave-equation solves: {f'about {self.solves:,}' if self.solves else 'none'}")
        lines.append(f"Peak memory per rank: about {self.peak / 1e9:.2f} GB")
        if self.scratch:
            lines.append(f"Scratch files per rank: about {self.scratch / 1e9:.2f} GB")
        return [*lines, f"Time: about {seconds / unit:.0f} {name}"]


def shared(count: int, things: str, ranks: int) -> str:
    """Describe a block partition, such as '128 shots, 42 or 43 on each of 3 ranks'."""
    sizes = sorted({count // ranks, math.ceil(count / ranks)})
    where = f"on each of {ranks} ranks" if ranks > 1 else "on the one rank"
    return f"{count} {things}, {' or '.join(map(str, sizes))} {where}"


def product_rate() -> float:
    """This core's floating-point operations a second in a single-precision matrix product."""
    matrix, best = np.ones((768, 768), "f4"), np.inf
    for _ in range(30):  # a few tenths of a second, to outlast a slow spell
        start = time.perf_counter()
        np.matmul(matrix, matrix)
        best = min(best, time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / best
