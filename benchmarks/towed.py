"""The towed-streamer lines of ../shared: making them, jobs for them, and their scores."""

import json
from pathlib import Path

from benchmarks.running import OUT, Run, shared_tool


def layered(options: str) -> Path:
    """The folder of an exact line over flat layers, which is made only if it is not there yet."""
    folder = OUT / "-".join(["line", *options.replace("--", "").split()])
    if not (folder / "wavelet.txt").exists():
        shared_tool("layered_line.py", folder, *options.split())
    return folder


def job_for(line: Path, data: Path | None = None) -> Path:
    """A job with default settings."""
    paths = (json.dumps(str(p)) for p in (data or line / "recorded.sgy", line / "background.npy"))
    OUT.mkdir(parents=True, exist_ok=True)
    job = OUT / "towed.toml"
    job.write_text("data.path = {}\nmodel.velocity = {}\nmodel.spacing_m = 6.25\n".format(*paths))
    return job


def streamer_scores(line: Path, done: Run) -> dict[str, float]:
    files = (done.folder / name for name in ("multiples.sgy", "result.h5"))
    return json.loads(shared_tool("score_streamer.py", line, *files))
