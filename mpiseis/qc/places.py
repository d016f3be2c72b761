"""Places on the line as a processor names them: by shot number, by CDP and by distance."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array
from mpiseis.common.findings import worded_range
from mpiseis.parallel import Comm, allgather
from mpiseis.survey import CdpNumbers, Shots

LISTED = 6  # ranges of shots in a sentence


@dataclass(frozen=True, eq=False)
class Places:
    """All shots' increasing `source_x`, and their field record `numbers`.

    The `cdps` are those of the stacks, if the line has been stacked.
    """

    source_x: Array
    numbers: Array
    cdps: CdpNumbers | None = None

    @classmethod
    def of(cls, shots: Shots, cdps: CdpNumbers | None, comm: Comm) -> "Places":
        """Shots whose headers do not number them are counted from 1, by increasing x."""
        x, labels = zip(*allgather(((s.source_x, s.label) for s in shots.own), comm), strict=True)
        numbers = np.array(labels) if len(set(labels)) > 1 else np.arange(1, len(x) + 1)
        return cls(np.array(x), numbers, cdps)

    def shots(self, chosen: Array) -> str:
        """Such as "shots 3 to 9 and 14". A range takes in no shot that is not `chosen`."""
        every = np.unique(self.numbers)
        ranks = every.searchsorted(np.unique(self.numbers[chosen]))
        runs = np.split(every[ranks], np.flatnonzero(np.diff(ranks) > 1) + 1)
        ranges = [worded_range(run) for run in runs[:LISTED]]
        if others := sum(map(len, runs[LISTED:])):
            ranges.append(f"{others} more")
        return f"{'shots' if len(ranks) > 1 else 'shot'} {listed(ranges)}"


def worded_place(x: Array | float, cdps: CdpNumbers | None) -> str:
    """Such as "CDP 12 (x = 150 m)". Of several positions, it gives the first and the last."""
    ends = np.array([np.min(x), np.max(x)])
    distance = f"x = {worded_range(ends)} m"
    if cdps is None:
        return distance
    return f"CDP {' to '.join(dict.fromkeys(map(str, cdps.at(ends))))} ({distance})"


def listed(words: list[str]) -> str:
    """Such as "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
