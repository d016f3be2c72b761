"""The table of a sail line's pairs of gun and cable."""

from typing import NamedTuple

from mpiseis.pipeline.pairs import Treated
from mpiseis.report.markup import Cell, paragraphs, table
from mpiseis.report.verdict import FIGURES

SHOWN = {"misfit": "misfit", "quieter_db": "quieter", "ringing": "ringing", "kept": "kept"}


class PairTable(NamedTuple):
    """The first of the `pairs` is the one that the rest of the page shows."""

    pairs: list[Treated]
    cross_dip: str

    def html(self) -> str:
        rows = (
            (
                str(pair), f"{pair.apart_m:.0f} m",
                Cell(pair.verdict.grade, "unusual" * (pair.verdict.grade != "good")),
                pair.verdict.method,
                *(FIGURES[name].shown(pair.verdict.figures.get(name)) for name in SHOWN),
            )
            for pair in sorted(self.pairs, key=lambda pair: (pair.gun, pair.cable))
        )  # fmt: skip
        caption = (
            "Each pair was treated as a line of its own. A gun's pairs share its wavelet, where "
            "that is trusted. The figures above and the panels below are those of "
            f"{str(self.pairs[0]).lower()}, nearest the track."
        )
        heading = "", "apart", "verdict", "method", *SHOWN.values()
        return (
            f"<h2>Guns and cables</h2>{paragraphs([caption, self.cross_dip])}{table(rows, heading)}"
        )
