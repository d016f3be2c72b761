"""What an archive leaves unsaid, as the near traces show it: a gain, a direct wave, a ghost."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mpiseis.parallel import agreed
from mpiseis.source.direct import CLEAR, DECISIVE, DirectWindow
from mpiseis.source.fit import CLEARLY, EARTH_BAND, Locations, mean_misfit
from mpiseis.source.gathers import Gather
from mpiseis.source.inversion import MOST_STEPS, invert_gathers
from mpiseis.source.search import PULSE_PERIODS

USUAL_POWERS = 2.0, 1.0, 1.5, 2.5  # of time. The reflections choose one, if the first helps
FASTEST_FADING = 3.5  # a power of time: spreading gives up to 2, and absorption the rest


class Processing:
    """What was done to a `line`'s traces. Its middle location shows whether to ask the others."""

    def __init__(self, line: Locations) -> None:
        self._line = line
        self._middle = line.only(len(line.x) // 2)
        ((_, self._found),) = self._middle.first_fits(line.usual_acquisition)

    @cached_property
    def _window(self) -> DirectWindow:
        """Only the rank that holds the middle location has it."""
        return DirectWindow(self._middle.gather(0, EARTH_BAND), self._found)

    @cached_property
    def _direct_misfit(self) -> float:
        def misfit(_: int) -> float:
            if self._window.empty or self._window.silent:
                return np.inf
            return min(self._window.fit(point).misfit for point in (True, False))

        return self._middle.each(misfit)[0]

    @cached_property
    def _best_gain(self) -> tuple[float, float]:
        return self._middle.each(lambda _: self._window.best_gain)[0]

    def has_direct_wave(self) -> bool:
        """Whether the model explains one closely, or fairly and better than an upgoing field."""
        if DECISIVE * self._direct_misfit < CLEAR:
            return True
        if self._direct_misfit == np.inf or self._best_gain[1] > 2 * CLEAR:
            return False
        return self._found.misfit < CLEARLY * _misfit(_upgoing(self._middle))

    def deghosted(self) -> bool:
        """Whether the traces have no direct wave, and fit far better without the cable's ghost."""
        if min(self._direct_misfit, self._found.misfit) < CLEAR:
            return False

        def better_without(line: Locations) -> bool:
            upgoing = _misfit(_upgoing(line))
            if DECISIVE * upgoing > self._found.misfit:
                return False
            ghosted = line.first_fits(replace(line.usual_acquisition, has_direct=False))
            return DECISIVE * upgoing < mean_misfit(ghosted)

        return better_without(self._middle) and better_without(self._line)

    def gain_power(self) -> float:
        """The n of a gain by tⁿ that the traces have, or 0.

        A line source's waves fade much like a point's with a gain, and the traces cannot tell the
        two apart. So the source is taken as a point, unless the job says otherwise.
        """
        if self._direct_misfit < CLEAR / 2 and not self._line.muted:
            return 0.0
        if not (power := self._gain_of_direct_wave() or self._gain_of_reflections()):
            return 0.0
        power += _gain_left(_ungained(self._line, power))
        as_line = replace(self._line, known=replace(self._line.known, point_source=False))
        without = min(_misfit(self._line), _misfit(as_line))
        borne_out = _misfit(_ungained(self._line, power)) < CLEARLY * without
        return round(power, 2) if borne_out else 0.0

    def _gain_of_direct_wave(self) -> float:
        if self._line.muted or self._direct_misfit == np.inf:
            return 0.0
        power, misfit = self._best_gain
        return power if DECISIVE * misfit < self._direct_misfit else 0.0

    def _gain_of_reflections(self) -> float:
        """Beds can mimic a small gain, so this is a rough choice, and must halve the misfit.

        Too high a power leaves only the first event, which any model fits. So the traces must not
        come to fade faster than an earth's.
        """
        (fading,) = self._middle.each(lambda k: _fading(self._middle.gathers[k]))
        if self._found.misfit < CLEAR or fading + USUAL_POWERS[0] > FASTEST_FADING:
            return 0.0
        misfits = {0.0: self._found.misfit / 2}
        for power in USUAL_POWERS:
            misfits[power] = _misfit(_ungained(self._middle, power))
            if misfits[USUAL_POWERS[0]] > CLEARLY * self._found.misfit:
                break
        return min(misfits, key=misfits.__getitem__)


def _fading(gather: Gather) -> float:
    """The n for which a gather's amplitude goes as t⁻ⁿ, from its first strong event on."""
    power = np.mean(np.square(gather.traces), axis=1)
    first = np.searchsorted(np.cumsum(power), power.sum() / 20)
    edges = np.geomspace(first + 1, len(power) + 1, 7) - 1
    means = np.diff(np.interp(edges, np.arange(len(power) + 1), np.cumsum([0, *power])))
    means = means / np.diff(edges) + np.finfo(float).tiny
    return float(-np.polyfit(np.log(edges[1:]), np.log(means), 1)[0] / 2)


def _gain_left(line: Locations) -> float:
    """As an unknown of the fit, to traces that have lost most of their gain."""
    firsts = line.first_fits(line.usual_acquisition)
    source = firsts[0][1].source.centred()
    source = source.sampled(line.interval_in(EARTH_BAND), PULSE_PERIODS)
    own = sorted((k, fit) for k, fit in firsts if k in line.gathers)
    fits = [line.gather_fit(k, fit.earth, source, EARTH_BAND, PULSE_PERIODS) for k, fit in own]
    free = line.everything._replace(gain=True)
    _, source = invert_gathers(fits, source, free, MOST_STEPS, line.comm)
    return agreed(source.gain_power, line.comm)


def _upgoing(line: Locations) -> Locations:
    return replace(line, known=replace(line.known, ghosted=False))


def _ungained(line: Locations, power: float) -> Locations:
    def ungained(gather: Gather) -> Gather:
        gain = np.maximum(gather.time.times[:, None], line.period) ** power
        return replace(gather, traces=gather.traces / gain)

    return replace(line, gathers={k: ungained(each) for k, each in line.gathers.items()})


def _misfit(line: Locations) -> float:
    return mean_misfit(line.first_fits(line.usual_acquisition))
