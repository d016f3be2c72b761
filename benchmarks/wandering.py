"""The time of `prepare` by the cable's length, where no two shots have the same receivers."""

from benchmarks.own_lines import CHANNELS, SHOTS, wandering
from benchmarks.running import heading, row, run

heading("channels", "preparing, s", "ms a trace", "GB a rank")
for channels in CHANNELS:
    done = run("prepare", wandering(channels))
    seconds = done.stages["Preparing"]
    row(channels, seconds, 1000 * seconds / (SHOTS * channels), done.memory_gb)
