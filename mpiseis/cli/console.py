"""Progress for people: a bar on a terminal, and plain lines in a batch log."""

import os
import sys
import threading
import time
from typing import TextIO

from tqdm import tqdm

from mpiseis.common import Monitor
from mpiseis.process import under_mpiexec

LOG_INTERVAL_S = 5.0
BAR = "{desc} {bar:30} {n}/{total}{postfix}, {remaining} left"
BAR_STYLE = {"bar_format": BAR, "ncols": 100, "nrows": 20}


def _on_terminal(stream: TextIO) -> bool:
    """Open MPI gives its ranks a terminal whatever its own output is, so look at the launcher's."""
    if not stream.isatty():
        return False
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return True
    return os.path.realpath(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))


class Console(Monitor):
    """The monitor that prints. Only the one rank that `speaks` does so."""

    def __init__(self, speaks: bool, stream: TextIO | None = None) -> None:
        tqdm.set_lock(threading.RLock())  # its own lock can start a helper process on each rank
        self._speaks, self._stream = speaks, stream or sys.stdout
        self._terminal = _on_terminal(self._stream)
        self._bar: tqdm | None = None
        self._stage = ""
        self._done_at_start = 0
        self._started_at = self._logged_at = 0.0

    def note(self, text: str) -> None:
        if self._speaks:
            encoding = self._stream.encoding or "utf-8"
            tqdm.write(text.encode(encoding, "replace").decode(encoding), self._stream)
            self._stream.flush()

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}")

    def say_how_to_stop(self) -> None:
        """Tell a user at a terminal how to stop cleanly, since Ctrl-C makes mpiexec kill ranks."""
        if self._terminal and under_mpiexec(os.environ):
            self.note(
                f"To stop at a checkpoint, run `kill -USR1 {os.getpid()}`. Ctrl-C loses the work "
                "since the last checkpoint."
            )

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        if not self._speaks:
            return
        if stage != self._stage:
            self._begin_stage(stage, done, total)
        now = time.monotonic()
        fit = "" if residual is None else f"residual {residual:.3f}"
        if self._bar is not None:
            self._bar.set_postfix_str(fit, refresh=False)
            self._bar.update(done - self._bar.n)
        elif done == total or now - self._logged_at >= LOG_INTERVAL_S:
            self._logged_at = now
            words = [f"{stage}: {done}/{total}", fit]
            if self._done_at_start < done < total:
                step_s = (now - self._started_at) / (done - self._done_at_start)
                words.append(f"{step_s * (total - done):.0f} s left")
            self.note(", ".join(filter(None, words)))
        if done == total:
            self.close()

    def _begin_stage(self, stage: str, done: int, total: int) -> None:
        self.close()
        self._stage, self._done_at_start = stage, done
        self._started_at, self._logged_at = time.monotonic(), -LOG_INTERVAL_S
        if self._terminal:
            self._bar = tqdm(desc=stage, total=total, initial=done, file=self._stream, **BAR_STYLE)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._stage = None, ""
