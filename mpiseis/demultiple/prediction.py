"""What each of the five methods is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpiseis.common import Array, Context
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import Timing
from mpiseis.demultiple.waterlayer import Response
from mpiseis.solvers.space import HISTORY
from mpiseis.survey import Line, Wavelet

DIRECT, WATER_LAYER, NOTHING = "division", "water-layer", "none"  # as result.h5 names the methods


@dataclass(frozen=True, eq=False)
class DemultipleProblem:
    """A `line` whose near gap may be filled. A cable recorded the (shot, slot) pairs `on_cable`.

    The `wavelet` is that of the fit to the near traces, if there is one.
    """

    line: Line
    on_cable: Array
    timing: Timing
    settings: EpsiSettings
    wavelet: Wavelet | None = None

    @property
    def sides(self) -> dict[int, Array]:
        """For each sign of the offsets that were recorded, the slots that it predicts."""
        steps = self.line.spread.receivers - self.line.geometry.nearest[:, None]
        signs = [sign for sign in (-1, 1) if np.any(self.on_cable & (sign * steps > 0))] or [1]
        return {sign: (sign * steps >= 0) | (sign == signs[0]) for sign in signs}

    def side_by_side(self, multiples: list[Array]) -> Array:
        """From a prediction for each of the `sides`. The first is overwritten."""
        first, *others = multiples
        for other, slots in zip(others, list(self.sides.values())[1:], strict=True):
            gathers = self.line.store.rows(first), other, slots[self.line.shots]
            for place, gather, own in zip(*gathers, strict=True):
                place[own] = gather[own]
        return first


@dataclass(frozen=True, eq=False)
class Prediction:
    """This rank's `multiples`, as (shot, slot, time), by a `method` with this `timing`.

    They follow from the `wavelet`, or from the seabed's `response`. The papers' methods also give
    the rest, which is as in `Primaries`.
    """

    method: str
    multiples: Array
    timing: Timing
    wavelet: Wavelet | None = None
    response: Response | None = None
    direct: Array | None = None
    green: Array | None = None
    fill: Array | None = None
    history: Array = field(default_factory=lambda: np.empty(0, HISTORY))
    stopped: str = "solved directly"


Method = Callable[[DemultipleProblem, Context], Prediction]
