"""The part of `run`'s report on a sail line's pairs of gun and cable."""

from typing import NamedTuple

from mpiseis.qc.sail_line import Treated
from mpiseis.report.page import render
from mpiseis.report.verdict import FIGURES


class PairTable(NamedTuple):
    """A sail line's `pairs` of gun and cable. The rest of the page shows the first of them."""

    pairs: list[Treated]
    cross_dip: str

    def html(self) -> str:
        return render("pairs", pairs=self.pairs, cross_dip=self.cross_dip, metrics=FIGURES)
