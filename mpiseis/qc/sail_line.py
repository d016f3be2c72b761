"""A sail line's pairs of gun and cable, assessed together."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Finding, doubt, note
from mpiseis.qc.verdict import Verdict, beyond_notes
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

    def __str__(self) -> str:
        return f"Gun {self.gun}, cable {self.cable}"


def cross_dip(pairs: list[Treated]) -> Finding:
    """What 2D costs: a note, or a doubt if that is much.

    Over a seabed of two-way time t that dips by α across the line, the first multiple comes at
    2·t·cos α. A 2D prediction puts it at 2·t.
    """
    fits = [(pair.port_m, pair.fit) for pair in pairs if pair.fit and pair.fit.shows_seabed]
    if not fits or np.ptp([port for port, _ in fits]) < NARROWEST:
        return note("cross-dip", "These pairs do not show whether the seabed dips across the line.")
    first = fits[0][1]
    times = np.array([np.interp(first.x, fit.x, fit.sea.seabed) for _, fit in fits])
    slopes = np.polyfit([port for port, _ in fits], times, 1)[0]
    dips = np.arcsin(np.minimum(np.abs(slopes) * first.acquisition.velocity / 2, 1))
    dip, late = np.quantile(
        [dips, 2 * times.mean(axis=0) * (1 - np.cos(dips))], 0.75, axis=1
    ).tolist()
    if dip < LEVEL:
        return note("cross-dip", "The seabed is level across the line, so 2D costs nothing.")
    text = (
        f"The seabed dips by about {np.degrees(dip):.0f}° across the line, so 2D predicts its "
        f"first multiple {1000 * late:.1f} ms late, and higher orders more."
    )
    advice = "Expect multiples to remain where it dips. Only a 3D prediction would place them."
    if late > MISTIMED * first.period:
        return doubt("cross-dip", text, advice)
    return note("cross-dip", text)


def of_all_pairs(first: Verdict, pairs: list[Treated]) -> Verdict:
    """The `first` pair's figures, with every pair's findings under its name."""
    findings = [
        replace(finding, text=f"{pair}: {finding.text}")
        for pair, verdict in zip(pairs, [first, *(each.verdict for each in pairs[1:])], strict=True)
        for finding in verdict.findings
    ]
    return replace(first, findings=beyond_notes([*findings, cross_dip(pairs)]))
