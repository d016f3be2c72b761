"""The towed-streamer lines of ../shared: making them, jobs for them, and their scores."""

import json
from pathlib import Path

from benchmarks.running import OUT, Run, shared_tool

LAYERED = {
    "layered": "",
    "layered, shallow": "--seed 1 --water 120 --bubble 0.14 --near 75",
    "layered, deep": "--seed 2 --water 300 --bubble 0.08 --near 150",
}
KINDS = "shelf", "north-sea", "slope", "legacy", "deep", "slanted", "site"
VIKING_SIZE = (
    "--shots 1001 --channels 120 --group-spacing 25 --near 262 --samples 1500 --interval 0.004 "
    "--top-hz 70 --water 360 --depth 4000"
)


def layered(options: str) -> Path:
    """The folder of an exact line over flat layers, which is made only if it is not there yet."""
    folder = OUT / "-".join(["line", *options.replace("--", "").split()])
    if not (folder / "wavelet.txt").exists():
        shared_tool("layered_line.py", folder, *options.split())
    return folder


def survey(options: str) -> Path:
    """Likewise, of an elastic line with arrays, a rough sea and noise."""
    folder = OUT / "-".join(["survey", *options.replace("--", "").split()])
    if not (folder / "wavelet.txt").exists():
        kind, *others = options.split()
        shared_tool("surveys.py", kind, folder, *others)
    return folder


def job_for(line: Path, data: Path | None = None, velocity: bool = True) -> Path:
    """A job with default settings."""
    keys = {"data.path": str(data or line / "recorded.sgy")}
    keys |= (
        {"model.velocity": str(line / "background.npy"), "model.spacing_m": 6.25}
        if velocity
        else {}
    )
    OUT.mkdir(parents=True, exist_ok=True)
    job = OUT / "towed.toml"
    job.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return job


def tiled_job() -> Path:
    """To the primaries of a line made of copies of one field shot."""
    shared_tool("viking/tiled.py", "write", OUT / "tiled.sgy")
    (job := OUT / "tiled.toml").write_text('data.path = "tiled.sgy"\nrun.until = "primaries"')
    return job


def removed_db(line: Path, done: Run) -> float:
    """By the scorer that comes with the line."""
    if (line / "parts.npz").exists():
        return json.loads(shared_tool("score_survey.py", line, done.folder))["removed_db"]
    return streamer_scores(line, done)["removed_db"]


def streamer_scores(line: Path, done: Run) -> dict[str, float]:
    files = (done.folder / name for name in ("multiples.sgy", "result.h5"))
    return json.loads(shared_tool("score_streamer.py", line, *files))
