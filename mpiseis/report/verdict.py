"""The verdicts that open `run`'s report, and the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mpiseis.common import Finding
from mpiseis.demultiple.predict import LOUDER_DB
from mpiseis.demultiple.prediction import DIRECT, NOTHING, WATER_LAYER
from mpiseis.qc.primaries import MOST_REMOVED, Energies
from mpiseis.qc.verdict import Verdict
from mpiseis.report.page import render

LITTLE = 0.02  # of the energy: a seabed that reflects 0.15 makes more multiples than this
METHODS = {
    DIRECT: "direct inversion",
    WATER_LAYER: "a model of the water layer",
    "srme": "SRME",
    "original": "the original EPSI",
    "robust": "Robust EPSI",
}


class Metric(NamedTuple):
    """One of the verdict's figures: its `meaning`, its `form` for `format`, and its usual range."""

    meaning: str
    form: str
    low: float
    high: float

    def text(self, value: float) -> str:
        return self.form.format(value)

    def on_an_axis(self) -> tuple[str, float]:
        """A label, and the factor that gives values the unit which they have as `text`."""
        if self.form.endswith("%}"):
            return f"{self.meaning}, %", 100
        return f"{self.meaning}, dB" if self.form.endswith("dB") else self.meaning, 1

    def is_usual(self, value: float) -> bool:
        """A value that prints as an end of the range counts as inside it."""
        ends = self.text(self.low), self.text(self.high)
        return self.low <= value <= self.high or self.text(value) in ends


# The ranges take in the sound test lines of docs/verdict.md. The last two are not calibrated.
FIGURES = {
    "misfit": Metric("misfit of the near-trace model", "{:.0%}", 0, 0.35),
    "disagreement": Metric("wavelet variation between analysis locations", "{:.0%}", 0, 0.1),
    "quieter_db": Metric("energy drop below the first multiple", "{:.1f} dB", 1, 17),
    "ringing": Metric("autocorrelation at the water-bottom period", "{:+.2f}", -0.2, 0.2),
    "kept": Metric("amplitude kept by injected test events", "{:.0%}", 0.9, 1.05),
    "noise": Metric("noise amplitude, as a share of the multiples'", "{:.0%}", 0, 0.1),
    "removed": Metric("multiples' share of the shots' energy", "{:.0%}", LITTLE, MOST_REMOVED),
    "stack_db": Metric("energy drop in the stack", "{:.1f} dB", LOUDER_DB, 10),
}


@dataclass(frozen=True)
class Outcome:
    """What the opening tells of. Among the `notes` are the trace edits and the suggestions."""

    verdict: Verdict
    shots: Energies
    stacks: Energies
    notes: list[Finding]
    image: Verdict | None = None

    @property
    def figures(self) -> dict[str, float]:
        """By their names in `FIGURES`."""
        shares = {"removed": self.shots.share, "stack_db": self.stacks.quieter_db}
        return self.verdict.figures | shares

    @property
    def method(self) -> str:
        """A sentence on it."""
        if self.verdict.method == NOTHING:
            return "No multiples were removed."
        name = METHODS.get(self.verdict.method, self.verdict.method)
        return f"The surface multiples were predicted by {name}. Internal multiples remain."

    def html(self, warnings: Sequence[str]) -> str:
        reasons = (*self.verdict.reasons, *(self.image.reasons if self.image else ()))
        others = [each for each in warnings if not each.startswith(reasons)]
        return render("verdict", outcome=self, warnings=others)

    def texts(self, kind: str) -> list[str]:
        return [str(each) for each in self.notes if each.kind == kind]


class Evidence(NamedTuple):
    """The segments that are not good, the verdict's figures, the trace edits and the next steps."""

    outcome: Outcome

    def html(self) -> str:
        return render("evidence", outcome=self.outcome, metrics=FIGURES)
