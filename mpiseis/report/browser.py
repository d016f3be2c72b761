"""Shots from along the line, and the strip by which a reader chooses among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.common.findings import worded_range
from mpiseis.parallel import Comm, allgather
from mpiseis.parallel.exchange import share
from mpiseis.qc.places import Places, worded_place
from mpiseis.qc.verdict import Verdict
from mpiseis.report.axes import Axis, evenly_spaced, unsigned
from mpiseis.report.page import Part, render
from mpiseis.report.plots import Range
from mpiseis.survey import CdpNumbers, Sea, Shot, Shots, TimeAxis
from mpiseis.survey.shots import spread_out

GATHER_GAIN = 1e3  # at most: shots keep their spreading and absorption


@dataclass(frozen=True, eq=False)
class StoredShot:
    """One shot's primaries and multiples as (time, offset), on evenly spaced `offsets`."""

    label: int
    x: float
    offsets: Array
    time: TimeAxis
    after: Array
    removed: Array
    cdps: CdpNumbers | None = None

    @classmethod
    def of(
        cls, primaries: Shot, multiples: Shot, time: TimeAxis, cdps: CdpNumbers | None = None
    ) -> "StoredShot":
        offsets = unsigned(primaries.offsets)
        even, after = evenly_spaced(offsets, primaries.traces)
        _, removed = evenly_spaced(offsets, multiples.traces)
        return cls(primaries.label, primaries.source_x, even, time, after, removed, cdps)

    @property
    def name(self) -> str:
        return shot_name(self.label, self.x, self.cdps)

    @property
    def layers(self) -> dict[str, Array]:
        return {"before": self.after + self.removed, "after": self.after, "removed": self.removed}

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis("offset, m", self.offsets), Axis.of_time(self.time)


def shot_name(number: int, x: float, cdps: CdpNumbers | None) -> str:
    return f"Shot {number} at {worded_place(x, cdps)}"


def stored_shots(
    primaries: Shots, multiples: Shots, comm: Comm, count: int, cdps: CdpNumbers | None = None
) -> list[StoredShot]:
    """So many, at even steps. The same on every rank."""
    sizes = np.array(allgather((len(shot.traces) for shot in primaries.own), comm))
    chosen = spread_out(sizes, count)
    both = (share(shots.own, chosen, len(sizes), comm) for shots in (primaries, multiples))
    return [StoredShot.of(a, b, primaries.time, cdps) for a, b in zip(*both, strict=True)]


class HeldShot(NamedTuple):
    """A shot that is in the page itself, with the markup of its `gathers`."""

    name: str
    x: float
    gathers: str


@dataclass(frozen=True, eq=False)
class EveryShot:
    """Where browser.js finds the pictures of the shots at all `places`.

    The page itself has those that are `held`, by their index. The others are in the files whose
    names are the `prefix` and one of the `starts`, which is the index of their first shot.
    """

    places: Places
    held: Mapping[int, Any]
    prefix: str
    starts: Sequence[int]
    first_shown: HeldShot

    def index(self, verdict: Verdict) -> dict[str, Any]:
        x, numbers = self.places.source_x.tolist(), self.places.numbers.tolist()
        segments = [{"ends": s.x, "grade": s.grade, "text": str(s)} for s in verdict.segments]
        return {
            "x": x,
            "numbers": numbers,
            "names": [shot_name(*each, self.places.cdps) for each in zip(numbers, x, strict=True)],
            "segments": segments,
            "otherwise": "This segment of the line is good." if verdict.grades else "",
            "held": self.held,
            "prefix": self.prefix,
            "starts": self.starts,
        }


class ShotBrowser(NamedTuple):
    """A strip with the seabed and the verdict's grades, over the parts of the chosen shot.

    With `every` shot's gathers, the parts that follow them are those of the nearest of `shots`.
    """

    title: str
    caption: str
    sea: Sea
    verdict: Verdict
    shots: Mapping[StoredShot, Sequence[Part]] | Mapping[HeldShot, Sequence[Part]]
    every: EveryShot | None = None
    cdps: CdpNumbers | None = None

    def html(self) -> str:
        x = np.concatenate([[shot.x for shot in self.shots], self.verdict.x])
        line = Range.around(x, 0.01)
        return render(
            "browser",
            browser=self,
            line=line,
            depths=self.sea.at(np.linspace(*line, 200)).depths,
            water=worded_range(self.sea.depths),
            ends=[worded_place(end, self.cdps) for end in (x.min(), x.max())],
            half_shot=50 / len(self.every.places.source_x) if self.every else 0.5,
        )
