"""The towed-streamer test lines: their folders, jobs for them, and their scores."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from benchmarks.data import DATA, UNPUBLISHED, at_hand
from benchmarks.reference import acoustic, elastic, score_streamer, score_survey, viking
from benchmarks.reference.acoustic import Layered
from benchmarks.reference.files import facts_of
from benchmarks.running import Run, scratch

KINDS = "shelf", "north-sea", "slope", "legacy", "deep", "slanted", "site"
VIKING_SIZE = Layered(
    shots=1001,
    channels=120,
    group_spacing=25,
    near=262,
    samples=1500,
    interval=0.004,
    top_hz=70,
    water=360,
    depth=4000,
)
MARMOUSI_SIZE = Layered(shots=200, channels=128, samples=300)


def layered(line: Layered) -> Path:
    """The folder of an acoustic line over flat layers, which is made only if it is not there."""
    usual = asdict(Layered())
    changes = (f"{key}-{value}" for key, value in asdict(line).items() if value != usual[key])
    folder = scratch("-".join(["line", *changes]))
    if not (folder / "wavelet.txt").exists():
        acoustic.write(folder, line)
    return folder


def line_named(name: str) -> Path:
    """The folder of an unpublished line, or of an elastic one, which is made likewise.

    An elastic line's name is its kind and any changes to its `Survey`, as in "shelf noise=3".
    With "variation=2", that seed draws other layers, and moves the kind's depths, gap and gun.
    """
    if name in UNPUBLISHED:
        return DATA / name
    kind, *words = name.split()
    folder = scratch("-".join(["survey", kind, *words]).replace("=", "-"))
    if not (folder / "parts.npz").exists():
        changes = {key: json.loads(value) for key, value in (word.split("=") for word in words)}
        survey, seed = elastic.KINDS[kind], changes.pop("variation", 0)
        if seed:
            survey = elastic.varied(survey, np.random.default_rng([seed, 1]))
        elastic.write(folder, replace(survey, **changes), seed)
    return folder


def timing_line() -> Path:
    """The Marmousi streamer line if it is at hand, and otherwise a layered one of its size."""
    if at_hand(["streamer-line"]):
        return line_named("streamer-line")
    print("A layered line of the same size stands in.\n")
    return layered(MARMOUSI_SIZE)


def job_for(line: Path, data: Path | None = None, velocity: bool = True) -> Path:
    """A job with default settings, which takes the place of the last one."""
    keys: dict[str, object] = {"data.path": str(data or line / "recorded.sgy")}
    if velocity:
        keys["model.velocity"] = str(line / "background.npy")
        keys["model.spacing_m"] = facts_of(line)["spacing_m"]
    job = scratch("job.toml")
    job.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return job


def viking_job() -> Path:
    """On a line made of copies of four field shots."""
    viking.write(data := scratch("viking.sgy"))
    return job_for(data.parent, data, velocity=False)


def removed_db(line: Path, done: Run) -> float:
    """By the scorer for that kind of line."""
    if (line / "parts.npz").exists():
        return score_survey.score(line, done.folder)["removed_db"]
    return score_streamer.score(line, done.folder / "multiples.sgy")["removed_db"]


def streamer_scores(line: Path, done: Run) -> dict[str, float]:
    return score_streamer.score(line, done.folder / "multiples.sgy", done.folder / "result.h5")
