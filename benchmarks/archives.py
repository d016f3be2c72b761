"""The demultiple of lines that are put into the states in which archives hold them."""

import h5py

from benchmarks.data import at_hand
from benchmarks.reference import spoil
from benchmarks.running import heading, row, run, scratch
from benchmarks.towed import job_for, line_named

LINES, SEEDS = ("basin-line", "north-sea"), (0, 1)
UNSEEDED = "plain", "no-depths"


def removed(name: str, state: str, seed: int) -> tuple[float, str]:
    """The multiples that are removed, in dB, and the verdict."""
    line, data = line_named(name), scratch("spoiled.sgy")
    job = job_for(line, data, velocity=False)
    spoil.write(state, line, data, seed)
    done = run("run", job, "run.until=primaries")
    score = spoil.score(state, line, done.folder / "multiples.sgy", seed)
    with h5py.File(done.folder / "result.h5") as file:
        return score, file.attrs["verdict"]


def cell(name: str, state: str) -> str:
    seeds = SEEDS[:1] if state in UNSEEDED else SEEDS
    return ", ".join("{:.1f} {}".format(*removed(name, state, seed)) for seed in seeds)


if __name__ == "__main__":
    lines = at_hand(LINES)
    heading("state", *lines)
    for state in spoil.STATES:
        row(state, *(cell(name, state) for name in lines))
