"""Images of the test lines, and their ties to the true earth."""

from typing import Any

from benchmarks.reference import score_section
from benchmarks.running import OUT, Run, run
from benchmarks.towed import job_for, line_named


def imaged(name: str, *keys: str, velocity: bool = False, fresh: bool = False) -> Run:
    """Each line has a folder of its own, so its later runs repeat only what their keys affect."""
    line = line_named(name)
    job, folder = job_for(line, velocity=velocity), OUT / f"image-{line.name}"
    return run("run", job, *keys, folder=folder, resume=not fresh)


def tie(name: str, done: Run, file: str = "reflectivity-time") -> dict[str, Any]:
    return score_section.score(line_named(name), done.folder / f"{file}.sgy")


def beside_truth(name: str, done: Run, file: str = "reflectivity-time") -> score_section.Compared:
    return score_section.beside_truth(line_named(name), done.folder / f"{file}.sgy")


def in_words(values: list[float], digits: int = 2) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
