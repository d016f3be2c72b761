"""The verdict, which is the worst of the findings that bear on a result; and that on the image."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array, Finding, brief, doubt
from mpiseis.common.findings import Severity
from mpiseis.migration.gathers import Gathers

GRADES = "good", "doubtful", "failed"
LISTED = 6  # segments in the log
OFF, FAR_OFF = 0.02, 0.05  # of the velocity: a quarter and over half a cycle, 12 cycles down
FLAT = 0.4
# Two halves that correlate by c have a sum that correlates with what they share by √(2c/(1 + c)).
AGREEING, UNRELATED = 0.5, 0.2  # for which that is 0.82 and 0.58
FEWEST_SURE = 3.0  # events' worth, on the whole line


class Segment(NamedTuple):
    """A part of the line that is not good: its `shots` and its `place` in words, and the `reasons`.

    Its first and last shots were fired at `x`.
    """

    shots: str
    place: str
    x: tuple[float, float]
    grade: str
    reasons: tuple[str, ...]

    def __str__(self) -> str:
        where = f"{self.shots.capitalize()}, at {self.place}"
        return f"{where}: {self.grade}. {' '.join(self.reasons)}"


@dataclass(frozen=True, eq=False)
class Verdict:
    """On the primaries of a run, or on its image. It is the same on every rank.

    Attributes
    ----------
    subject
        "primaries" or "image".
    findings
        All that was found on the way to it, other than notes.
    figures
        The evidence, by name. docs/verdict.md says what each is, and what is usual.
    method
        What predicted the multiples: "division" for direct inversion, "water-layer", "none", or
        an `epsi.method`.
    x, grades
        (segment,): the shot that was checked in each segment of the line, in metres, and the
        segment's own grade.
    evidence
        (segment,) for each figure that changes along the line.
    windows
        An image has its `grades` and `evidence` by depth. These are the depths and the vertical
        times between its windows, as (2, window + 1).
    segments, poor_shots
        The parts of the line that are not good, each with its shots and its reasons; and all their
        shots, in words.
    """

    subject: str
    findings: tuple[Finding, ...]
    figures: dict[str, float]
    method: str = ""
    x: Array = field(default_factory=lambda: np.empty(0))
    grades: list[str] = field(default_factory=list)
    evidence: dict[str, Array] = field(default_factory=dict)
    windows: Array = field(default_factory=lambda: np.empty((2, 0)))
    segments: tuple[Segment, ...] = ()
    poor_shots: str = ""

    __repr__ = brief

    @property
    def grade(self) -> str:
        """One of "good", "doubtful" and "failed"."""
        return grade_of(self.findings)

    @property
    def reasons(self) -> list[str]:
        """Sentences on what speaks against the result. A good one has none."""
        return [each.text for each in self.findings if each.severity >= Severity.DOUBT]

    @property
    def advice(self) -> list[str]:
        """Sentences on what to try against those."""
        advice = (each.advice for each in self.findings if each.severity >= Severity.DOUBT)
        return list(dict.fromkeys(filter(None, advice)))

    @property
    def cautions(self) -> list[str]:
        """Sentences on what else was warned of, and leaves the grade as it is."""
        return [each.text for each in self.findings if each.severity is Severity.CAUTION]

    def summary(self) -> str:
        """The figures in a few sentences."""
        figures, parts = self.figures, []
        if self.windows.size:
            parts.append(self._by_depth())
        if "flatness" in figures:
            parts.append(
                "The image gathers have a flatness (semblance across angles) of "
                f"{figures['flatness']:.2f}."
            )
        if "velocity_error" in figures and all(f.kind != "few-events" for f in self.findings):
            parts.append(
                "By their residual moveout, the migration velocity is on average "
                f"{worded_error(figures['velocity_error'])}."
            )
        if "misfit" in figures:
            parts.append(f"The near-trace model has a misfit of {figures['misfit']:.0%}.")
        if "kept" in figures:
            parts.append(
                f"Energy below the first multiple {worded_drop(figures['quieter_db'])}. "
                f"Autocorrelation at the water-bottom period is {figures['ringing']:+.2f}. "
                f"Injected test events kept {figures['kept']:.0%} of their amplitude."
            )
        if self.poor_shots and "good" in self.grades:
            parts.append(f"The result is not good at {self.poor_shots}.")
        return " ".join(parts)

    def _by_depth(self) -> str:
        sentences, top, agreement = [], "the water bottom", self.evidence["agreement"]
        for grade, group in groupby(range(len(self.grades)), self.grades.__getitem__):
            windows = list(group)
            depth, time = self.windows[:, windows[-1] + 1]
            text = f"From {top} to {depth:.0f} m ({time:.2f} s), its grade is {grade}"
            if (least := agreement[windows].min()) < AGREEING:
                text += f": near and far angles correlate by as little as {least:.2f}"
            sentences.append(f"{text}.")
            top = "there"
        if self.grade == "good" and set(self.grades) != {"good"}:
            sentences.append("Only the upper half counts towards the verdict.")
        return " ".join(sentences)

    def __str__(self) -> str:
        heading = f"Verdict: {self.grade}."
        if self.subject == "image":
            heading = f"The image {'has' if self.grade == 'failed' else 'is'} {self.grade}."
        local = [str(each) for each in self.segments if not set(each.reasons) <= set(self.reasons)]
        if len(local) > LISTED:
            local[LISTED:] = [f"The report lists {len(local) - LISTED} more."]
        labelled = {"Why": self.reasons, "Where": local, "Try": self.advice, "Also": self.cautions}
        lines = [f"{heading} {self.summary()}".strip()]
        for label, texts in labelled.items():
            lines += [f"  {label}: {text}" for text in texts]
        return "\n".join(lines)


def grade_of(findings: Iterable[Finding]) -> str:
    worst = max((each.severity for each in findings), default=Severity.NOTE)
    return {Severity.DOUBT: "doubtful", Severity.FAILURE: "failed"}.get(worst, "good")


def beyond_notes(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(dict.fromkeys(each for each in findings if each.severity > Severity.NOTE))


def worded_error(error: float) -> str:
    """Of a velocity, as a share of it."""
    if round(error, 3) == 0:
        return "neither too fast nor too slow"
    return f"{abs(error):.1%} too {'fast' if error > 0 else 'slow'}"


def worded_drop(decibels: float) -> str:
    """Of an energy."""
    return f"{'fell' if decibels >= 0 else 'rose'} by {abs(decibels):.1f} dB"


def check_gathers(gathers: Gathers, refined: bool) -> Iterator[Finding]:
    advice = "Set model.refine = true, or correct the velocity."
    if refined:
        advice = "Give a better start as model.picks or model.velocity, with model.refine = true."
    size, usual = gathers.error_size, gathers.usual_error
    if gathers.sure.sum() < FEWEST_SURE:
        text = "The image gathers hold too few clear events for a check of the velocity."
        yield doubt("few-events", text, "Check the velocity on the semblance, or against a well.")
    elif size > OFF:
        how = f"on average {worded_error(usual)}"
        if abs(usual) <= size / 2:
            how = f"too fast in some places and too slow in others, typically by {size:.1%}"
        text = (
            f"The image gathers are not flat: the migration velocity is {how}. Depths are wrong "
            "by as much, and the image is blurred."
        )
        if usual > size / 2:
            text += " Residual multiples would look the same."
        yield doubt("velocity-off", text, advice, failed=size > FAR_OFF)
    elif gathers.flatness < FLAT:
        text = (
            f"The image gathers have a flatness of only {gathers.flatness:.2f}, though their "
            "residual moveout is small. The velocity may change over less than the cable's "
            "length, or noise or multiples may be left."
        )
        yield doubt("gathers-not-flat", text, advice)


def assess_image(gathers: Gathers, primaries: Verdict, findings: Iterable[Finding]) -> Verdict:
    """The `findings` are those that the primaries' verdict has not counted."""
    found = list(findings)
    if primaries.grade != "good":
        text = (
            f"The verdict on the primaries is {primaries.grade}, and the image rests on the same "
            "wavelet and the same traces."
        )
        advice = "Follow the advice on the primaries first."
        found.append(doubt("primaries", text, advice, failed=primaries.grade == "failed"))
    levels = np.digitize(-gathers.agreement, [-AGREEING, -UNRELATED])
    upper = slice(-(-len(levels) // 2))
    if levels[upper].any():
        text = (
            "The near and the far angles give different images in the upper half, where they "
            f"correlate by as little as {gathers.agreement[upper].min():.2f}."
        )
        advice = "Look in the image gathers for a wrong velocity, noise or multiples."
        found.append(
            doubt("halves-differ", text, advice, failed=bool(levels.all() and levels.mean() > 1.5))
        )
    # While the gathers still stack, a velocity that is a little off moves depths but keeps the tie.
    stacking = gathers.flatness >= FLAT and gathers.error_size <= FAR_OFF
    own = ("halves-differ", "velocity-off") if stacking else ("halves-differ",)
    whole = grade_of(each for each in found if each.kind not in own)
    grades = [GRADES[max(level, GRADES.index(whole))] for level in levels]
    return Verdict(
        "image",
        beyond_notes(found),
        {"flatness": gathers.flatness, "velocity_error": gathers.usual_error},
        grades=grades,
        evidence={"agreement": gathers.agreement},
        windows=gathers.windows,
    )
