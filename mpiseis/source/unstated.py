"""What an archive leaves unsaid, as the near traces show it: a gain, a direct wave, a ghost."""

from dataclasses import replace

import numpy as np

from mpiseis.source.direct import CLEAR, DECISIVE, DirectWindow
from mpiseis.source.fit import CLEARLY, EARTH_BAND, Locations, mean_misfit

USUAL_POWERS = 1.0, 1.5, 2.0, 2.5  # between which the reflections alone can choose


def has_direct_wave(line: Locations) -> bool:
    """Whether there is one that the model explains. An upgoing field has none."""
    ((_, found),) = _middle(line).first_fits(line.usual_acquisition)
    window = DirectWindow(_middle(line).gather(0, EARTH_BAND), found)
    return not (window.empty or window.silent) and window.best_gain(True)[1] < DECISIVE * CLEAR


def gain_power(line: Locations) -> float:
    """The n of a gain by tⁿ that the traces have, or 0. One location shows whether to ask three."""
    find = _gain_of_reflections if line.muted else _gain_of_direct_wave
    return round(find(_middle(line)) and find(line), 2)


def _middle(line: Locations) -> Locations:
    return replace(line, gathers=[line.gathers[len(line.gathers) // 2]])


def _gain_of_direct_wave(line: Locations) -> float:
    """It must explain the direct wave far better than no gain does, and the reflections better.

    A line source's waves fade like a point's with a gain, so the reflections choose between those.
    """
    firsts = line.first_fits(line.usual_acquisition)
    kinds = [True, False] if line.known.point_source is None else [line.known.point_source]

    def powers(number: int) -> list[float]:
        k, found = firsts[number]
        window = DirectWindow(line.gather(k, EARTH_BAND), found)
        if window.empty or window.silent:
            return [0.0] * len(kinds)
        plain = min(window.fit(point).misfit for point in kinds)
        if plain < CLEAR / 2:
            return [0.0] * len(kinds)
        best = map(window.best_gain, kinds)
        return [power if DECISIVE * misfit < plain else 0.0 for power, misfit in best]

    misfits = {0.0: mean_misfit(firsts)}
    for point, power in zip(
        kinds, np.median(line.each(powers, range(len(firsts))), 0), strict=True
    ):
        if power:
            misfits[float(power)] = _misfit_without(line, power, point) / (1 if point else CLEARLY)
    return min(misfits, key=misfits.__getitem__)


def _gain_of_reflections(line: Locations) -> float:
    """Beds can mimic a small gain, so this is a rough choice, and must halve the misfit."""
    point = line.known.point_source is not False
    misfits = {power: _misfit_without(line, power, point) for power in USUAL_POWERS}
    misfits[0.0] = _misfit_without(line, 0, point) / 2
    return min(misfits, key=misfits.__getitem__)


def _misfit_without(line: Locations, power: float, point_source: bool) -> float:
    ungained = [
        replace(
            each, traces=each.traces / np.maximum(each.time.times[:, None], line.period) ** power
        )
        for each in line.gathers
    ]
    acquisition = replace(line.usual_acquisition, point_source=point_source)
    return mean_misfit(replace(line, gathers=ungained).first_fits(acquisition))
