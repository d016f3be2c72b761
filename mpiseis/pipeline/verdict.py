"""How far a run's primaries can be trusted, from evidence that needs no true answer."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from mpiseis.common.brief import brief
from mpiseis.common.concern import Concern
from mpiseis.pipeline.checks import Check, inner
from mpiseis.pipeline.demultiple import LEAST_KEPT, LOUDER_DB, NOTHING, WATER_LAYER
from mpiseis.source.result import HOPELESS_MISFIT, TRUSTED_DISAGREEMENT, TRUSTED_MISFIT, NearFit
from mpiseis.survey import Array

GRADES = "good", "doubtful", "failed"
RINGING = -0.2  # that primaries reach by chance. It counts as far as the data's amplitude is left
NOISY = 0.35  # of what was removed: the noise's echo then leaves a quarter of the multiples
LOST = 0.7  # of planted primaries
DOUBTED_SHARE = 1 / 3  # of the stretches, from which the line as a whole is doubtful
GEOMETRY = (
    "Check the geometry and the depths with `mpiseis info`, and the seabed in the report. "
    "If that is wrong, give or correct epsi.seabed_time_s."
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """On the primaries of a run. It is the same on every rank.

    Attributes
    ----------
    grade
        "good", "doubtful" or "failed".
    reasons, advice
        Sentences on what speaks against the result, and on what to try. A good one has none.
    method
        What predicted the multiples: "division", "water-layer", "none", or an `epsi.method`.
    figures
        The evidence, as medians away from the line's ends: `misfit`, `disagreement`, `quieter_db`,
        `ringing`, `kept` and `noise`. docs/verdict.md says what each is, and what is usual.
    x, grades
        (stretch,): the middle of each stretch of the line in metres, and its own grade.
    evidence
        (stretch,) for each figure that changes along the line.

    Examples
    --------
    >>> from mpiseis import api
    >>> print(api.Verdict("failed", ["It rings."], ["Check the depths."], "none", {}, [], [], {}))
    Verdict: failed.
      Why: It rings.
      Try: Check the depths.
    """

    grade: str
    reasons: list[str]
    advice: list[str]
    method: str
    figures: dict[str, float]
    x: Array
    grades: list[str]
    evidence: dict[str, Array]

    __repr__ = brief

    def summary(self) -> str:
        """The figures in a sentence or two."""
        figures, parts = self.figures, []
        if "misfit" in figures:
            parts.append(f"The model leaves {figures['misfit']:.0%} of the near traces' amplitude.")
        if "kept" in figures:
            change = figures["quieter_db"]
            parts.append(
                f"After the first multiple the shots are {abs(change):.1f} dB "
                f"{'quieter' if change >= 0 else 'louder'}, they ring at "
                f"{figures['ringing']:+.2f}, and {figures['kept']:.0%} of planted primaries "
                "survive."
            )
        if doubted := [
            f"{x:.0f}" for x, grade in zip(self.x, self.grades, strict=True) if grade != "good"
        ]:
            where = f", around x = {', '.join(doubted)} m" * (
                len(doubted) <= min(6, len(self.x) - 1)
            )
            parts.append(f"{len(doubted)} of {len(self.x)} stretches are not good{where}.")
        return " ".join(parts)

    def __str__(self) -> str:
        lines = [f"Verdict: {self.grade}. {self.summary()}".strip()]
        lines += [f"  Why: {text}" for text in self.reasons]
        return "\n".join(lines + [f"  Try: {text}" for text in self.advice])


def judged(
    fit: NearFit | None, method: str, checks: list[Check], concerns: list[Concern]
) -> Verdict:
    """From the `concerns` about the input, the fit, and the checks on the outcome."""
    x = fit.x if fit else np.array([check.x for check in checks])
    evidence, inside = {"misfit": fit.misfits} if fit else {}, np.ones(len(x), bool)
    if checks:
        at, *columns, covered = np.array(checks).T
        inside = inner(np.interp(x, at, covered))
        names = "quieter_db", "ringing", "kept", "noise"
        evidence |= {
            name: np.interp(x, at, values) for name, values in zip(names, columns, strict=True)
        }
    figures = {name: float(np.median(values[inside])) for name, values in evidence.items()}
    figures |= {"disagreement": fit.disagreement} if fit else {}
    general = [*concerns, *_of_method(fit, method, bool(checks))]
    found = [*general, *_of_figures(figures)]
    local = (
        _of_figures({name: values[k] for name, values in evidence.items()}) for k in range(len(x))
    )
    grades = [grade_of([*general, *each]) for each in local]
    doubted = sum(grade != "good" for grade in compress(grades, inside))
    if not found and doubted > DOUBTED_SHARE * inside.sum():
        found.append(Concern(
            f"The evidence is poor on {doubted} of the {inside.sum()} inner stretches.",
            "Look at those stretches, which the report shows and result.h5 lists as `stretches`.",
        ))  # fmt: skip
    advice = list(dict.fromkeys(concern.advice for concern in found))
    return Verdict(
        grade_of(found), [c.reason for c in found], advice, method, figures, x, grades, evidence
    )


def grade_of(concerns: list[Concern]) -> str:
    return GRADES[max((1 + bool(concern.grave) for concern in concerns), default=0)]


def _of_method(fit: NearFit | None, method: str, checked: bool) -> list[Concern]:
    signature = "Give a far-field signature as wavelet.signature, if there is one."
    cases = {
        Concern(
            "No model was fitted to the near traces, so the seabed and the wavelet are unchecked.",
            "Give more channels; or, if the run was begun by an earlier version, drop --resume.",
        ): fit is None or not checked,
        Concern(
            "Only the water layer's multiples were removed, which needs no wavelet. Those between "
            "deeper beds and the sea surface remain, and the wavelet is not borne out.",
            signature,
        ): method == WATER_LAYER,
        Concern(
            "No multiples were removed, since no prediction could be shown to make the shots "
            "quieter and spare the primaries.",
            GEOMETRY,
            grave=True,
        ): method == NOTHING,
    }
    if fit and fit.disagreement > TRUSTED_DISAGREEMENT:
        reason = f"Stretches of the line ask for wavelets that differ by {fit.disagreement:.0%}."
        cases[Concern(reason, signature)] = True
    if fit and fit.too_shallow:
        reason = (
            f"The seabed, at {np.median(fit.sea.seabed):.3f} s, is hidden in the first arrivals: "
            "the water is too shallow for this band to tell a reflection from its multiples."
        )
        cases[Concern(reason, "Check the seabed, and compare with a deconvolution.")] = True
    return [concern for concern, applies in cases.items() if applies]


def _of_figures(figures: dict[str, float]) -> list[Concern]:
    misfit, quieter, ringing, noise = (
        figures.get(name, 0) for name in ("misfit", "quieter_db", "ringing", "noise")
    )
    kept = figures.get("kept", 1)
    cases = {
        Concern(
            f"The model of seabed and source leaves {misfit:.0%} of the near traces' amplitude, "
            f"where {TRUSTED_MISFIT:.0%} is the most for a wavelet to be trusted.",
            GEOMETRY,
            grave=misfit > HOPELESS_MISFIT,
        ): misfit > TRUSTED_MISFIT,
        Concern(
            f"The subtraction makes the shots {-quieter:.1f} dB louder, so multiples are wrong.",
            GEOMETRY,
            grave=quieter < 4 * LOUDER_DB,
        ): quieter < LOUDER_DB,
        Concern(
            f"The primaries still ring at the water's period, with a correlation of {ringing:.2f}.",
            'Compare with epsi.method = "water-layer" and "srme".',
        ): ringing * 10 ** (-max(quieter, 0) / 20) < RINGING,
        Concern(
            f"Only {kept:.0%} of planted primaries survive.",
            "Set epsi.local_match = false, or leave epsi.method at auto.",
            grave=kept < LOST,
        ): kept < LEAST_KEPT,
        Concern(
            f"The noise has {noise:.0%} of the multiples' amplitude, so their prediction is noisy.",
            "Narrow prepare.band_hz to the signal, or take the noise out first.",
        ): noise > NOISY,
    }
    return [concern for concern, applies in cases.items() if applies]
