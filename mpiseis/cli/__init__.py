"""The `mpiseis` command. NumPy and MPI load only after the process has been set up for them."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from mpiseis.common import runtime
from mpiseis.common.errors import BAD_INPUT
from mpiseis.common.signals import StopSignals
from mpiseis.version import VERSION

COMMANDS = {
    "run": "go from recorded shots to primaries and an image, in one job",
    "model": "model a synthetic line",
    "prepare": "turn recorded shots into the upgoing field at the surface",
    "rtm": "migrate all the data once",
    "image": "invert for the image and the wavelet, using the multiples",
    "epsi": "estimate the primaries and the wavelet, with no velocity model",
    "lsrtm": "invert for the image in the time domain",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mpiseis",
        description="Images, wavelets and primaries from a marine line and its multiples.",
        epilog="Start with `mpiseis init job.toml`, then `mpiexec -n 2 mpiseis run job.toml`.",
    )
    top.add_argument("--version", action="version", version=f"mpiseis {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, job: bool = False) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        if job:
            command.add_argument("job", type=Path, metavar="JOB.toml")
            command.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="section.key=value",
                help="override a key of the job",
            )
        return command

    for name, purpose in COMMANDS.items():
        command = add(name, purpose, job=True)
        command.add_argument(
            "--dry-run", action="store_true", help="check the input, print the cost, and stop"
        )
        command.add_argument(
            "--resume", action="store_true", help="continue from the last checkpoint, if any"
        )
    info = add("info", "describe a file of data, a model, picks, a wavelet or a result")
    info.add_argument("file", type=Path, metavar="FILE")
    info.add_argument(
        "--set", action="append", default=[], metavar="data.key=value", help="correct the headers"
    )
    add("doctor", "check MPI, PETSc, BLAS and Devito")
    add("init", "print a commented job file, or write it to FILE").add_argument(
        "file", type=Path, nargs="?", metavar="FILE"
    )
    slurm = add("slurm", "print a batch script sized for a job", job=True)
    slurm.add_argument(
        "--command",
        dest="run",
        choices=COMMANDS,
        help="default: run if the job has a [run] table, and otherwise image",
    )
    slurm.add_argument("--ranks", type=int, help="default: as many as shorten the job")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    processes, place = runtime.launched(os.environ)
    with redirect_stderr(io.StringIO() if place else sys.stderr):  # one usage message is enough
        options = parser().parse_args(arguments)
    if runtime.srun_without_mpi(os.environ):
        if not place:
            print(
                f"mpiseis: error: srun started {processes} tasks without MPI.",
                runtime.LAUNCHER_ADVICE,
                file=sys.stderr,
            )
        return BAD_INPUT
    signals = StopSignals()
    if options.command in COMMANDS:
        signals.listen()
    runtime.one_blas_thread()
    runtime.keep_freed_memory()

    from mpiseis.cli.run import run

    return run(options, signals)
