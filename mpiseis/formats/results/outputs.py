"""The output folder: its settings, its free space, and the lock that admits one job at a time."""

import errno
import fcntl
import os
import shutil
import socket
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from mpiseis.common import InputError
from mpiseis.common.settings import JobPath, Settings
from mpiseis.common.store import nearest_existing

RESULT, REPORT, ZERO_PHASE = "result.h5", "report.html", "primaries-zero-phase.sgy"
STOPPED_MARK = ".stopped"  # left by a run that stopped at a checkpoint, for whoever requeues it
PULSE_S = 2.0  # the holder's heartbeat: how often it touches its claim file
PATIENCE_S = 45.0  # to wait for a beat, since a factorization can block Python for tens of seconds
LONG_DEAD_S = 900.0  # since the last touch; more than the clocks of two nodes differ by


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
    pairs: Literal["all", "band"] = "band"
    """The (shot, receiver) pairs in SEG-Y files on stations: all, or those the cable reaches."""


def check_room(folder: Path, needed: float, key: str = "output.dir", what: str = "results") -> None:
    """Refuse a folder that cannot be made or written, or whose disk is too full."""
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
            f"{free / 1e6:.0f} MB free. Free some space, or set {key} to another disk."
        )


def on_one_disk(folder: Path, other: Path) -> bool:
    return nearest_existing(folder).stat().st_dev == nearest_existing(other).stat().st_dev


class FolderLock:
    """A lock on a folder, which is held until `release` or until the process ends in any way.

    `flock` settles it at once between jobs on one node. Lustre's `localflock` grants that to every
    node, and some mounts have no locks. So the holder also makes a claim, a file that only one can
    create, and keeps touching it. A claim with no heartbeat is that of a job which was killed.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._claim = folder, folder / ".claim"
        self._file = (folder / ".lock").open("a+")
        self._node = f" on {socket.gethostname()}"
        # A requeued job keeps its number, and SLURM has ended its earlier run by then.
        number, restarts = (os.environ.get(f"SLURM_{name}") for name in ("JOB_ID", "RESTART_COUNT"))
        self._job, self._run = f", SLURM job {number} ", f"(run {int(restarts or 0) + 1})"
        me = f"process {os.getpid()}{self._node}"
        if number:
            me += f"{self._job}{self._run}"
        try:
            self._make_claim(me, self._flock())
        except BaseException:
            self._file.close()
            raise
        self._file.truncate(0)
        print(me, file=self._file, flush=True)
        self._released = threading.Event()
        threading.Thread(target=self._pulse, daemon=True).start()
        for leftover in folder.glob(".*.partial-*"):  # of a job that was killed while writing
            leftover.unlink()

    def release(self) -> None:
        self._released.set()
        self._claim.unlink(missing_ok=True)
        self._file.close()

    def _flock(self) -> bool:
        """Take the lock, and return whether the file system has locks at all."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return False
            self._file.seek(0)
            raise self._refusal(self._file.read(200).strip()) from None
        return True

    def _make_claim(self, me: str, locked: bool) -> None:
        if found := self._look():
            holder = found[0]
            here = locked and holder.split(",")[0].endswith(self._node)
            requeued = self._job in holder and not holder.endswith(self._run)
            if not (here or requeued or self._is_stale(found)):
                raise self._refusal(holder)
            self._claim.unlink(missing_ok=True)
        try:
            with self._claim.open("x") as file:
                file.write(me)
        except FileExistsError:
            raise self._refusal("which has just started") from None

    def _look(self) -> tuple[str, float] | None:
        """The claim's holder and last touch. It is opened, since NFS caches what `stat` finds."""
        with suppress(FileNotFoundError), self._claim.open(errors="replace") as file:
            return file.read(200), os.fstat(file.fileno()).st_mtime
        return None

    def _is_stale(self, first: tuple[str, float]) -> bool:
        """Watch a claim for a heartbeat, unless it has had none for a long time."""
        recent = time.time() - first[1] < LONG_DEAD_S
        deadline = time.monotonic() + (PATIENCE_S if recent else 0)
        while (found := self._look()) == first and time.monotonic() < deadline:
            time.sleep(PULSE_S / 4)
        return found in (first, None)

    def _pulse(self) -> None:
        while not self._released.wait(PULSE_S):
            with suppress(OSError):
                os.utime(self._claim)

    def _refusal(self, holder: str) -> InputError:
        return InputError(
            f"Another job ({holder}) is writing to {self._folder}. Wait for it, or change "
            "output.dir."
        )
