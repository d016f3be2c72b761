"""Two ranks against one on the test line, and --dry-run's predictions against the runs."""

from benchmarks.running import MARMOUSI, heading, marmousi_job, planned, row, run

job = marmousi_job()
CASES = {"image": [], "epsi": [], "lsrtm": [f"wavelet.path={MARMOUSI}/wavelet.txt"]}

heading(
    "command",
    "1 rank, s",
    "2 ranks, s",
    "speed-up",
    "of the method alone",
    "GB, 1 rank (planned)",
    "GB, 2 ranks (planned)",
    "planned s, 2 ranks",
)
for command, overrides in CASES.items():
    one, two = runs = [run(command, job, *overrides, ranks=ranks) for ranks in (1, 2)]
    plans = [planned(command, job, *overrides, ranks=ranks) for ranks in (1, 2)]
    method = [
        sum(r.stages.values()) - r.stages["Starting"] - r.stages["Reading and checking"]
        for r in runs
    ]
    memory = (f"{r.memory_gb:.2f} ({plan[0]:.2f})" for r, plan in zip(runs, plans, strict=True))
    row(
        command,
        one.seconds,
        two.seconds,
        one.seconds / two.seconds,
        method[0] / method[1],
        *memory,
        plans[1][1],
    )
