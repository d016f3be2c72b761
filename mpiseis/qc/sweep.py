"""Which of a sweep's runs the measures favour.

Runs are set aside by one measure after another, until one is left or the measures run out. Taking
primaries lowers the energy as removing multiples does, so the energy comes after the injected test
events and the verdicts, and counts only net of what those events lost.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from mpiseis.common.findings import Severity
from mpiseis.demultiple.predict import LEAST_KEPT, MATCH_DB
from mpiseis.demultiple.prediction import WATER_LAYER
from mpiseis.qc.verdict import GRADES, Verdict

MISFIT_MARGIN = 0.02  # the least misfit of a sound line, which is that of the model itself
FLATNESS_MARGIN = 0.05  # chosen, not calibrated
OTHER_TRACES = "data.", "prepare.band_hz", "prepare.bad_"  # keys that change what is measured on
OTHER_BAND = "image.band_hz", "model.q"  # gathers with weak high frequencies are always flatter


class Verdicts(NamedTuple):
    """Of one run."""

    primaries: Verdict
    image: Verdict | None = None

    @property
    def net_drop_db(self) -> float | None:
        """The energy drop below the first multiple, less what a mere loss of amplitude gives.

        A model of the water layer has none: it is fitted to lower the energy, and does so most
        where it takes the most primaries.
        """
        figures = self.primaries.figures
        if figures.get("kept", 0) <= 0 or self.primaries.method == WATER_LAYER:
            return None
        return figures["quieter_db"] + 20 * math.log10(min(figures["kept"], 1))

    @property
    def flatness(self) -> float | None:
        return self.image.figures.get("flatness") if self.image else None


class Measure(NamedTuple):
    """A run is set aside if its `cost` exceeds the least by more than the `margin`.

    The measure is passed over if a run has no cost, or if a key that begins as one of the `unfair`
    is varied. `words` say how a run stands to the best.
    """

    name: str
    cost: Callable[[Verdicts], float | None]
    words: Callable[[Verdicts, Verdicts], str]
    margin: float = 0
    unfair: tuple[str, ...] = ()

    def is_fair(self, varied: Collection[str]) -> bool:
        return not any(key.startswith(self.unfair) for key in varied)


class SetAside(NamedTuple):
    """The `measure` by which a run fell behind, and the words that follow "because"."""

    measure: str
    reason: str


def _doubts(verdict: Verdict) -> dict[str, str]:
    """A reason of each kind, the gravest first."""
    findings = sorted(verdict.findings, key=lambda each: -each.severity)
    return {each.kind: each.text for each in findings if each.severity >= Severity.DOUBT}


def _worse_verdict(run: Verdict | None, best: Verdict | None) -> str:
    """With a reason that the best run does not share, if there is one."""
    assert run and best
    own = [text for kind, text in _doubts(run).items() if kind not in _doubts(best)]
    how = f"is {run.grade}" if run.grade != best.grade else "has more reasons for doubt"
    return f"the verdict on its {run.subject} {how}. {(own or run.reasons)[0]}"


def _negative(value: float | None) -> float | None:
    return None if value is None else -value


MEASURES = (
    Measure(
        "kept",
        lambda run: run.primaries.figures.get("kept", 1) < LEAST_KEPT,
        lambda run, best: (
            "it takes primaries. Injected test events kept only "
            f"{run.primaries.figures['kept']:.0%} of their amplitude."
        ),
    ),
    Measure(
        "grade",
        lambda run: GRADES.index(run.primaries.grade),
        lambda run, best: _worse_verdict(run.primaries, best.primaries),
    ),
    Measure(
        "doubts",
        lambda run: len(_doubts(run.primaries)),
        lambda run, best: _worse_verdict(run.primaries, best.primaries),
    ),
    Measure(
        "image",
        lambda run: GRADES.index(run.image.grade) if run.image else None,
        lambda run, best: _worse_verdict(run.image, best.image),
    ),
    Measure(
        "image doubts",
        lambda run: len(_doubts(run.image)) if run.image else None,
        lambda run, best: _worse_verdict(run.image, best.image),
    ),
    Measure(
        "misfit",
        lambda run: run.primaries.figures.get("misfit"),
        lambda run, best: (
            f"the misfit of its near-trace model is {run.primaries.figures['misfit']:.0%}, against "
            f"{best.primaries.figures['misfit']:.0%}."
        ),
        MISFIT_MARGIN,
        OTHER_TRACES,
    ),
    Measure(
        "flatness",
        lambda run: _negative(run.flatness),
        lambda run, best: (
            f"its image gathers have a flatness of {run.flatness:.2f}, against {best.flatness:.2f}."
        ),
        FLATNESS_MARGIN,
        (*OTHER_TRACES, *OTHER_BAND),
    ),
    Measure(
        "energy",
        lambda run: _negative(run.net_drop_db),
        lambda run, best: (
            f"its net energy drop is {run.net_drop_db:.1f} dB, against {best.net_drop_db:.1f} dB."
        ),
        MATCH_DB,
        OTHER_TRACES,
    ),
)


def set_aside(runs: Mapping[int, Verdicts], varied: Collection[str]) -> dict[int, SetAside]:
    """By the runs' numbers. Those that are not among them are the favoured ones."""
    aside: dict[int, SetAside] = {}
    for measure in MEASURES:
        left = {number: measure.cost(run) for number, run in runs.items() if number not in aside}
        costs = {number: cost for number, cost in left.items() if cost is not None}
        if len(costs) < len(left) or not measure.is_fair(varied):
            continue
        best = min(costs, key=costs.__getitem__)
        for number, cost in costs.items():
            if cost > costs[best] + measure.margin:
                aside[number] = SetAside(measure.name, measure.words(runs[number], runs[best]))
    return aside
