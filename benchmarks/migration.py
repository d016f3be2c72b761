"""The whole blind inversion of a fixed spread against one plain Devito RTM of it, on 2 ranks."""

import time

from benchmarks.own_lines import fixed_spread
from benchmarks.running import heading, launch, row, run

job = fixed_spread()
inversion, migration = run("image", job), run("rtm", job)
start = time.perf_counter()
launch("-m", "benchmarks.devito_rtm", job.parent / "line")
peer = time.perf_counter() - start

heading("run", "wall time, s", "Helmholtz solves")
row("plain Devito RTM", peer, "")
row("`mpiseis rtm`", migration.seconds, migration.solves)
row("`mpiseis image`, blind", inversion.seconds, inversion.solves)
print(f"\nThe inversion takes {inversion.seconds / peer:.2f} of the Devito migration's time.")
