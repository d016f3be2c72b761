"""The part of `run`'s report on a sail line's pairs of gun and cable, any of which it can show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpiseis.parallel import Comm
from mpiseis.parallel.exchange import share
from mpiseis.qc.places import Places
from mpiseis.qc.sail_line import Treated, cross_dip, worst_first, worst_pair
from mpiseis.qc.verdict import Verdict
from mpiseis.report.browser import GATHER_GAIN, HeldShot, ShotBrowser, StoredShot, shot_name
from mpiseis.report.lines import Excerpt, offset_section
from mpiseis.report.page import render
from mpiseis.report.plots import Range
from mpiseis.report.shots import SHOT_BYTES
from mpiseis.report.verdict import FIGURES, METHODS
from mpiseis.report.viewer import Viewer
from mpiseis.survey import CdpNumbers, Sea, Shots

ALL_BYTES = 9e6  # for the pictures of all pairs
ALL_EVEN, MOST_EVEN = 24, 3  # shots at even steps: for all pairs together, and for one
POOR = 2  # segments of a pair that are given a shot of their own


class Pictured(NamedTuple):
    """A `viewer` whose layers have been made into pictures, which are small enough to send."""

    viewer: Viewer
    urls: dict[str, str]

    @classmethod
    def of(cls, viewer: Viewer, link: str, most_bytes: float) -> "Pictured":
        viewer = replace(viewer, title="", link=link, most_bytes=most_bytes)
        return cls(replace(viewer, layers=dict, scale_of=None), viewer.pictures())

    def numbered(self, cdps: CdpNumbers) -> "Pictured":
        across = self.viewer.across._replace(cdps=cdps)
        return self._replace(viewer=replace(self.viewer, across=across))

    def html(self) -> str:
        return render("viewer", viewer=self.viewer, pictures=self.urls)


class PairPictures(NamedTuple):
    """A pair's common-offset `section`, and some `shots` by their number and x.

    Its first and last shots were fired at the `ends`.
    """

    ends: tuple[float, float]
    sea: Sea
    section: Pictured
    shots: dict[tuple[int, float], Pictured]

    @classmethod
    def of(
        cls,
        fired: tuple[Shots, Shots],
        near: tuple[Excerpt, Excerpt],
        sea: Sea,
        verdict: Verdict,
        pairs: int,
        comm: Comm,
    ) -> "PairPictures":
        """From the primaries and the multiples as `fired`, and the `near` traces before and after.

        The more `pairs` share the page, the fewer and the coarser are the pictures of each.
        """
        places, even = (
            Places.of(fired[0], None, comm),
            int(np.clip(ALL_EVEN // pairs, 1, MOST_EVEN)),
        )
        x = places.source_x
        wanted = [np.mean(each.x) for each in worst_first(verdict.segments, verdict)[:POOR]]
        wanted += list(np.interp((np.arange(even) + 0.5) / even, (0, 1), x[[0, -1]]))
        chosen = np.unique(np.abs(x - np.array(wanted)[:, None]).argmin(axis=1))
        most_bytes = min(ALL_BYTES / pairs / (3 * (len(chosen) + 1)), SHOT_BYTES)
        primaries, multiples = (share(shots.own, chosen, len(x), comm) for shots in fired)
        shots = {}
        for index, *both in zip(chosen, primaries, multiples, strict=True):
            shot = StoredShot.of(both[0], both[1], fired[0].time)
            viewer = Viewer(
                "", "", shot.layers.copy, *shot.axes, most_gain=GATHER_GAIN, side_by_side=True
            )
            shots[int(places.numbers[index]), shot.x] = Pictured.of(viewer, "pair shot", most_bytes)
        section = Pictured.of(offset_section(*near, None), "pair section", most_bytes)
        return cls((x[0], x[-1]), sea, section, shots)


@dataclass(frozen=True, eq=False)
class ShownPair(Treated):
    pictures: PairPictures

    def browser(self, cdps: CdpNumbers) -> ShotBrowser:
        caption = (
            f"The dashes on the strip mark the shots of {self} that the page holds. Click on it, "
            "or use the arrow keys on it, to choose one. The panels have one scale."
        )
        shots = {
            HeldShot(shot_name(number, x, cdps), x, ""): [viewer]
            for (number, x), viewer in self.pictures.shots.items()
        }
        return ShotBrowser("", caption, self.pictures.sea, self.verdict, shots, cdps=cdps)


@dataclass(frozen=True, eq=False)
class PairTable:
    """A sail line's `pairs`. The page goes on with the first, whose stacks have the `cdps`."""

    pairs: Sequence[ShownPair]
    cdps: CdpNumbers
    assets = "pairs.css", "pairs.js"

    def html(self) -> str:
        return render(
            "pairs",
            pairs=self.pairs,
            cdps=self.cdps,
            worst=worst_pair(self.pairs),
            worst_first=worst_first,
            line=Range.around(np.ravel([pair.pictures.ends for pair in self.pairs]), 0.01),
            cross_dip=cross_dip(self.pairs).text,
            metrics=FIGURES,
            methods=METHODS,
        )
