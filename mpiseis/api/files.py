"""Lines from SEG-Y and SU files, and to SEG-Y, with no job file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI
from pydantic import ValidationError

from mpiseis.api.calls import Call
from mpiseis.common import SILENT, InputError, Monitor, Store
from mpiseis.formats.results.segy_copies import write_shots
from mpiseis.formats.results.segy_out import write_line, write_own_shots
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.prepared import upgoing_cards
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_shots, read_upgoing
from mpiseis.parallel import Comm, on_root
from mpiseis.parallel.memory import memory_budget
from mpiseis.survey import Line, Shots

Paths = str | Path | Sequence[str | Path]
WRITER = "written by mpiseis.api"


def read(
    path: Paths, *, comm: Comm = MPI.COMM_WORLD, monitor: Monitor = SILENT, **keys: Any
) -> Shots:
    """Read shots as they were recorded, with the checks and the repairs of the commands.

    Parameters
    ----------
    path
        A SEG-Y or SU file, or the several files of one line.
    comm
        The ranks that call this together. Each reads its own block of the shots.
    monitor
        Receives notes. If it has its own `warn`, warnings go there, not to Python.
    keys
        Any of a job's [data] table, such as `shots=(100, 160)`. A sail line needs its `gun` and
        its `cable`.

    Returns
    -------
    Shots
        This rank's, for `run`, `prepare` or `fit_near_traces`.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x, folder = 25.0 * np.arange(4), tempfile.TemporaryDirectory()
    >>> api.write(f"{folder.name}/line.sgy", api.shots_of(np.ones((4, 4, 50)), x, x, 0.004))
    >>> [shot.label for shot in api.read(f"{folder.name}/line.sgy", shots=(2, 3))]
    [2, 3]
    >>> folder.cleanup()
    """
    call, store = Call(monitor, comm), Store(memory_budget(None, comm))
    scan = scan_shots(_settings(path, keys, comm), comm, call)
    return call.carrying(replace(read_shots(scan, comm, call, store), origin=scan))


def read_line(
    path: Paths, *, comm: Comm = MPI.COMM_WORLD, monitor: Monitor = SILENT, **keys: Any
) -> Line:
    """Read an upgoing field whose shots have their receivers on common stations.

    Parameters
    ----------
    path
        A SEG-Y or SU file, such as the upgoing.sgy of `mpiseis prepare`; or several.
    comm
        The ranks that call this together. Each reads its own block of the shots.
    monitor
        Receives notes. If it has its own `warn`, warnings go there, not to Python.
    keys
        Any of a job's [data] table.

    Returns
    -------
    Line
        This rank's share, for `epsi`, `image` or an operator. Its traces are a band around each
        shot, which `Line.cube` puts on all receivers.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x, folder = 25.0 * np.arange(4), tempfile.TemporaryDirectory()
    >>> api.write(f"{folder.name}/line.sgy", api.line_of(np.ones((4, 4, 50)), x, x, 0.004))
    >>> api.read_line(f"{folder.name}/line.sgy").cube().shape
    (4, 4, 50)
    >>> folder.cleanup()
    """
    call, store = Call(monitor, comm), Store(memory_budget(None, comm))
    scan = scan_shots(_settings(path, keys, comm), comm, call)
    return call.carrying(read_upgoing(scan, "read_line", store, comm, call))


def write(path: str | Path, data: Shots | Line, *, comm: Comm = MPI.COMM_WORLD) -> None:
    """Write shots or a line as SEG-Y. The file appears whole, or not at all.

    Shots that came from `read`, and a run's primaries and multiples of them, go onto that file's
    traces, under its headers. Traces that they lack are marked dead. All else gets new headers.

    Parameters
    ----------
    path
        The file to make or to replace. It cannot be the one that the shots were read from.
    data
        This rank's shots; or its share of a line, which is marked as the upgoing field.
    comm
        The ranks that call this together.

    Examples
    --------
    >>> import os, tempfile
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x, folder = 25.0 * np.arange(4), tempfile.TemporaryDirectory()
    >>> api.write(f"{folder.name}/line.sgy", api.shots_of(np.ones((4, 4, 50)), x, x, 0.004))
    >>> os.path.getsize(f"{folder.name}/line.sgy") == 3600 + 16 * (240 + 4 * 50)
    True
    >>> folder.cleanup()
    """
    if not isinstance(data, Shots | Line):
        raise InputError("Give `Shots` or a `Line` to write, such as a run's `primaries`.")
    path, origin = Path(path).expanduser(), getattr(data, "origin", None)
    on_root(lambda: _check_place(path, origin.file.settings.reels if origin else ()), comm)
    if isinstance(data, Line):
        write_line(path, data, comm, upgoing_cards(data))
    elif origin:
        write_shots(path, data, origin, comm, WRITER, "dead")
    else:
        write_own_shots(path, data, comm, WRITER)


def _settings(path: Paths, keys: dict[str, Any], comm: Comm) -> DataSettings:
    try:
        settings = DataSettings.model_validate(
            {"path": path} | keys, context={"folder": Path.cwd()}
        )
    except ValidationError as error:
        problems = (
            f"{each['loc'][0] if each['loc'] else 'data'}: {each['msg']}" for each in error.errors()
        )
        raise InputError(f"{'; '.join(problems)}. docs/job.md lists the keys of [data].") from None
    if absent := on_root(lambda: [reel for reel in settings.reels if not reel.is_file()], comm):
        raise InputError(f"There is no file {absent[0]}. Check the path.")
    return settings


def _check_place(path: Path, inputs: Sequence[Path]) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise InputError(f"The shots were read from {path}. Write them to another file.")
