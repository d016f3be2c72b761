"""The image from the shots alone, with the velocity as picked and as refined; and wrong picks."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.running import OUT, SHARED, Run, heading, need, row, run
from benchmarks.towed import LAYERED, job_for, layered, streamer_scores

SPACING_M, PICKS = 6.25, 8
FOCUSING, IMAGING = ("Refining the velocity", "Image gathers"), ("Imaging", "Predicting the data")
BRIEF = "image.iterations=1", "image.frequencies=2"  # the background does not depend on them


def verdict(done: Run) -> str:
    with h5py.File(done.folder / "result.h5") as file:
        facts = file.attrs
        return f"{facts['image_verdict']}, {facts['flatness']:.2f}, {facts['velocity_error']:+.1%}"


def scored(line: Path, *keys: str, velocity: bool = False) -> tuple[Run, dict[str, float]]:
    done = run(
        "run", job_for(line, velocity=velocity), *keys, folder=OUT / f"v-{line.name}", resume=True
    )
    return done, streamer_scores(line, done)


def picks(line: Path, factor: float) -> Path:
    """Evenly spaced in time down to the model's bottom, at one place."""
    velocity = np.load(line / "background.npy")[:, 0].astype(float)
    steps = 2 * SPACING_M / velocity * np.r_[0.5, np.ones(len(velocity) - 1)]
    times = np.cumsum(steps)
    chosen = times[-1] * np.arange(1, PICKS + 1) / PICKS
    rms = factor * np.interp(chosen, times, np.sqrt(np.cumsum(velocity**2 * steps) / times))
    np.savetxt(path := OUT / "picks.txt", np.c_[np.full(PICKS, 400), chosen, rms], "%.5g")
    return path


lines = {name: need(SHARED / name) for name in ("streamer-line", "shelf-line")}
lines |= {name: layered(options) for name, options in LAYERED.items()}
heading("line", "refine", "time_error", "image_ncc", "gain", "verdict", "over the image", "GB")
for name, line in lines.items():
    for refine in "true", "false":
        done, found = scored(line, f"model.refine={refine}")
        focusing, imaging = (sum(done.stages.get(s, 0) for s in of) for of in (FOCUSING, IMAGING))
        scores = (found[key] for key in ("time_error", "image_ncc", "image_gain"))
        row(name, refine, *scores, verdict(done), f"{focusing:.0f}/{imaging:.0f} s", done.memory_gb)

heading("start", "refine", "time_error", "verdict")
line = lines["layered"]
for factor, refine in (1, "false"), (0.92, "false"), (0.92, "true"):
    done, found = scored(
        line, *BRIEF, f"model.picks={picks(line, factor)}", f"model.refine={refine}"
    )
    row(f"exact picks times {factor}", refine, found["time_error"], verdict(done))
done, found = scored(line, *BRIEF, velocity=True)
row("the true background", "false", found["time_error"], verdict(done))
