"""What the direct wave tells by how it fades: the kind of source, and a gain with time.

It fades as r⁻² from a point and as r^−1.5 from a line. Reflections tell far less, since layers can
mimic either. So only the samples ahead of the seabed's reflection are asked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpiseis.source.gathers import Gather
from mpiseis.source.inversion import Free
from mpiseis.source.place import Place
from mpiseis.source.search import LocalFit, best_fit, fitted
from mpiseis.source.source import Source

DECISIVE = 2.5  # times better. Channels of uneven sensitivity make half of that on real cables
GAINS = 1.0, 2.0  # the powers of time that processors multiply by
ABSENT = 0.25  # of the direct wave that the reflections call for: less has been muted or removed
CLEAR = 0.15  # the misfit up to which the direct wave gives the water's velocity
AROUND = -2.0, 3.0  # periods around the direct wave's peak


class Shown(NamedTuple):
    """None is where the direct wave does not tell."""

    present: bool = True
    point_source: bool | None = None
    gain_power: float = 0.0
    velocity: float | None = None


def shown_by_direct_wave(gather: Gather, found: LocalFit) -> Shown:
    """Traces are taken to be as the field gives them, unless another kind fits far better."""
    source, period, times = found.source.centred(), found.source.period, gather.time.times[:, None]
    since, lags = times - source.peak_s, gather.cable.offsets / source.acquisition.velocity
    ahead = since < np.hypot(found.earth.seabed_s, lags) - 0.75 * period
    ahead &= (since > lags + AROUND[0] * period) & (since < lags + AROUND[1] * period)
    if not (ahead := ahead & (times >= gather.first_s)).any():
        return Shown()
    source, earth = source.sampled(gather.time.interval, AROUND[1] + 1), found.earth.deepened(1)
    place = Place(gather, ahead, earth, source)
    recorded, modelled = place.traces, place.traces - place.residual(source.signature)
    if np.linalg.norm(recorded[place.live]) <= ABSENT * np.linalg.norm(modelled[place.live]):
        return Shown(present=False)

    def ungained(power: float) -> Gather:
        return replace(gather, traces=gather.traces / np.maximum(times, period) ** power)

    def fit(point: bool, power: float) -> LocalFit:
        nothing = replace(source.signature, samples=0 * source.signature.samples)
        usual = replace(source.acquisition, array_m=source.acquisition.group_m, lead_m=0)
        blank = Source(replace(usual, point_source=point), nothing, source.peak_s, period)
        return fitted(ungained(power), ahead, earth, blank, Free(True, True, velocity=True))

    kinds = [(True, 0.0), (False, 0.0), *((True, power) for power in GAINS)]
    fits = [fit(*kind) for kind in kinds]
    # A gain by t makes a point source much like a line, so a gain must be clearer still.
    odds = [1, DECISIVE, *(DECISIVE + power / 2 for power in GAINS)]
    best = int(np.argmin([each.misfit * odd for each, odd in zip(fits, odds, strict=True)]))
    (point, power), (misfit, _, source) = kinds[best], fits[best]
    if power:  # in shallow water little lies ahead of the seabed, so the reflections must agree
        start = found._replace(source=replace(found.source, acquisition=source.acquisition))
        if best_fit([ungained(power)], [start], Free(True, True, True, True)).misfit > found.misfit:
            return Shown()
    told = best or fits[1].misfit > DECISIVE * misfit
    velocity = source.acquisition.velocity if misfit < CLEAR else None
    return Shown(True, point if told else None, power, velocity)
