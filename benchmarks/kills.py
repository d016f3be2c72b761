"""`run` killed at random moments and resumed on another number of ranks, against a whole run."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import segyio

from benchmarks.running import OUT, heading, row, run

KILLS, TOLERANCE = 30, 1e-3
JOB = """
data.path = "line/modelled.sgy"
image = { iterations = 24, frequencies = 6, sources = 4 }
output.checkpoint_interval_s = 0
[synthetic]
width_m = 1100
depth_m = 400
stations = 48
station_spacing_m = 20
offsets_m = [-500, -40]
source = "air-gun"
source_depth_m = 6
receiver_depth_m = 10
peak_hz = 10
duration_s = 1.0
"""
STEPS = {  # by the last checkpoint that a killed run had written
    "image": "imaging, or writing",
    "gathers": "imaging, or writing",
    "stacks": "velocity and gathers",
    "multiples": "stacks",
    "fit": "preparing, or primaries",
}


def results(folder: Path) -> list[np.ndarray]:
    with h5py.File(folder / "result.h5") as file:
        arrays = [file[name][()] for name in ("image", "background", "wavelet/samples")]
    for name in ("primaries", "multiples", "stack-primaries"):
        with segyio.open(folder / f"{name}.sgy", ignore_geometry=True) as file:
            arrays.append(file.trace.raw[:])
    return [array.astype(float) for array in arrays]


def killed(job: Path, folder: Path, seconds: float, rank: int) -> bool:
    """Start a run on 2 ranks and send one of them SIGKILL, unless the run ends before that."""
    words = sys.executable, "-m", "mpiseis", "run", job, f"--set=output.dir={folder}"
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    # Open MPI would otherwise let the other rank go on for a second.
    environment = os.environ | {"OMPI_MCA_odls_base_sigkill_timeout": "0"}
    with subprocess.Popen(["mpiexec", "-n", "2", *words], env=environment, **quiet) as launcher:
        time.sleep(seconds)
        ranks = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
        with suppress(IndexError, ProcessLookupError):
            os.kill(int(ranks[rank]), signal.SIGKILL)
    return launcher.returncode != 0


(home := OUT / "kills").mkdir(parents=True, exist_ok=True)
(job := home / "job.toml").write_text(JOB)
run("model", job, folder=home / "line")
unbroken = run("run", job, folder=home / "unbroken")
truth, rng, folder = results(unbroken.folder), np.random.default_rng(0), home / "killed"
counts: Counter[str] = Counter()
worst: dict[str, float] = {}
while (done := counts.total()) < KILLS:
    shutil.rmtree(folder, ignore_errors=True)
    # One moment in each equal part of the run, so that no step is missed.
    moment = (done + rng.random()) / KILLS * unbroken.seconds
    while not killed(job, folder, moment, int(rng.integers(2))):
        shutil.rmtree(folder)
        moment = rng.uniform(0.8, 1) * moment
    reached = (name for step, name in STEPS.items() if any(folder.glob(f"checkpoint-run-{step}*")))
    step = next(reached, "reading, or the fit")
    found = results(run("run", job, ranks=(1, 3)[done % 2], folder=folder, resume=True).folder)
    errors = (np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, truth, strict=True))
    counts[step] += 1
    worst[step] = max(worst.get(step, 0), *errors)

print(f"The unbroken run takes {unbroken.seconds:.0f} s.\n")
heading("killed in", "times", "greatest relative difference")
for step, count in counts.items():
    row(step, count, f"{worst[step]:.1e}")
sys.exit(f"A result differs by more than {TOLERANCE:g}." if max(worst.values()) > TOLERANCE else 0)
