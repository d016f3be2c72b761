"""How far a run's image can be trusted: by its gathers, its fit, and the primaries' verdict."""

from dataclasses import dataclass

from mpiseis.common.brief import brief
from mpiseis.common.concern import Concern
from mpiseis.imaging.shared.checks import UNEXPLAINED
from mpiseis.imaging.shared.result import Image
from mpiseis.pipeline.verdict import Verdict, grade_of
from mpiseis.velocity.gathers.result import Gathers

OFF, FAR_OFF = 0.02, 0.05  # of the velocity: a quarter and over half a cycle, 12 cycles down
FLAT = 0.4
FEWEST_SURE = 3.0  # events' worth, on the whole line


@dataclass(frozen=True)
class ImageVerdict:
    """On the image of a run. It is the same on every rank.

    Attributes
    ----------
    grade
        "good", "doubtful" or "failed".
    reasons, advice
        Sentences on what speaks against the image, and on what to try. A good one has none.
    flatness, velocity_error
        The gathers' `flatness` and `usual_error`.

    Examples
    --------
    >>> from mpiseis import api
    >>> print(api.ImageVerdict("good", [], [], 0.8, -0.002))
    The image is good. Its gathers have a flatness of 0.80, and show the rock as 0.2% too slow.
    """

    grade: str
    reasons: list[str]
    advice: list[str]
    flatness: float
    velocity_error: float

    __repr__ = brief

    def summary(self) -> str:
        return (
            f"Its gathers have a flatness of {self.flatness:.2f}, and show the rock as "
            f"{_worded(self.velocity_error)}."
        )

    def __str__(self) -> str:
        lines = [
            f"The image {'has' if self.grade == 'failed' else 'is'} {self.grade}. {self.summary()}"
        ]
        lines += [f"  Why: {text}" for text in self.reasons]
        return "\n".join(lines + [f"  Try: {text}" for text in self.advice])


def of_gathers(gathers: Gathers, refined: bool) -> list[Concern]:
    advice = (
        "Give a better start as model.picks or model.velocity, with model.refine = true."
        if refined
        else "Set model.refine = true, or correct the velocity."
    )
    size, usual = gathers.error_size, gathers.usual_error
    if gathers.sure.sum() < FEWEST_SURE:
        reason = "The image gathers hold too few clear events to check the velocity by."
        return [Concern(reason, "Use a longer stretch of the line, and all its offsets.")]
    if size > OFF:
        how = _worded(usual) if abs(usual) > size / 2 else f"{size:.1%} off, to either side"
        reason = (
            f"The image gathers are not flat: the rock's velocity seems {how}. Depths are as "
            "wrong, and the image is blurred."
        )
        reason += " Multiples that are left would look the same." * (usual > size / 2)
        return [Concern(reason, advice, grave=size > FAR_OFF)]
    reason = (
        f"The image gathers are not flat: their semblance is {gathers.flatness:.2f}, though the "
        f"velocity seems only {size:.1%} off on average. It may change over less than the cable's "
        "length, or noise or multiples may be left."
    )
    return [Concern(reason, advice)] if gathers.flatness < FLAT else []


def judged_image(image: Image, gathers: Gathers, refined: bool, primaries: Verdict) -> ImageVerdict:
    left = float(image.history["residual"][-1]) if len(image.history) else 0.0
    cases = {
        Concern(
            f"The image leaves {left**2:.0%} of the data's weighted energy unexplained.",
            "Raise image.iterations, with --resume.",
        ): left > UNEXPLAINED,
        Concern(
            f"The primaries' verdict is {primaries.grade}, and the image rests on the same wavelet "
            "and the same traces.",
            "Follow that verdict's advice first.",
            grave=primaries.grade == "failed",
        ): primaries.grade != "good",
    }
    found = [*of_gathers(gathers, refined), *(each for each, applies in cases.items() if applies)]
    reasons, advice = [each.reason for each in found], [each.advice for each in found]
    return ImageVerdict(grade_of(found), reasons, advice, gathers.flatness, gathers.usual_error)


def _worded(error: float) -> str:
    return f"{abs(error):.1%} too {'fast' if error > 0 else 'slow'}"
