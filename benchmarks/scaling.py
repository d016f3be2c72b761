"""The speed-up on more ranks than there are cores, and on four times the line and the ranks.

Each job really runs on that many ranks. `many_ranks` gives each a clock of its own, as if it had a
core to itself and an instant network and disk. The curves are drawn as out/bench/scaling.png.
"""

import shutil
import sys
from dataclasses import replace
from functools import cache

from matplotlib.figure import Figure

from benchmarks.data import at_hand
from benchmarks.reference import many_ranks
from benchmarks.reference.acoustic import Layered
from benchmarks.rivals import two_ranks_against_one
from benchmarks.running import OUT, heading, row
from benchmarks.towed import VIKING_SIZE, job_for, layered, line_named

LONG = Layered(shots=640, channels=64)
CURVES = {
    "the long line, to the primaries": (LONG, "primaries", (1, 3, 8, 32)),
    "the long line, to the image": (LONG, "image", (1, 3, 32)),
    "Viking Graben's size, to the primaries": (VIKING_SIZE, "primaries", (1, 16)),
}
GROWN = ("primaries", 640), ("image", 160)  # the shots on 8 ranks


@cache
def timed(size: Layered, until: str, ranks: int) -> many_ranks.Timed:
    line = layered(size)
    folder = OUT / "scaling" / f"{line.name}-{until}-{ranks}"
    shutil.rmtree(folder, ignore_errors=True)
    job = job_for(line, velocity=False)
    keys = f"--set=output.dir={folder}", f"--set=run.until={until}"
    return many_ranks.timed(ranks, [sys.executable, "-m", "mpiseis", "run", job, *keys])


def curves() -> None:
    figure = Figure((6, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.loglog([1, 32], [1, 32], ":", color="grey", label="ideal", base=2)
    heading("run", "ranks", "s", "speed-up", "GB a rank")
    for name, (size, until, counts) in CURVES.items():
        runs = [timed(size, until, ranks) for ranks in counts]
        speedups = [runs[0].seconds / each.seconds for each in runs]
        for ranks, each, speedup in zip(counts, runs, speedups, strict=True):
            row(name, ranks, each.seconds, speedup, each.gb)
        axes.plot(counts, speedups, "o-", label=name)
    axes.set(xlabel="ranks", ylabel="speed-up")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    figure.savefig(OUT / "scaling.png", dpi=90)


def growth() -> None:
    heading("to the", "shots", "ranks", "s", "GB a rank", "messages of a rank")
    for until, shots in GROWN:
        for times in 1, 4:
            each = timed(replace(LONG, shots=times * shots), until, 8 * times)
            row(until, times * shots, 8 * times, each.seconds, each.gb, round(each.calls))


if __name__ == "__main__":
    if reason := many_ranks.shortfall():
        sys.exit(reason)
    curves()
    print()
    growth()
    print()
    if at_hand(["basin-line"]):
        two_ranks_against_one(job_for(line_named("basin-line"), velocity=False))
