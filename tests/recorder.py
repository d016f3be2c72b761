from mpiseis.common import Monitor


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
