"""A sail line's pairs of gun and cable, assessed together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Finding, doubt, note
from mpiseis.qc.places import worded_place
from mpiseis.qc.primaries import AT_THE_END
from mpiseis.qc.verdict import GRADES, Segment, Verdict, beyond_notes, worded_drop
from mpiseis.source.result import NearFit
from mpiseis.survey import CdpNumbers, Wavelet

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

    def __str__(self) -> str:
        return f"gun {self.gun}, cable {self.cable}"

    @property
    def has_fault(self) -> bool:
        """Anywhere but at the line's ends, even if over too few shots to lower its grade."""
        inner = any(AT_THE_END not in each.reasons for each in self.verdict.segments)
        return inner or self.verdict.grade != "good"

    def segments(self, cdps: CdpNumbers) -> list[Segment]:
        """Those that are not good, placed by the `cdps` of the one pair that was stacked."""
        return [
            each._replace(place=worded_place(np.array(each.x), cdps))
            for each in self.verdict.segments
        ]


@dataclass(frozen=True, eq=False)
class SailLineVerdict(Verdict):
    """It has the figures and the segments of the pair that was stacked, but speaks of all pairs."""

    on_pairs: str = ""

    def summary(self) -> str:
        return self.on_pairs

    def __str__(self) -> str:
        return Verdict.__str__(replace(self, segments=()))


def cross_dip(pairs: Sequence[Treated]) -> Finding:
    """What 2D costs: a note, or a doubt if that is much.

    Over a seabed of two-way time t that dips by α across the line, the first multiple comes at
    2·t·cos α. A 2D prediction puts it at 2·t.
    """
    fits = [(pair.port_m, pair.fit) for pair in pairs if pair.fit and pair.fit.shows_seabed]
    if not fits or np.ptp([port for port, _ in fits]) < NARROWEST:
        return note("cross-dip", "These pairs do not show whether the water bottom has cross-dip.")
    first = fits[0][1]
    times = np.array([np.interp(first.x, fit.x, fit.sea.seabed) for _, fit in fits])
    slopes = np.polyfit([port for port, _ in fits], times, 1)[0]
    dips = np.arcsin(np.minimum(np.abs(slopes) * first.acquisition.velocity / 2, 1))
    dip, late = np.quantile(
        [dips, 2 * times.mean(axis=0) * (1 - np.cos(dips))], 0.75, axis=1
    ).tolist()
    if dip < LEVEL:
        text = "The water bottom is level across the line, which suits a 2D prediction."
        return note("cross-dip", text)
    text = (
        f"The water bottom has a cross-dip of about {np.degrees(dip):.0f}°, so a 2D prediction "
        f"puts its first multiple {1000 * late:.1f} ms late, and higher orders later still."
    )
    advice = "Expect multiples to remain where it dips. Only a 3D prediction would place them."
    if late > MISTIMED * first.period:
        return doubt("cross-dip", text, advice)
    return note("cross-dip", text)


def of_all_pairs(first: Verdict, pairs: Sequence[Treated], cdps: CdpNumbers) -> Verdict:
    """`first` is the verdict on the first pair once it was stacked, with these `cdps`."""
    pairs = [replace(pairs[0], verdict=first), *pairs[1:]]
    findings = beyond_notes([*named_findings(pairs), cross_dip(pairs)])
    text = f"{_on_grades(pairs)} {_on_worst(worst_pair(pairs), cdps)}"
    faulty = [pair for pair in pairs if pair.has_fault]
    if 0 < len(faulty) < len(pairs) and (common := _in_common(faulty, pairs)):
        text += f" Every pair of {common} has a fault, and no other pair, so check {common}."
    return SailLineVerdict(**vars(replace(first, findings=findings)), on_pairs=text)


def named_findings(pairs: Sequence[Treated]) -> list[Finding]:
    """Each of their findings once, after the names of the pairs that share it."""
    sharing: dict[Finding, list[Treated]] = {}
    for pair in sorted(pairs, key=lambda pair: (pair.gun, pair.cable)):
        for finding in pair.verdict.findings:
            sharing.setdefault(finding, []).append(pair)
    named = []
    for finding, some in sharing.items():
        names = _in_common(some, pairs) or "; ".join(map(str, some))
        named.append(replace(finding, text=f"{names.capitalize()}: {finding.text}"))
    return named


def worst_pair(pairs: Sequence[Treated]) -> Treated:
    """By its grade, then by its shares of failed and of doubtful segments, then by its energy."""

    def badness(pair: Treated) -> tuple[float, ...]:
        verdict, count = pair.verdict, len(pair.verdict.grades) or 1
        shares = (verdict.grades.count(grade) / count for grade in ("failed", "doubtful"))
        return GRADES.index(verdict.grade), *shares, -verdict.figures.get("quieter_db", 0)

    return max(pairs, key=badness)


def worst_first(segments: Sequence[Segment], verdict: Verdict) -> list[Segment]:
    """A verdict's segments. Of one grade, those with a fault of their own come first, and of those
    the one whose energy fell least. That the line ends is no such fault."""

    def badness(segment: Segment) -> tuple[float, ...]:
        within = (verdict.x >= segment.x[0]) & (verdict.x <= segment.x[1])
        drops = verdict.evidence.get("quieter_db", np.zeros(len(verdict.x)))[within]
        own = AT_THE_END not in segment.reasons and set(segment.reasons) - set(verdict.reasons)
        return GRADES.index(segment.grade), bool(own), -drops.min(initial=np.inf)

    return sorted(segments, key=badness, reverse=True)


def _in_common(some: Sequence[Treated], pairs: Sequence[Treated]) -> str:
    """Such as "cable 2", if `some` are several, and are all the pairs of that cable."""
    if len(some) == len(pairs):
        return "all pairs"
    for thing in "gun", "cable":
        number = getattr(some[0], thing)
        if len(some) > 1 and set(some) == {p for p in pairs if getattr(p, thing) == number}:
            return f"{thing} {number}"
    return ""


def _on_grades(pairs: Sequence[Treated]) -> str:
    poor, count = [pair for pair in pairs if pair.verdict.grade != "good"], len(pairs)
    if not poor:
        return f"Each of the {count} pairs of gun and cable is good."
    if len(poor) == count:
        return f"None of the {count} pairs of gun and cable is good."
    verb = "are" if poor[1:] else "is"
    return f"Of the {count} pairs of gun and cable, {len(poor)} {verb} not good."


def _on_worst(pair: Treated, cdps: CdpNumbers) -> str:
    verdict = pair.verdict
    text = {
        "good": f"The weakest is {pair}.",
        "doubtful": f"The worst is {pair}, which is doubtful.",
        "failed": f"The worst is {pair}, which has failed.",
    }[verdict.grade]
    if segments := worst_first(pair.segments(cdps), verdict):
        worst, *others = segments
        if others:
            text += f" It is not good at {verdict.poor_shots}, and worst at {worst.shots},"
        else:
            text += f" It is not good at {worst.shots},"
        why = "these reasons" if worst.reasons[1:] else "this reason"
        return f"{text} at {worst.place}, for {why}: {' '.join(worst.reasons)}"
    if verdict.grade == "good" and "quieter_db" in verdict.figures:
        drop = worded_drop(verdict.figures["quieter_db"])
        text += f" It has no poor segment, and its energy below the first multiple {drop}."
    return text
