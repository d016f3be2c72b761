"""The image's verdict by depth beside its true tie: on sound runs, wrong velocities and noise."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.data import at_hand
from benchmarks.running import heading, row, scratch
from benchmarks.ties import beside_truth, imaged, in_words, tie
from benchmarks.towed import line_named
from mpiseis.qc.verdict import GRADES

POOR, SOUND = 0.6, 0.85
BRIEF = "image.iterations=1", "image.frequencies=8"  # the verdict's windows come from the gathers
WELLS = [  # other parts of the log, with a firm seabed and a hard one
    f"well variation={seed} shots=80 log_top={top} rock=1500 samples=450"
    for seed, top in ((8, 550), (5, 900))
]
# The line, and the factor on its rock's true velocity; or None for a blind run.
CASES = [
    *((name, None) for name in ("well", "basin-line", "shelf-line", *WELLS, "north-sea", "slope")),
    *((f"{kind} noise={noise}", None) for kind, noise in (("north-sea", 3), ("slope", 10))),
    *(("well", factor) for factor in (0.97, 1.1)),
    *(("basin-line", factor) for factor in (0.93, 1.03)),
    ("slope", 0.9),
    ("north-sea", 1.05),
]


def wrong_velocity(line: Path, factor: float) -> list[str]:
    velocity, rock = np.load(line / "background.npy"), np.load(line / "earth.npz")["vp"] > 1500
    np.save(path := scratch("wrong.npy"), np.where(rock, factor * velocity, velocity))
    return [f"model.velocity={path}", "model.spacing_m=6.25"]


def judged(name: str, factor: float | None) -> list[tuple[float, str]]:
    """The tie of each of the scorer's windows, and the grade at its middle."""
    done = imaged(name, *BRIEF, *(wrong_velocity(line_named(name), factor) if factor else ()))
    ties = tie(name, done)["tie"]
    bottom = beside_truth(name, done).time[-1] - 0.15
    with h5py.File(done.folder / "result.h5") as file:
        top = file["seabed/time"][()].mean() + 0.1
        middles = top + (bottom - top) * (np.arange(3) + 0.5) / 3
        windows = file["windows/time"][:-1].searchsorted(middles)
        grades = [GRADES[grade] for grade in file["windows/grade"][()][windows]]
        agreement, whole = file["windows/agreement"][()][windows], file.attrs["image_verdict"]
    row(name, factor or "blind", in_words(ties), in_words(agreement), " ".join(grades), whole)
    return list(zip(ties, grades, strict=True))


lines = at_hand(name for name, _ in CASES)
heading("line", "velocity", "tie", "agreement", "grades", "the image")
results = [window for name, factor in CASES if name in lines for window in judged(name, factor)]
heading("tie", *GRADES)
for low, high in (-1, POOR), (POOR, SOUND), (SOUND, 1):
    row(f"{low} to {high}", *map([g for t, g in results if low <= t < high].count, GRADES))
