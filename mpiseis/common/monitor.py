"""How a method reports notes and progress, without knowing about terminals or files."""

from collections.abc import Callable, Iterable
from typing import Any

from mpiseis.common.cost import Plan
from mpiseis.common.findings import Finding, Severity, note


class Monitor:
    """Receives a method's notes, warnings and progress. This one ignores them; subclass it.

    All ranks call each method together, with the same arguments.

    Examples
    --------
    >>> from mpiseis import api
    >>> class Printing(api.Monitor):
    ...     def warn(self, text):
    ...         print("Warning:", text)
    >>> Printing().warn("The band is aliased.")
    Warning: The band is aliased.
    """

    def note(self, text: str) -> None:
        """Receive a note on something that was inferred or chosen."""

    def warn(self, text: str) -> None:
        """Receive a warning on something that limits the result."""

    def report(self, finding: Finding) -> None:
        """Receive a `Finding`. By default its text goes to `note` or to `warn`."""
        if finding.severity is Severity.NOTE:
            self.note(str(finding))
        else:
            self.warn(str(finding))

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        """The input is checked and the long work is next. `plan_for(ranks)` says what it costs."""

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        """Receive progress. An exception that this raises on all ranks ends the work."""

    def enter(self, step: str) -> None:
        """The next call of `keep` or `restore` concerns the step of this name."""

    def keep(self, state: Any) -> None:
        """Receive this rank's state to resume from. It can be pickled."""

    def restore(self) -> Any:
        """Return a state that `keep` received. One from other data or settings is ignored."""
        return None


class Log(Monitor):
    """Collects the `findings` of a piece of work, and passes everything to an `outer` monitor."""

    def __init__(self, outer: Monitor) -> None:
        self.outer = outer
        self.findings: list[Finding] = []

    def note(self, text: str) -> None:
        self.report(note("note", text))

    def report(self, finding: Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)
            self.outer.report(finding)

    def begin(self, plan_for: Callable[[int], Plan]) -> None:
        self.outer.begin(plan_for)

    def step(self, stage: str, done: int, total: int, residual: float | None = None) -> None:
        self.outer.step(stage, done, total, residual)


SILENT = Monitor()


def report_all(findings: Iterable[Finding], monitor: Monitor) -> None:
    for finding in findings:
        monitor.report(finding)
