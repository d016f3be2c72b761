"""The opening of `run`'s report: what happened, in plain words."""

from dataclasses import dataclass

import numpy as np

from mpiseis.chain.verdict import Verdict
from mpiseis.parallel import Comm, total
from mpiseis.report.page import Opening
from mpiseis.survey import Array
from mpiseis.survey.shots import Shots
from mpiseis.velocity.stack import Stacks

LITTLE = 0.02  # of the energy: a seabed that reflects 0.15 makes more multiples than this
RINGING_S = 0.15  # a signature that lasts longer has a bubble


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
        return cls(*total(own, comm))

    @property
    def share(self) -> float:
        return self.removed / (self.before or 1)

    def change(self) -> str:
        decibels = 10 * np.log10((self.before or 1) / (self.after or 1))
        return f"{abs(decibels):.1f} dB {'quieter' if decibels >= 0 else 'louder'}"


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

    def opening(self) -> Opening:
        removed = [
            f"The surface multiples that were taken out hold {self.shots.share:.1%} of the shots' "
            f"energy, and {self.stacks.share:.1%} of the stack's, with late times weighted up. The "
            f"shots are {self.shots.change()} without them, and the stack {self.stacks.change()}. "
            "Internal multiples stay."
        ]
        edited = [*self.edits] or ["No trace was edited."]
        if self.untreated:
            edited.append(f"{self.untreated} traces could not be treated, and are unchanged.")
        verdict = self.verdict
        judged = [verdict.summary(), *verdict.reasons]
        return Opening(verdict.grade, judged, removed, edited, verdict.advice + self._advice())

    def _advice(self) -> list[str]:
        cases = {
            "Little was removed. If the gather below still shows multiples, look at the prepared "
            "shots at the end of this page for a direct wave or a ghost that was left in.": (
                self.shots.share < LITTLE
            ),
            "The velocities were picked automatically, which holds for gentle structure only. "
            f"Check them on the semblance. To change them, give an edited {self.picks_file} as "
            "model.picks, delete checkpoint-run-image* and add --resume.": self.picks_file,
            "If an edit is wrong, name the bad data with prepare.bad_channels and bad_shots, or "
            "set prepare.edit = false.": any(text.startswith("Edited") for text in self.edits),
            f"The source rings for {self.ringing_s:.2f} s. For primaries without its bubble, set "
            "output.zero_phase = true.": self.ringing_s > RINGING_S and not self.zero_phase,
            'For a depth image, set run.until = "image" and add --resume.': not self.imaged,
            "Wipe between the stacks. If multiples remain, compare with another epsi.method; if "
            "primaries were taken, set epsi.local_match = false.": True,
        }
        return [text for text, applies in cases.items() if applies]
