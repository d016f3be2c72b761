"""The opening of `run`'s report: what happened, in plain words."""

from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np

from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.pipeline.demultiple import LOUDER_DB
from mpiseis.pipeline.image_verdict import ImageVerdict
from mpiseis.pipeline.pairs import Treated
from mpiseis.pipeline.verdict import Verdict
from mpiseis.report.markup import Cell, paragraphs, table
from mpiseis.survey import Array
from mpiseis.survey.shots import Shots
from mpiseis.velocity.absorption import UNKNOWN, Quality
from mpiseis.velocity.stack import Stacks

LITTLE = 0.02  # of the energy: a seabed that reflects 0.15 makes more multiples than this
RINGING_S = 0.15  # a signature that lasts longer has a bubble
SHOWN = {"misfit": "misfit", "quieter_db": "quieter", "ringing": "ringing", "kept": "kept"}


class Figure(NamedTuple):
    """A piece of evidence in words, its `form` for `format`, and the range that is usual."""

    meaning: str
    form: str
    low: float
    high: float

    def shown(self, value: float | None) -> Cell:
        if value is None:
            return Cell("")
        text = self.form.format(value)
        ends = self.form.format(self.low), self.form.format(self.high)
        return Cell(text, "unusual" * (text not in ends and not self.low <= value <= self.high))

    @property
    def usual(self) -> str:
        return " to ".join(self.form.format(end) for end in (self.low, self.high))


# The ranges take in the sound test lines of docs/verdict.md. The last two are not calibrated.
FIGURES = {
    "misfit": Figure("the near traces' amplitude that the model leaves", "{:.0%}", 0, 0.35),
    "disagreement": Figure("how far the stretches' wavelets differ", "{:.0%}", 0, 0.1),
    "quieter_db": Figure("quieter after the first multiple", "{:.1f} dB", 1, 17),
    "ringing": Figure("correlation at the water's period", "{:+.2f}", -0.2, 0.2),
    "kept": Figure("planted primaries that survive", "{:.0%}", 0.9, 1.05),
    "noise": Figure("noise, over what was removed", "{:.0%}", 0, 0.1),
    "removed": Figure("the shots' energy that was removed", "{:.0%}", LITTLE, 0.9),
    "stack_db": Figure("the stack is quieter by", "{:.1f} dB", LOUDER_DB, 10),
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

    def html(self, warnings: str) -> str:
        removed = [
            f"The surface multiples that were taken out hold {self.shots.share:.1%} of the shots' "
            f"energy, and {self.stacks.share:.1%} of the stack's, with late times weighted up. The "
            f"shots are {self.shots.change()} without them, and the stack {self.stacks.change()}. "
            "Internal multiples stay.",
            str(self.quality),
        ]
        edited = [*self.edits] or ["No trace was edited."]
        if self.untreated:
            edited.append(f"{self.untreated} traces could not be treated, and are unchanged.")
        verdict, grade = self.verdict, escape(self.verdict.grade)
        rows = (
            (figure.meaning, figure.shown(self.figures[name]), figure.usual)
            for name, figure in FIGURES.items()
            if name in self.figures
        )
        return (
            f'<section class="verdict {grade}"><h2>Verdict: {grade}</h2>'
            + paragraphs([*verdict.reasons, verdict.summary()])
            + table(rows, ("", "here", "usual"))
            + f"<h3>What was removed</h3>{paragraphs(removed)}"
            f"<h3>What was edited</h3>{paragraphs(edited)}"
            f"<h3>Warnings</h3>{warnings or paragraphs(['None.'])}"
            f"<h3>What to try</h3>{paragraphs(verdict.advice + self._advice())}</section>"
        ) + self._of_image()

    def _of_image(self) -> str:
        if not (image := self.image):
            return ""
        return (
            f'<section class="verdict {image.grade}"><h2>The image: {image.grade}</h2>'
            f"{paragraphs([*image.reasons, image.summary(), *image.advice])}</section>"
        )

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
    """The first of the `pairs` is the one that the rest of the page shows."""

    pairs: list[Treated]
    cross_dip: str

    def html(self) -> str:
        rows = (
            (
                str(pair), f"{pair.apart_m:.0f} m",
                Cell(pair.verdict.grade, "unusual" * (pair.verdict.grade != "good")),
                pair.verdict.method,
                *(FIGURES[name].shown(pair.verdict.figures.get(name)) for name in SHOWN),
            )
            for pair in sorted(self.pairs, key=lambda pair: (pair.gun, pair.cable))
        )  # fmt: skip
        caption = (
            "Each pair was treated as a line of its own. A gun's pairs share its wavelet, where "
            "that is trusted. The figures above and the panels below are those of "
            f"{str(self.pairs[0]).lower()}, nearest the track."
        )
        heading = "", "apart", "verdict", "method", *SHOWN.values()
        return (
            f"<h2>Guns and cables</h2>{paragraphs([caption, self.cross_dip])}{table(rows, heading)}"
        )
