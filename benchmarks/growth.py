"""Time and memory at ten times the grid (`image`) and ten times the traces (`epsi`), on 2 ranks."""

import math

from benchmarks.running import OUT, heading, planned, row, run

JOB = """
data.path = "line/modelled.sgy"
model = {{ velocity = "line/background.npy", spacing_m = 10 }}
image.iterations = 16
epsi.iterations = 10
[synthetic]
smoothing_m = 20
physics = "born"
surface = "feedback"
spacing_m = 10
peak_hz = 12
duration_s = 1.0
width_m = {}
depth_m = {}
stations = {}
"""
ROOT_10 = math.sqrt(10)
CASES = {
    ("image", "Imaging"): {
        "1× grid": (2000, 1000, 16),
        "10× grid": (2000 * ROOT_10, 1000 * ROOT_10, 16),
    },
    ("epsi", "Robust EPSI"): {"1× traces": (1300, 300, 80), "10× traces": (3900, 300, 253)},
}

heading("command", "size", "iterations, s", "GB a rank", "planned GB")
for (command, stage), sizes in CASES.items():
    for name, size in sizes.items():
        folder = OUT / "-".join([command, *(f"{number:.0f}" for number in size)])
        folder.mkdir(parents=True, exist_ok=True)
        (job := folder / "job.toml").write_text(JOB.format(*size))
        if not (folder / "line/result.h5").exists():
            run("model", job, "synthetic.earth=sediment", folder=folder / "line")
        done = run(command, job)
        row(command, name, done.stages[stage], done.memory_gb, planned(command, job)[0])
