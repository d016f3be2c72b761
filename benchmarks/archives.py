"""The demultiple of lines that are put into the states in which archives hold them."""

import h5py

from benchmarks.running import OUT, heading, row, run, shared_tool
from benchmarks.ties import line_named
from benchmarks.towed import job_for

STATES = "plain", "uneven", "misfires", "gun-lost", "muted", "gained", "no-depths"
LINES, SEEDS = ("basin-line", "north-sea"), (0, 1)
UNSEEDED = "plain", "no-depths"


def removed(name: str, state: str, seed: int) -> tuple[float, str]:
    """The multiples that are removed, in dB, and the verdict."""
    line, data = line_named(name), OUT / "spoiled.sgy"
    job = job_for(line, data, velocity=False)
    shared_tool("spoil.py", "write", state, line, data, seed)
    done = run("run", job, "run.until=primaries")
    score = shared_tool("spoil.py", "score", state, line, done.folder / "multiples.sgy", seed)
    with h5py.File(done.folder / "result.h5") as file:
        return float(score.split()[0]), file.attrs["verdict"]


def cell(name: str, state: str) -> str:
    seeds = SEEDS[:1] if state in UNSEEDED else SEEDS
    return ", ".join("{} {}".format(*removed(name, state, seed)) for seed in seeds)


if __name__ == "__main__":
    heading("state", *LINES)
    for state in STATES:
        row(state, *(cell(name, state) for name in LINES))
