"""The output folder: its settings, and the checks that come before any work."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import Field

from mpiseis.common.errors import InputError
from mpiseis.common.settings import JobPath, Settings
from mpiseis.common.store import nearest_existing
from mpiseis.formats.results.hdf5 import command_of

RESULT, REPORT, ZERO_PHASE = "result.h5", "report.html", "primaries-zero-phase.sgy"
STOPPED_MARK = ".stopped"  # left by a run that stopped at a checkpoint, for whoever requeues it


class OutputSettings(Settings):
    """Where results go."""

    dir: JobPath = Field(default=Path("out"), validate_default=True)
    """The folder for results, the report and checkpoints."""
    checkpoint_interval_s: float = Field(default=60, ge=0)
    """The least time between two checkpoints; large ones are spaced wider, unless this is 0."""
    scratch_dir: JobPath | None = None
    """Where a line that does not fit in memory is kept meanwhile; by default output.dir."""
    zero_phase: bool = False
    """Also write the primaries with the source's signature removed: debubbled, and zero phase."""
    pairs: Literal["all", "band"] = "all"
    """The (shot, receiver) pairs in SEG-Y files on stations: all, or those the cable reaches."""


def check_room(folder: Path, needed: float, key: str = "output.dir", what: str = "results") -> None:
    """Refuse a folder that cannot be made or written, or a disk too full. Leaves no trace."""
    existing = folder
    try:
        existing = nearest_existing(folder)
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(b"mpiseis")
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        raise InputError(
            f"Cannot write in {existing}: {error.strerror}. Set {key} to a writable folder."
        ) from None
    if (free := shutil.disk_usage(existing).free) < needed:
        raise InputError(
            f"The {what} need about {needed / 1e6:.0f} MB, and the disk of {existing} has "
            f"{free / 1e6:.0f} MB free. Make room, or set {key} to another disk."
        )


def on_one_disk(folder: Path, other: Path) -> bool:
    return nearest_existing(folder).stat().st_dev == nearest_existing(other).stat().st_dev


def check_inputs_survive(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in read:
            raise InputError(f"This job would write over its own input {path}. Change output.dir.")


def check_result_survives(folder: Path, command: str, inputs: Iterable[Path]) -> None:
    """The folder's result may be an input only if it is another command's, and so set aside."""
    read = (folder / RESULT).resolve() in {path.resolve() for path in inputs}
    if read and command_of(folder / RESULT) == command:
        raise InputError(
            f"The job reads {folder / RESULT}, which `{command}` wrote and would now replace. Let "
            "wavelet.path or model.velocity name a copy, or another result such as result-epsi.h5 "
            "beside it, or change output.dir."
        )
