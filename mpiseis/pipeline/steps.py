"""Steps that a resumed chain does not repeat."""

from collections.abc import Callable
from dataclasses import replace

from mpiseis.parallel.fingerprint import Fingerprint
from mpiseis.parallel.monitor import Carrying, Monitor, Stage, State
from mpiseis.pipeline.states import as_json, from_json


class _Recording(Carrying):
    """Remembers what a step says, so that a run that skips the step can say it again."""

    def __init__(self, outer: Monitor) -> None:
        super().__init__(outer, State({}, {}))
        self.said: list[tuple[bool, str]] = []

    def note(self, text: str) -> None:
        self.said.append((False, text))
        super().note(text)

    def warn(self, text: str) -> None:
        self.said.append((True, text))
        super().warn(text)


def once(
    name: str, fingerprint: Fingerprint, monitor: Monitor, work: Callable[[Monitor], State]
) -> State:
    """A step's result: as an earlier run left it, or worked out now and kept."""
    monitor.identify(name, fingerprint)
    monitor.enter(name)
    stage = Stage(monitor, name)
    if saved := stage.restore():
        for warning, text in from_json(saved.shared["said"]):
            (monitor.warn if warning else monitor.note)(text)
        return saved
    state = work(recording := _Recording(monitor))
    monitor.enter(name)  # the work may have kept states of its own meanwhile
    stage.keep(State(state.distributed, state.shared | {"said": as_json(recording.said)}))
    return state


class Iterating(Stage):
    """EPSI's monitor, by which a run of more iterations goes on from this one's.

    The last subproblem is cut short at the `limit`, and a longer run never has that state. So it
    is kept as a step of its own, and leaves the one before it in place. `extends` says whether
    nothing else depends on the limit.
    """

    def __init__(self, outer: Monitor, fingerprint: Fingerprint, limit: int, extends: bool) -> None:
        super().__init__(outer, "epsi")
        self._limit, self._unread = limit, ["epsi", "epsi-last"]
        self._restored: State | None = None
        outer.identify("epsi-last", replace(fingerprint, title="EPSI's last subproblem"))
        outer.identify(
            "epsi", replace(fingerprint, grows={"epsi.iterations": 1} if extends else {})
        )

    def restore(self) -> State | None:
        while self._unread and self._restored is None:
            self.enter(self._unread.pop())
            self._restored = super().restore()
        return self._restored

    def keep(self, state: State) -> None:
        self._restored = None
        if len(state.shared["history"]) >= self._limit:
            self.enter("epsi-last")
        super().keep(state)
