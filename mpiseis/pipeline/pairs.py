"""A sail line's pairs of gun and cable, judged together."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.concern import Concern
from mpiseis.pipeline.verdict import GRADES, Verdict, grade_of
from mpiseis.source.result import NearFit
from mpiseis.survey import Wavelet

NARROWEST = 40.0  # m between the pairs' midpoints, from which their seabeds show a dip
LEVEL = np.radians(0.5)
MISTIMED = 1 / 16  # of a period, which leaves two fifths of a multiple


@dataclass(frozen=True, eq=False)
class Treated:
    """What became of one pair, whose midpoints lie `port_m` beside the track, and whose gun and
    cable lie `apart_m`."""

    gun: int
    cable: int
    port_m: float
    apart_m: float
    verdict: Verdict
    wavelet: Wavelet
    fit: NearFit | None
    warnings: list[str]

    def __str__(self) -> str:
        return f"Gun {self.gun}, cable {self.cable}"


def cross_dip(pairs: list[Treated]) -> tuple[str, list[Concern]]:
    """A sentence on what 2D costs, and a concern if that is much.

    Over a seabed of two-way time t that dips by α across the line, the first multiple comes at
    2·t·cos α. A 2D prediction puts it at 2·t.
    """
    fits = [(pair.port_m, pair.fit) for pair in pairs if pair.fit and pair.fit.shows_seabed]
    if not fits or np.ptp([port for port, _ in fits]) < NARROWEST:
        return "These pairs do not show whether the seabed dips across the line.", []
    first = fits[0][1]
    times = np.array([np.interp(first.x, fit.x, fit.sea.seabed) for _, fit in fits])
    slopes = np.polyfit([port for port, _ in fits], times, 1)[0]
    dips = np.arcsin(np.minimum(np.abs(slopes) * first.acquisition.velocity / 2, 1))
    dip, late = np.quantile(
        [dips, 2 * times.mean(axis=0) * (1 - np.cos(dips))], 0.75, axis=1
    ).tolist()
    if dip < LEVEL:
        return "The seabed is level across the line, so 2D costs its multiples nothing.", []
    text = (
        f"The seabed dips by about {np.degrees(dip):.0f}° across the line, so 2D predicts its "
        f"first multiple {1000 * late:.1f} ms late, and higher orders more."
    )
    advice = "Expect multiples to remain where it dips. Only a 3D prediction would place them."
    return text, [Concern(text, advice)] * (late > MISTIMED * first.period)


def together(pairs: list[Treated], concerns: list[Concern]) -> Verdict:
    """The first pair's figures, with the worst grade and every pair's reasons."""
    verdicts = [pair.verdict for pair in pairs]
    reasons = [f"{pair}: {text}" for pair in pairs for text in pair.verdict.reasons]
    advice = [text for verdict in verdicts for text in verdict.advice]
    return replace(
        verdicts[0],
        grade=max([grade_of(concerns), *(each.grade for each in verdicts)], key=GRADES.index),
        reasons=reasons + [concern.reason for concern in concerns],
        advice=list(dict.fromkeys(advice + [concern.advice for concern in concerns])),
    )
