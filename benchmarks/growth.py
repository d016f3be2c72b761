"""Time and memory at ten times the grid (`image`) and ten times the traces (`epsi`), on 2 ranks."""

from benchmarks.own_lines import SIZES, sediment
from benchmarks.running import heading, row, run

heading("command", "size", "iterations, s", "GB a rank")
for (command, stage), sizes in SIZES.items():
    for name, size in sizes.items():
        done = run(command, sediment(command, size))
        row(command, name, done.stages[stage], done.memory_gb)
