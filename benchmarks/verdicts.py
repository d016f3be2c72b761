"""The verdict beside the true score, on sound lines and on spoiled ones."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import segyio

from benchmarks.archives import LINES, removed
from benchmarks.data import at_hand
from benchmarks.reference.spoil import STATES
from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import KINDS, job_for, line_named, removed_db

POOR_DB, SOUND_DB = 8, 14
FIGURES = "misfit", "disagreement", "quieter_db", "ringing", "kept", "noise"
SOUND = [
    *(f"{kind} variation={seed}" for kind in ("shelf", "north-sea") for seed in range(1, 6)),
    *(f"{kind} variation={seed}" for kind in ("slope", "slanted", "site") for seed in (1, 2)),
    *(f"{kind} variation=1" for kind in ("legacy", "deep")),
    *KINDS,
]
# The line, a key that is wrong, and the power of a gain with time.
SPOILED = [
    ("shelf", "epsi.seabed_time_s=0.133", 0),
    ("north-sea", "epsi.seabed_time_s=0.1", 0),
    ("slope", "epsi.seabed_time_s=0.45", 0),
    ("shelf", "prepare.receiver_depth_m=14", 0),
    ("north-sea", "prepare.source_depth_m=12", 0),
    ("slanted", "prepare.receiver_depth_m=8", 0),
    ("shelf", "", 1),
    ("north-sea", "", 2),
    ("slope", "", 0.5),
    *((f"{kind} noise={noise}", "", 0) for kind in ("shelf", "slope") for noise in (3, 6)),
    *((f"north-sea noise={noise}", "", 0) for noise in (5, 10)),
]


def gained(path: Path, power: float) -> None:
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        gain = np.maximum(file.samples / 1000, 0.02) ** power
        file.trace.raw[:] = (file.trace.raw[:] * gain).astype("f4")


def judged(kind: str, key: str = "", power: float = 0) -> tuple[float, str]:
    line = line_named(kind)
    shutil.copy(line / "recorded.sgy", data := OUT / "judged.sgy")
    gained(data, power)
    done = run("run", job_for(line, data, velocity=False), "run.until=primaries", *key.split())
    gained(done.folder / "multiples.sgy", -power)
    with h5py.File(done.folder / "result.h5") as file:
        score, facts = removed_db(line, done), dict(file.attrs)
    name = " ".join([kind, key, f"t^{power}" if power else ""]).strip()
    figures = (f"{facts[figure]:.2f}" for figure in FIGURES)
    row(name, score, facts["verdict"], facts["demultiple"], *figures)
    return score, facts["verdict"]


def in_state(name: str, state: str) -> tuple[float, str]:
    """A line as an archive may hold it."""
    score, grade = removed(name, state, seed=0)
    row(f"{name}, {state}", score, grade)
    return score, grade


archived = at_hand(LINES)
heading("line", "removed_db", "verdict", "method", *FIGURES)
results = [*map(judged, SOUND), *(judged(*case) for case in SPOILED)]
results += [in_state(name, state) for name in archived for state in STATES]
heading("removed_db", "good", "doubtful", "failed")
for low, high in (-np.inf, POOR_DB), (POOR_DB, SOUND_DB), (SOUND_DB, np.inf):
    grades = [grade for score, grade in results if low <= score < high]
    row(f"{low} to {high}", *map(grades.count, ("good", "doubtful", "failed")))
