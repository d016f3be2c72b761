"""Steps that a resumed chain does not repeat."""

from collections.abc import Callable

from mpiseis.chain.states import as_json, from_json
from mpiseis.progress.fingerprint import Fingerprint
from mpiseis.progress.monitor import Carrying, Monitor, Stage, State


class _Scribe(Carrying):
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
    state = work(scribe := _Scribe(monitor))
    monitor.enter(name)  # the work may have kept states of its own meanwhile
    stage.keep(State(state.distributed, state.shared | {"said": as_json(scribe.said)}))
    return state
