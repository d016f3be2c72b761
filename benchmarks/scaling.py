"""The speed-up on more ranks than there are cores, and on four times the line and the ranks.

Each job really runs on that many ranks. many-ranks gives each a clock of its own, as if it had a
core to itself and an instant network and disk. The curves are drawn as out/bench/scaling.png.
"""

import json
import shutil
import sys
from functools import cache
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.running import OUT, heading, row, shared_tool
from benchmarks.towed import layered

LONG = "--shots {} --channels 64 --samples 256"
VIKING_SIZE = (
    "--shots 1001 --channels 120 --group-spacing 25 --near 262 --samples 1500 --interval 0.004 "
    "--top-hz 70 --water 360 --depth 4000"
)
CURVES = {
    "the long line, to the primaries": (LONG.format(640), "primaries", (1, 3, 8, 32)),
    "the long line, to the image": (LONG.format(640), "image", (1, 3, 32)),
    "Viking Graben's size, to the primaries": (VIKING_SIZE, "primaries", (1, 16)),
}
GROWN = ("primaries", 640), ("image", 160)  # the shots on 8 ranks


class Timed(NamedTuple):
    seconds: float
    work: float
    calls: float
    gb: float


@cache
def timed(options: str, until: str, ranks: int) -> Timed:
    line = layered(options)
    folder = OUT / "scaling" / f"{line.name}-{until}-{ranks}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    job = folder / "job.toml"
    job.write_text(f"data.path = {json.dumps(str(line / 'recorded.sgy'))}\nrun.until = '{until}'")
    words = sys.executable, "-m", "mpiseis", "run", job, f"--set=output.dir={folder}"
    return Timed(**json.loads(shared_tool("many-ranks/many_ranks.py", ranks, *words)))


def curves() -> None:
    figure = Figure((6, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.loglog([1, 32], [1, 32], ":", color="grey", label="ideal", base=2)
    heading("run", "ranks", "s", "speed-up", "GB a rank")
    for name, (options, until, counts) in CURVES.items():
        runs = [timed(options, until, ranks) for ranks in counts]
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
            each = timed(LONG.format(times * shots), until, 8 * times)
            row(until, times * shots, 8 * times, each.seconds, each.gb, round(each.calls))


if __name__ == "__main__":
    curves()
    print()
    growth()
