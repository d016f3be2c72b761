"""The subtraction, which is checked shot by shot so that none comes out louder than it went in."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, Block
from mpiseis.demultiple.checks import Check
from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.editing import Edited
from mpiseis.survey import Shot, Shots, Wavelet

LOUDEST_DB = 1.0  # primaries and multiples can cancel by half as much


@dataclass(frozen=True, eq=False)
class Multiples:
    """This rank's multiples `on_cable`, by which `method`, and the `checks` on them.

    `fill` is the upgoing field in the traces that were not recorded, if the method found one of its
    own. The multiples are kept `on_stations` too, but stored only if they took iterations. Others
    are made again: from the wavelet, unless they were `fitted` to the data. The rest is as in
    `Primaries`.
    """

    on_cable: Shots
    method: str
    checks: list[Check]
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    fill: Block | None
    on_stations: Block | None = None
    fitted: bool = False

    def slimmed(self) -> "Multiples":
        return self if len(self.history) else replace(self, on_stations=None)


@dataclass(frozen=True, eq=False)
class Subtraction:
    """This rank's `primaries` and `multiples`, at the even strength of the `edited` shots.

    `source_x` is that of all ranks' sound shots. Those that are `rejected` were left as they were.
    """

    primaries: Shots
    multiples: Shots
    edited: Edited
    source_x: Array
    rejected: Array

    def as_fired(self) -> tuple[Shots, Shots]:
        return self.edited.as_fired(self.primaries), self.edited.as_fired(self.multiples)

    def sound(self) -> tuple[Shots, Shots]:
        """Without the traces that were masked."""
        return self.edited.only_sound(self.primaries), self.edited.only_sound(self.multiples)


def subtract(edited: Edited, reflections: Shots, multiples: Shots, comm: Comm) -> Subtraction:
    """`reflections` are the edited shots less their direct wave."""
    rejected = []

    def primaries(given: Shot, shot: Shot, bounced: Shot) -> Shot:
        rest = shot.traces - bounced.traces
        # Errors in the multiples lie late, where they would hardly count beside the direct wave.
        late = _louder(rest, shot.traces, reflections.time.times)
        failed = late or _louder(rest, given.traces, edited.gain)
        rejected.append(failed)
        return replace(shot, traces=given.traces if failed else rest, vertical=None)

    found = reflections.like(map(primaries, edited.shots, reflections.own, multiples.own))
    removed = [
        replace(shot, traces=np.zeros_like(shot.traces)) if failed else shot
        for shot, failed in zip(multiples.own, rejected, strict=True)
    ]
    # A misfire is left as it was too, but that says nothing of the multiples.
    own = zip(found.own, rejected, edited.sound, strict=True)
    judged = [(shot.source_x, failed) for shot, failed, sound in own if sound.any()]
    x, failures = zip(*allgather(judged, comm), strict=True)
    return Subtraction(
        found, replace(multiples, own=removed), edited, np.array(x), np.array(failures)
    )


def _louder(after: Array, before: Array, gain: Array) -> bool:
    left, had = (np.square(traces, dtype=float).sum(axis=0) @ gain**2 for traces in (after, before))
    return bool(left > 10 ** (LOUDEST_DB / 10) * had)
