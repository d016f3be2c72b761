from mpiseis.common import Monitor
from mpiseis.common.checkpoint import Checkpoint


class Recorder(Monitor):
    """Keeps what a method says and the states that it offers, and can hand one back."""

    def __init__(self, state=None):
        self.notes, self.warnings, self.states, self._state = [], [], [], state
        self.stages, self.findings = {}, []

    @property
    def kinds(self):
        return {finding.kind for finding in self.findings}

    def report(self, finding):
        self.findings.append(finding)
        super().report(finding)

    def note(self, text):
        self.notes.append(text)

    def warn(self, text):
        self.warnings.append(text)

    def step(self, stage, done, total, residual=None):
        self.stages.setdefault(stage, []).append(done)

    def keep(self, state):
        self.states.append(state)

    def restore(self):
        return self._state


class Keeper(Checkpoint):
    """Keeps the states of a method that is called by itself, and can hand one back."""

    def __init__(self, state=None):
        self.states, self._state = [], state

    def keep(self, value, extends=False):
        self.states.append(value)

    def restore(self, kind):
        return self._state
