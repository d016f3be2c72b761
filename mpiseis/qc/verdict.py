"""The verdict, which is the worst of the findings that bear on a result; and that on the image."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from mpiseis.common import Array, Finding, brief, doubt
from mpiseis.common.findings import Severity
from mpiseis.migration.gathers import Gathers

GRADES = "good", "doubtful", "failed"
LISTED = 6  # stretches in a summary
OFF, FAR_OFF = 0.02, 0.05  # of the velocity: a quarter and over half a cycle, 12 cycles down
FLAT = 0.4
# Two halves that correlate by c have a sum that correlates with what they share by √(2c/(1 + c)).
AGREEING, UNRELATED = 0.5, 0.2  # for which that is 0.82 and 0.58
FEWEST_SURE = 3.0  # events' worth, on the whole line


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
        (stretch,): the middle of each stretch of the line in metres, and its own grade.
    evidence
        (stretch,) for each figure that changes along the line.
    windows
        An image has its `grades` and `evidence` by depth. These are the depths and the vertical
        times between its windows, as (2, window + 1).
    """

    subject: str
    findings: tuple[Finding, ...]
    figures: dict[str, float]
    method: str = ""
    x: Array = field(default_factory=lambda: np.empty(0))
    grades: list[str] = field(default_factory=list)
    evidence: dict[str, Array] = field(default_factory=dict)

    windows: Array = field(default_factory=lambda: np.empty((2, 0)))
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
        if "flatness" in figures:
            parts.append(
                f"Its gathers have a semblance of {figures['flatness']:.2f}, and show the rock as "
                f"{worded_error(figures['velocity_error'])}."
            )
        if "misfit" in figures:
            parts.append(f"The model leaves {figures['misfit']:.0%} of the near traces' amplitude.")
        if "kept" in figures:
            change = figures["quieter_db"]
            parts.append(
                f"Energy below the first multiple {'fell' if change >= 0 else 'rose'} by "
                f"{abs(change):.1f} dB. Autocorrelation at the water-bottom period is "
                f"{figures['ringing']:+.2f}. Injected test events kept {figures['kept']:.0%} of "
                "their amplitude."
            )
        if self.windows.size:
            return " ".join([self._by_depth(), *parts])
        doubted = [x for x, grade in zip(self.x, self.grades, strict=True) if grade != "good"]
        if doubted:
            where = ""
            if len(doubted) <= min(LISTED, len(self.x) - 1):
                where = f", around x = {', '.join(f'{x:.0f}' for x in doubted)} m"
            parts.append(f"{len(doubted)} of {len(self.x)} stretches are not good{where}.")
        return " ".join(parts)

    def _by_depth(self) -> str:
        runs = []
        for grade, numbers in groupby(range(len(self.grades)), self.grades.__getitem__):
            depth, time = self.windows[:, max(numbers) + 1]
            runs.append(f"{grade} to {depth:.0f} m ({time:.2f} s)")
        return f"From the seabed down, it is {', then '.join(runs)}."

    def __str__(self) -> str:
        heading = f"Verdict: {self.grade}."
        if self.subject == "image":
            heading = f"The image {'has' if self.grade == 'failed' else 'is'} {self.grade}."
        lines = [f"{heading} {self.summary()}".strip()]
        for label, texts in ("Why", self.reasons), ("Try", self.advice), ("Also", self.cautions):
            lines += [f"  {label}: {text}" for text in texts]
        return "\n".join(lines)


def grade_of(findings: Iterable[Finding]) -> str:
    worst = max((each.severity for each in findings), default=Severity.NOTE)
    return {Severity.DOUBT: "doubtful", Severity.FAILURE: "failed"}.get(worst, "good")


def beyond_notes(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(dict.fromkeys(each for each in findings if each.severity > Severity.NOTE))


def worded_error(error: float) -> str:
    return f"{abs(error):.1%} too {'fast' if error > 0 else 'slow'}"


def check_gathers(gathers: Gathers, refined: bool) -> Iterator[Finding]:
    advice = "Set model.refine = true, or correct the velocity."
    if refined:
        advice = "Give a better start as model.picks or model.velocity, with model.refine = true."
    size, usual = gathers.error_size, gathers.usual_error
    if gathers.sure.sum() < FEWEST_SURE:
        text = "The image gathers hold too few clear events to check the velocity by."
        yield doubt("few-events", text, "Use a longer stretch of the line, and all its offsets.")
    elif size > OFF:
        how = worded_error(usual) if abs(usual) > size / 2 else f"{size:.1%} off, to either side"
        text = (
            f"The image gathers are not flat: the rock's velocity seems {how}. Depths are as "
            "wrong, and the image is blurred."
        )
        if usual > size / 2:
            text += " Multiples that are left would look the same."
        yield doubt("velocity-off", text, advice, failed=size > FAR_OFF)
    elif gathers.flatness < FLAT:
        text = (
            f"The image gathers are not flat: their semblance is {gathers.flatness:.2f}, though "
            f"the velocity seems only {size:.1%} off on average. It may change over less than the "
            "cable's length, or noise or multiples may be left."
        )
        yield doubt("gathers-not-flat", text, advice)


def assess_image(gathers: Gathers, primaries: Verdict, findings: Iterable[Finding]) -> Verdict:
    """The `findings` are those that the primaries' verdict has not counted."""
    found = list(findings)
    if primaries.grade != "good":
        text = (
            f"The primaries' verdict is {primaries.grade}, and the image rests on the same wavelet "
            "and the same traces."
        )
        advice = "Follow that verdict's advice first."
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
