"""The opening of `run`'s report: the verdict, its figures, and what to try next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.pipeline.demultiple import LOUDER_DB
from mpiseis.pipeline.image_verdict import ImageVerdict
from mpiseis.pipeline.pairs import Treated
from mpiseis.pipeline.verdict import Verdict
from mpiseis.report.page import render
from mpiseis.survey import Array
from mpiseis.survey.shots import Shots
from mpiseis.velocity.absorption import UNKNOWN, Quality
from mpiseis.velocity.stack import Stacks

LITTLE = 0.02  # of the energy: a seabed that reflects 0.15 makes more multiples than this
RINGING_S = 0.15  # a signature that lasts longer has a bubble


class Metric(NamedTuple):
    """One of the verdict's figures: its `meaning`, its `form` for `format`, and its usual range."""

    meaning: str
    form: str
    low: float
    high: float

    def text(self, value: float) -> str:
        return self.form.format(value)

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
    "noise": Metric("noise, over what was removed", "{:.0%}", 0, 0.1),
    "removed": Metric("the shots' energy that was removed", "{:.0%}", LITTLE, 0.9),
    "stack_db": Metric("energy drop in the stack", "{:.1f} dB", LOUDER_DB, 10),
}


@dataclass(frozen=True)
class Energies:
    """Of the input, the primaries and the multiples, with later times weighted up as t."""

    before: float
    after: float
    removed: float

    @classmethod
    def of_stacks(cls, stacks: Stacks) -> "Energies":
        return cls(*_energies(stacks.primaries, stacks.multiples, stacks.time.times))

    @classmethod
    def of_shots(cls, primaries: Shots, multiples: Shots, comm: Comm) -> "Energies":
        pairs, times = zip(primaries, multiples.own, strict=True), primaries.time.times
        own = sum((_energies(a.traces, b.traces, times) for a, b in pairs), np.zeros(3))
        return cls(*allreduce_sum(own, comm))

    @property
    def share(self) -> float:
        return self.removed / (self.before or 1)

    @property
    def quieter_db(self) -> float:
        return float(10 * np.log10((self.before or 1) / (self.after or 1)))

    def change(self) -> str:
        return f"{abs(self.quieter_db):.1f} dB {'quieter' if self.quieter_db >= 0 else 'louder'}"


def _energies(primaries: Array, multiples: Array, times: Array) -> Array:
    each = primaries + multiples, primaries, multiples
    return np.array([np.square(traces, dtype=float).sum(axis=0) @ times**2 for traces in each])


@dataclass(frozen=True)
class Outcome:
    """What the opening tells of. `picks_file` is named if the run picked its own velocities."""

    verdict: Verdict
    shots: Energies
    stacks: Energies
    edits: list[str]
    untreated: int
    picks_file: str | None
    imaged: bool
    ringing_s: float
    zero_phase: bool
    quality: Quality = UNKNOWN
    image: ImageVerdict | None = None

    @property
    def figures(self) -> dict[str, float]:
        """By their names in `FIGURES`."""
        shares = {"removed": self.shots.share, "stack_db": self.stacks.quieter_db}
        return self.verdict.figures | shares

    def warnings(self) -> list[str]:
        """What the energies say, which the verdict on single shots has not seen."""
        cases = {
            f"The stack came out {self.stacks.change()}, so wrong multiples may have been added "
            "to it. Compare the stacks in the report.": self.stacks.quieter_db < LOUDER_DB,
            f"Only {self.shots.after / (self.shots.before or 1):.0%} of the shots' energy is left. "
            "That is right only over a very hard seabed. Look for primaries in what was removed.": (
                self.shots.after < (1 - FIGURES["removed"].high) * self.shots.before
            ),
        }
        return [text for text, applies in cases.items() if applies]

    def html(self, warnings: Sequence[str]) -> str:
        advice = self.verdict.advice + self._advice()
        return render("verdict", outcome=self, metrics=FIGURES, warnings=warnings, advice=advice)

    def _advice(self) -> list[str]:
        cases = {
            "Little was removed. If the gather below still shows multiples, look at the prepared "
            "shots at the end of this page for a direct wave or a ghost that was left in.": (
                self.shots.share < LITTLE
            ),
            "The stacks' velocities were picked automatically, which holds for gentle structure. "
            f"Check them on the semblance. To change them, give an edited {self.picks_file} as "
            "model.picks, and add --resume.": self.picks_file,
            "If an edit is wrong, name the bad data with prepare.bad_channels and bad_shots, or "
            "set prepare.edit = false.": any(text.startswith("Edited") for text in self.edits),
            f"The source rings for {self.ringing_s:.2f} s. For primaries without its bubble, set "
            "output.zero_phase = true.": self.ringing_s > RINGING_S and not self.zero_phase,
            'For a depth image, set run.until = "image" and add --resume.': not self.imaged,
            "Wipe between the stacks. If multiples remain, compare other values of epsi.method "
            "with `mpiseis sweep`; if primaries were taken, set epsi.local_match = false.": True,
        }
        return [text for text, applies in cases.items() if applies]


class PairTable(NamedTuple):
    """A sail line's `pairs` of gun and cable. The rest of the page shows the first of them."""

    pairs: list[Treated]
    cross_dip: str

    def html(self) -> str:
        return render("pairs", pairs=self.pairs, cross_dip=self.cross_dip, metrics=FIGURES)
