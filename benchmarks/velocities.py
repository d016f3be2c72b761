"""The vertical time to 1000 m in backgrounds from picks and from none, and what it costs."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.own_lines import SPACING_M, folded
from benchmarks.running import OUT, SHARED, Run, heading, row, run
from benchmarks.towed import LAYERED, job_for, layered

DEPTH_M, STAGE = 1000, "Velocities and stacks"
# The background does not depend on the iterations, so few are made.
BRIEF = "image.iterations=1", "image.frequencies=2", f"model.depths_m=[0,{DEPTH_M + 300}]"


def vertical_times(velocity: np.ndarray, dz: float) -> np.ndarray:
    times = np.cumsum(dz * (1 / velocity[1:] + 1 / velocity[:-1]), axis=0, dtype=float)
    return np.array([np.interp(DEPTH_M, dz * (1 + np.arange(len(times))), t) for t in times.T])


def errors(line: Path, done: Run) -> str:
    """The mean and the worst, under the midpoints of half the greatest fold or more."""
    true = vertical_times(np.load(line / "background.npy"), SPACING_M)
    with h5py.File(done.folder / "result.h5") as file:
        x, found = file["x"][()], vertical_times(file["background"][()], file["z"][1])
        midpoints, fold = file["stacks/x"][()], file["stacks/fold"][()]
    midpoints = midpoints[fold >= fold.max() / 2]
    true = np.interp(midpoints, SPACING_M * np.arange(len(true)), true)
    relative = np.abs(np.interp(midpoints, x, found) / true - 1)
    return f"{relative.mean():.1%}, {relative.max():.1%}"


def exact_picks(line: Path) -> Path:
    """Eight, evenly spaced in time down to the model's bottom, at one place."""
    velocity = np.load(line / "background.npy")[:, 0].astype(float)
    steps = 2 * SPACING_M / velocity * np.r_[0.5, np.ones(len(velocity) - 1)]
    times = np.cumsum(steps)
    chosen = times[-1] * np.arange(1, 9) / 8
    rms = np.interp(chosen, times, np.sqrt(np.cumsum(velocity**2 * steps) / times))
    np.savetxt(path := OUT / "picks.txt", np.c_[np.full(8, 400), chosen, rms], "%.5g")
    return path


heading(
    "line", "from eight picks", "from none", "velocities and stacks, s", "of a run to primaries"
)
lines = {name: layered(options) for name, options in LAYERED.items()}
for name, line in (lines | {"folded": folded(), "Marmousi": SHARED / "streamer-line"}).items():
    job = job_for(line, line / "modelled.sgy" if name == "folded" else None, velocity=False)
    blind = run("run", job, *BRIEF, folder=OUT / "blind")
    found, given = errors(line, blind), ""
    if name in lines:
        for stale in blind.folder.glob("checkpoint-run-image*"):
            stale.unlink()
        keys = *BRIEF, f"model.picks={exact_picks(line)}"
        given = errors(line, run("run", job, *keys, folder=blind.folder, resume=True))
    imaging = sum(blind.stages.get(stage, 0) for stage in ("Imaging", "Predicting the data"))
    share = blind.stages[STAGE] / (blind.seconds - imaging - blind.stages[STAGE])
    row(name, given, found, blind.stages[STAGE], f"{share:.1%}")
