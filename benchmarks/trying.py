"""Trying settings on a 5 km line: a changed job resumed, and sweeps."""

import shutil
import time
from pathlib import Path

import numpy as np
import segyio

from benchmarks.rivals import PRIMARIES
from benchmarks.running import OUT, heading, launch, row, run
from benchmarks.towed import job_for, timing_line

SHORT_IMAGE = "image.iterations=8"
ROBUST = "epsi.method=robust"
STRETCH = "data.shots=[61,140]"
STEPS = "Fitting the near traces", "Preparing", "Redatuming to the cable", "Imaging"


def apart(folder: Path, other: Path) -> float:
    """The greatest relative difference of any SEG-Y file."""

    def samples(path: Path) -> np.ndarray:
        with segyio.open(path, ignore_geometry=True) as file:
            return file.trace.raw[:].astype(float)

    pairs = ((samples(folder / path.name), samples(path)) for path in other.glob("*.sgy"))
    return max(np.linalg.norm(a - b) / (np.linalg.norm(b) or 1) for a, b in pairs)


shutil.rmtree(home := OUT / "trying", ignore_errors=True)
job = job_for(timing_line(), velocity=False)
run("run", job, SHORT_IMAGE, folder=home / "first")
(home / "picks.txt").write_text("time_s vrms\n0.25 1500\n0.8 1750\n1.5 2100\n2.2 2400\n")
heading("changed", "steps repeated", "resumed, s", "fresh, s", "difference")
for changes in [f"model.picks={home}/picks.txt"], ["image.sources=2"], ["epsi.sigma=0.3", ROBUST]:
    shutil.rmtree(folder := home / "resumed", ignore_errors=True)
    shutil.copytree(home / "first", folder)
    resumed = run("run", job, SHORT_IMAGE, *changes, folder=folder, resume=True)
    fresh = run("run", job, SHORT_IMAGE, *changes, folder=home / "fresh")
    steps = ", ".join(step for step in STEPS if step in resumed.stages)
    key = changes[0].split("=")[0]
    row(key, steps, resumed.seconds, fresh.seconds, apart(folder, fresh.folder))

heading("varied", "sweep, s", "plain runs, s", "over their mean", "difference")
for key, values in {
    "epsi.method": ("auto", "srme", "water-layer"),
    "epsi.iterations": (6, 12, 18),
    "epsi.sigma": (0.1, 0.2, 0.3),
}.items():
    fixed = [PRIMARIES, STRETCH] if key == "epsi.method" else [PRIMARIES, STRETCH, ROBUST]
    keys = *fixed, f"output.dir={home / key}"
    begun, varied = time.perf_counter(), f"--vary={key}={','.join(map(str, values))}"
    launch("-m", "mpiseis", "sweep", job, varied, *(f"--set={text}" for text in keys))
    seconds, plain, errors = time.perf_counter() - begun, [], []
    for number, value in enumerate(values, 1):
        done = run("run", job, *fixed, f"{key}={value}", folder=home / "fresh")
        plain.append(done.seconds)
        errors.append(apart(home / key / str(number), done.folder))
    row(
        varied, seconds, ", ".join(f"{s:.0f}" for s in plain), seconds / np.mean(plain), max(errors)
    )
