"""Runs a parsed command on all ranks, and turns any failure into one message and a status."""

import os
import sys
import traceback
from argparse import Namespace
from contextlib import suppress

from mpi4py import MPI

from mpiseis import process
from mpiseis.cli.console import Console
from mpiseis.cli.doctor import doctor
from mpiseis.cli.job import data_keys, read_job
from mpiseis.cli.reference import commented_job
from mpiseis.cli.slurm import batch_script
from mpiseis.cli.srun import supervise
from mpiseis.cli.vary import trials_of
from mpiseis.common import InputError
from mpiseis.common.findings import Interrupted, NumericalError
from mpiseis.formats.info import describe
from mpiseis.parallel import Comm, on_root
from mpiseis.parallel.failure import fail
from mpiseis.process import BAD_INPUT, FAILED, STOPPED, StopSignals
from mpiseis.runs.commands import COMMANDS
from mpiseis.runs.session import DryRun, Launch, Session
from mpiseis.runs.sweep import sweep


def run(options: Namespace, signals: StopSignals) -> int:
    if options.command == "srun":
        return _supervised(options, signals)
    comm = MPI.COMM_WORLD
    channel, console = comm.Dup(), Console(comm.rank == 0)
    processes, rank = process.launched(os.environ)
    if comm.size == 1 and processes > 1:
        if not rank:
            print(
                f"mpiseis: error: the launcher started {processes} separate one-rank jobs, not one "
                f"job of {processes} ranks. {process.ADVICE}",
                file=sys.stderr,
            )
        return BAD_INPUT
    try:
        _dispatch(options, comm, console, signals)
    except Exception as error:
        console.close()
        return fail(*_explain(error), channel)
    return 0


def _supervised(options: Namespace, signals: StopSignals) -> int:
    """Run `mpiseis srun`, which is not a rank itself and does not start MPI."""
    try:
        return supervise(options, signals)
    except Exception as error:
        message, status = _explain(error)
        print(message, file=sys.stderr)
        return status


def _dispatch(options: Namespace, comm: Comm, console: Console, signals: StopSignals) -> None:
    if options.command == "info":
        console.note(on_root(lambda: describe(options.file, data_keys(options.set)), comm))
    elif options.command == "doctor":
        console.note(doctor(comm))
    elif options.command == "init":
        console.note(on_root(lambda: _init(options), comm))
    elif options.command == "slurm":
        console.note(batch_script(options.job, options.set, options.run, options.ranks, comm))
    else:
        _compute(options, comm, console, signals)


def _compute(options: Namespace, comm: Comm, console: Console, signals: StopSignals) -> None:
    job = on_root(lambda: read_job(options.job, options.set), comm)
    if not options.dry_run:
        console.say_how_to_stop()
    launch = Launch(comm, console, signals, options.resume, options.dry_run, started=options.begun)
    with suppress(DryRun), Session.of(job, options.command, launch) as session:
        if options.command == "sweep":
            sweep(on_root(lambda: trials_of(options.job, options.set, options.vary), comm), session)
        else:
            COMMANDS[options.command](session.job, session)


def _init(options: Namespace) -> str:
    if options.file is None:
        return commented_job()
    try:
        with options.file.open("x", encoding="utf-8") as file:
            print(commented_job(), file=file)
    except FileExistsError:
        raise InputError(f"{options.file} exists already. Name another file.") from None
    return f"Wrote {options.file}. Set data.path and [model], then give it to `mpiseis run`."


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, Interrupted):
        return f"mpiseis: {error}", STOPPED if error.resumable else FAILED
    if isinstance(error, InputError):
        return f"mpiseis: error: {error}", BAD_INPUT
    if isinstance(error, NumericalError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory. Use more nodes, or lower solver.memory_gb to shrink the caches."
    elif isinstance(error, OSError):
        cause = os.strerror(error.errno) if error.errno else str(error)
        path = error.filename or "a file operation failed"
        text = f"{path}: {cause}. Check the path, permissions, free space and quota."
    elif os.environ.get("MPISEIS_TRACEBACK"):
        text = "".join(traceback.format_exception(error))
    else:
        text = f"unexpected {type(error).__name__}: {error}. Set MPISEIS_TRACEBACK=1 to see where."
    return f"mpiseis: error: {text}", FAILED
