"""Running `mpiseis` as users do, and reading what a run says of itself."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py

from benchmarks.data import ROOT

OUT = ROOT / "out/bench"
PLAN_COLUMNS = "job", "GB a rank", "predicted", "ratio", "s", "predicted", "ratio"
SECONDS = {"s": 1, "min": 60, "h": 3600, "days": 86400}


@dataclass(frozen=True)
class Run:
    """`seconds` and `memory_gb` are measured from outside; `stages` are the run's own timings."""

    folder: Path
    seconds: float
    stages: dict[str, float]
    memory_gb: float
    solves: int
    phases: dict[str, dict[str, float]]


def scratch(name: str) -> Path:
    """A path in the benchmarks' own folder, which is made if need be."""
    OUT.mkdir(parents=True, exist_ok=True)
    return OUT / name


def launch(*words: object, ranks: int = 2, under: Sequence[str] = ()) -> str:
    command = [*under, "mpiexec", "-n", str(ranks), sys.executable, *map(str, words)]
    # If an import has started MPI here, it set variables behind `os.environ` that stop mpiexec.
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ)
    return done.stdout


def run(
    command: str,
    job: Path,
    *overrides: str,
    ranks: int = 2,
    folder: Path = OUT / "last",
    resume: bool = False,
    program: Path = ROOT,
) -> Run:
    settings = [f"--set={text}" for text in (f"output.dir={folder}", *overrides)]
    if not resume and folder not in job.parents:  # or a part of a line would go to trial/
        shutil.rmtree(folder, ignore_errors=True)
    for old in folder.glob("result*.h5"):
        old.unlink()
    start = time.perf_counter()
    words = "-P", "-m", "mpiseis", command, job, *settings, *["--resume"] * resume
    peak = launch(
        *words,
        ranks=ranks,
        under=[sys.executable, "-m", "benchmarks.peak", "env", f"PYTHONPATH={program}"],
    )
    seconds = time.perf_counter() - start
    with h5py.File(folder / "result.h5") as file:
        facts = dict(file.attrs)
    stages, solves = json.loads(facts["timings_s"]), facts.get("wave_equation_solves", 0)
    return Run(
        folder, seconds, stages, round(int(peak) / 1e9, 3), solves, json.loads(facts["phases_s"])
    )


def planned(command: str, job: Path, *overrides: str, ranks: int = 2) -> tuple[float, float]:
    """The memory in GB, and the seconds, that --dry-run predicts."""
    text = launch(
        "-m", "mpiseis", command, job, "--dry-run", *(f"--set={o}" for o in overrides), ranks=ranks
    )
    memory = re.findall(r"Peak memory per rank: about ([\d.]+) GB", text)
    ((count, unit),) = re.findall(r"Time: about (\d+) (\w+)", text)
    return float(memory[0]), int(count) * SECONDS[unit]


def modelled(job: Path) -> Path:
    """The folder of a shipped job's line, which is modelled only if it is not there yet."""
    folder = ROOT / "out" / job.stem / "line"
    return folder if (folder / "result.h5").exists() else run("model", job, folder=folder).folder


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def heading(*cells: str) -> None:
    row(*cells)
    print("|" + "---|" * len(cells))


def plan_row(name: str, done: Run, plan: tuple[float, float]) -> None:
    """Under `PLAN_COLUMNS`."""
    gb, seconds = plan
    memory = f"{done.memory_gb:.2f}", f"{gb:.2f}", f"{gb / done.memory_gb:.2f}"
    row(name, *memory, round(done.seconds), seconds, f"{seconds / done.seconds:.2f}")


def phase_table(done: Run) -> None:
    heading("phase", "working, s", "waiting, s", "communicating, s")
    for name, seconds in done.phases.items():
        row(name, *(f"{part:.1f}" for part in seconds.values()))
