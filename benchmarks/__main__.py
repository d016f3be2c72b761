"""`python -m benchmarks [NAME]...` runs the named benchmarks, or all, each in its own process."""

import subprocess
import sys

NAMES = (
    "solver",
    "convolution",
    "division",
    "migration",
    "paper_size",
    "streamer_speed",
    "plans",
    "images",
    "primaries",
    "reading",
    "kills",
    "trying",
    "streamers",
    "surveys",
    "archives",
    "verdicts",
    "sections",
    "image_verdicts",
    "multiples",
    "sail_lines",
    "scaling",
    "viking_size",
    "viking_image",
)

chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
failed = []
for name in chosen:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
if failed:
    sys.exit(f"\nThese benchmarks failed: {', '.join(failed)}.")
