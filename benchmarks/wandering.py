"""The time of `prepare` by the cable's length, where no two shots have the same receivers."""

import shutil

import numpy as np
import segyio

from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import job_for, layered

SHOTS, WANDER_M = 40, 0.5


def wandering(channels: int):
    """A line whose headers put each receiver a little off its place."""
    line = layered(f"--shots {SHOTS} --channels {channels} --group-spacing 12.5")
    shutil.copy(line / "recorded.sgy", path := OUT / "wandering.sgy")
    rng, field = np.random.default_rng(0), segyio.TraceField
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        units = WANDER_M * abs(file.header[0][field.SourceGroupScalar])
        for header in file.header:
            header[field.GroupX] += round(rng.uniform(-units, units))
    return job_for(line, path, velocity=False)


heading("channels", "preparing, s", "ms a trace", "GB a rank")
for channels in (159, 318, 636):
    done = run("prepare", wandering(channels), "output.pairs=band")
    seconds = done.stages["Preparing"]
    row(channels, seconds, 1000 * seconds / (SHOTS * channels), done.memory_gb)
