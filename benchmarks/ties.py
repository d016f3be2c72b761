"""Sections of reflectivity against the true earth, by the scorer that comes with the test lines."""

import json
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.running import OUT, SHARED, Run, need, run
from benchmarks.towed import job_for, survey


def scorer() -> ModuleType:
    need(SHARED / "score_section.py")
    sys.path.append(str(SHARED))
    return import_module("score_section")


def line_named(name: str) -> Path:
    """One of the lines that are stored, or else the options of `surveys.py`."""
    return SHARED / name if (SHARED / name / "line.json").exists() else survey(name)


def imaged(name: str, *keys: str, velocity: bool = False, fresh: bool = False) -> Run:
    """Each line has a folder of its own, so its later runs repeat only what their keys affect."""
    job, folder = job_for(line_named(name), velocity=velocity), OUT / f"image-{name}"
    return run("run", job, *keys, folder=folder, resume=not fresh)


def tie(name: str, done: Run, file: str = "reflectivity-time") -> dict:
    return scorer().score(line_named(name), done.folder / f"{file}.sgy")


def in_words(values: list[float], digits: int = 2) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)


def beside_truth(name: str, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The positions, the times, the section and the truth, as they are scored."""
    line, tool, axes = line_named(name), scorer(), []

    def section(x: np.ndarray, time: np.ndarray) -> np.ndarray:
        axes.extend([x, time])
        return tool.read_section(path, x, time)

    tool.tie(line, section)
    spacing, earth = json.loads((line / "line.json").read_text())["spacing_m"], line / "earth.npz"
    columns = np.round(axes[0] / spacing).astype(int)
    velocity, density = (np.load(earth)[key][:, columns].astype(float) for key in ("vp", "density"))
    true = tool.reflectivity(velocity, np.log(velocity * density), spacing, axes[1])
    return *axes, tool.in_band(tool.read_section(path, *axes)), tool.in_band(true)
