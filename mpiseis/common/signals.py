"""The signals by which a scheduler or a user asks a run to stop."""

import signal
from types import FrameType


class StopSignals:
    """Remembers the last request, for the run to act on between two steps."""

    def __init__(self) -> None:
        self.received = 0

    def listen(self) -> None:
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, self._note)

    def take(self) -> int:
        """The last request, or 0; it then counts as dealt with."""
        number, self.received = self.received, 0
        return number

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:  # a second Ctrl-C does not wait
            signal.signal(number, signal.SIG_DFL)
