"""Runs `mpiseis`, and at a chosen call on a chosen rank does it harm.

Usage: saboteur.py HARM RANK PLACE CALL mpiseis-arguments...
"""

import errno
import os
import signal
import sys
from importlib import import_module
from itertools import count

from mpiseis import cli, process

PLACES = {
    "computing": ("mpiseis.solvers.space", "Space", "_sum"),
    "predicting": ("mpiseis.demultiple.predict", "Trial", "__init__"),
    "returning": ("mpiseis.preprocess.redatuming", "Redatuming", "fields"),
    "imaging": ("mpiseis.imaging.frequency.problem", "DrawProblem", "descent"),
    "writing": ("h5py", "Group", "create_dataset"),
    "renaming": ("pathlib", "Path", "replace"),
}
harm, rank, place, call = sys.argv[1:5]
module, owner, name = PLACES[place]
process.one_blas_thread()
owner = getattr(import_module(module), owner)
original, calls = getattr(owner, name), count(1)


def harmed(*arguments, **keywords):
    if next(calls) == int(call):
        if harm == "exception":
            raise ZeroDivisionError("sabotage")
        if harm == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if harm == "nan":
            arguments[2].fill(float("nan"))
        else:
            os.kill(os.getpid(), getattr(signal, harm))
    return original(*arguments, **keywords)


if process.launched(os.environ)[1] == int(rank):
    setattr(owner, name, harmed)
sys.exit(cli.main(sys.argv[5:]))
