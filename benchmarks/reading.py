"""Time and peak memory of reading lines of 21 MB and of ten times that, beside earlier versions.

    python -m benchmarks.reading

Each figure comes from a fresh process. Memory is the growth of its peak resident size after the
imports; "beyond share" leaves out the traces that the reader returns.
"""

import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

SAMPLES = 256
STATIONS = (128, 405)  # 405² is 10.0 times 128²
TASKS = ("info", "index_line", "read_line", "read_shots")


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def run(task: str, path: Path) -> None:
    """Make the file if the task is a number of stations, or else measure the task on it."""
    # Imported here since a process that has started MPI cannot safely start others.
    import numpy as np
    from mpi4py import MPI

    from mpiseis.common import Monitor, Store
    from mpiseis.formats.info import describe
    from mpiseis.formats.results.segy_out import write_line
    from mpiseis.formats.settings import DataSettings
    from mpiseis.formats.traces.sail_line import scan_shots
    from mpiseis.formats.traces.shots import read_line, read_shots
    from mpiseis.survey import Geometry, Line, TimeAxis

    if task.isdigit():
        count = int(task)
        gather = np.random.default_rng(0).standard_normal((count, SAMPLES), np.float32)
        traces = np.broadcast_to(gather, (count, count, SAMPLES))
        geometry = Geometry.fixed_spread(15.0 * np.arange(count))
        write_line(
            path,
            Line(geometry, TimeAxis(SAMPLES, 0.008), slice(0, count), traces),
            MPI.COMM_SELF,
            "noise",
        )
        return
    arguments = DataSettings(path=path), MPI.COMM_SELF, Monitor()
    before, start, share = peak_megabytes(), time.perf_counter(), 0
    if task == "info":
        describe(path)
    elif task == "index_line":
        scan_shots(*arguments)
    elif task == "read_line":
        share = read_line(scan_shots(*arguments), *arguments[1:], Store()).traces.nbytes
    else:
        shots = read_shots(scan_shots(*arguments), *arguments[1:], Store())
        share = sum(shot.traces.nbytes for shot in shots.own)
    seconds, beyond = time.perf_counter() - start, peak_megabytes() - before - share / 1e6
    size = path.stat().st_size / 1e6
    print(f"| {task} | {size:.0f} | {seconds:.2f} | {share / 1e6:.0f} | {beyond:.0f} |")


def main() -> None:
    """Earlier versions run their own copies of this file, which follow their own interfaces."""
    from benchmarks import released
    from benchmarks.running import ROOT, heading

    programs = {"present": ROOT, **released.programs("0.2.0", "0.1.0")}
    heading("program", "task", "file, MB", "time, s", "share, MB", "beyond share, MB")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/line.sgy"
        for stations in STATIONS:
            subprocess.run([sys.executable, __file__, str(stations), path], check=True)
            for task, (name, root) in product(TASKS, programs.items()):
                print(f"| {name} ", end="", flush=True)
                script = [sys.executable, root / "benchmarks/reading.py", task, path]
                subprocess.run(["env", f"PYTHONPATH={root}", *script], check=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        run(sys.argv[1], Path(sys.argv[2]))
    else:
        main()
