"""The `mpiseis` command. NumPy and MPI load only after the process has been set up for them."""

import argparse
import io
import os
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path

from mpiseis import process
from mpiseis.process import BAD_INPUT, FAILED, StopSignals
from mpiseis.version import VERSION

COMMANDS = {
    "run": "process raw shots to primaries, stacks and a depth image, in one job",
    "sweep": "run a job with several values of some keys, and compare the results",
    "model": "model a synthetic line",
    "prepare": "edit, deghost and regularize raw shots into the upgoing field at the surface",
    "rtm": "migrate an upgoing field by reverse-time migration",
    "image": "invert an upgoing field, multiples included, for the image and the wavelet",
    "epsi": "estimate an upgoing field's primaries and wavelet, with no velocity model",
    "lsrtm": "invert an upgoing field for the image, by time-domain least-squares RTM",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mpiseis",
        description="Demultiple, wavelet estimation and true-amplitude imaging for marine lines.",
        epilog="Start with `mpiseis init job.toml`, then `mpiexec -n 2 mpiseis run job.toml`.",
    )
    top.add_argument("--version", action="version", version=f"mpiseis {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, job: bool = False) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=sentence)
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
        if name == "sweep":
            command.add_argument(
                "--vary",
                action="append",
                required=True,
                metavar="section.key=A,B,C",
                help="the values to try; with several keys, every combination is run",
            )
    info = add("info", "describe a file of data, a model, picks, a wavelet or a result")
    info.add_argument("file", type=Path, metavar="FILE")
    info.add_argument(
        "--set", action="append", default=[], metavar="data.key=value", help="set a key of [data]"
    )
    add("doctor", "check that MPI, PETSc, BLAS and Devito work")
    add("init", "print a commented job file, or write it to FILE").add_argument(
        "file", type=Path, nargs="?", metavar="FILE"
    )
    slurm = add("slurm", "print a batch script sized for a job", job=True)
    slurm.add_argument(
        "--command",
        dest="run",
        choices=[name for name in COMMANDS if name != "sweep"],
        help="the default is run for raw shots, or if the job sets a key of [run]. For an upgoing "
        "field it is image if the job has a velocity or picks, and otherwise epsi",
    )
    slurm.add_argument("--ranks", type=int, help="by default, as many as speed the job up")
    srun = add("srun", "in a SLURM job: start a command's ranks with the site's process manager")
    srun.add_argument(
        "--requeue", action="store_true", help="requeue the job if it stops at its time limit"
    )
    srun.add_argument(
        "--grace-s",
        type=float,
        default=90,
        help="the seconds that the ranks get to stop after SIGUSR1; default: %(default)s",
    )
    srun.add_argument("words", nargs=argparse.REMAINDER, metavar="COMMAND ...")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    begun = time.monotonic()
    if alone := process.typed_into_srun(os.environ):
        process.stand_alone(os.environ)
    processes, rank = process.launched(os.environ)
    with redirect_stderr(io.StringIO() if rank else sys.stderr):  # one usage message is enough
        options = parser().parse_args(arguments, argparse.Namespace(begun=begun))
        if options.command == "srun":
            options.started = parser().parse_args(options.words)
    if process.srun_without_mpi(os.environ):
        problem = f"srun started {processes} tasks without MPI. {process.ADVICE}"
        if options.command in COMMANDS:
            return _refuse(problem, rank, BAD_INPUT)
        if rank:  # one of them is enough for the commands that compute nothing
            return 0
        if options.command == "doctor":
            print(f"Warning: {problem}")
        process.stand_alone(os.environ)
    if alone and options.command in COMMANDS:
        print("Running on one rank. For more, start this with mpiexec.")
    signals = StopSignals()
    if options.command in (*COMMANDS, "srun"):
        signals.listen()
    process.one_blas_thread()
    process.keep_freed_memory()
    if problem := _load_mpi():
        return _refuse(problem, rank, FAILED)
    if options.command != "srun" and (problem := process.start_mpi(os.environ)):
        # If another rank failed first, mpiexec would end rank 0 before it had spoken.
        return _refuse(problem, rank, 0 if rank else BAD_INPUT)

    with process.loading():
        from mpiseis.cli.run import run

    return run(options, signals)


def _load_mpi() -> str:
    """Load MPI. Return what is wrong if that fails, and otherwise an empty string."""
    try:
        import_module("mpi4py").rc(initialize=False, finalize=True)
        import_module("mpi4py.MPI")
    except (ImportError, RuntimeError, OSError) as error:
        return (
            f"MPI cannot be loaded: {str(error).splitlines()[0]}. Load your site's MPI module, or "
            "install Open MPI or MPICH. mpi4py must be built for it; see docs/installing.md."
        )
    return ""


def _refuse(problem: str, rank: int, status: int) -> int:
    if not rank:
        print(f"mpiseis: error: {problem}", file=sys.stderr)
    return status
