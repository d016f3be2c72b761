"""The multiples whose last bounce lies where no shot was fired, corrected for the earth there.

A shot's own gather holds all legs of its multiples but the last, for which another place's traces
have stood in. That leg's error depends on the receiver and the angle, and not on the shot. So all
shots share one filter over offset and time at each receiver, which limits what it can take of their
primaries. The seabed changes unlike the beds below it, so a second filter acts on the gather's own
bounce in the water.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpiseis.common import Array
from mpiseis.demultiple.matching import guarded_solution
from mpiseis.demultiple.prediction import DemultipleProblem
from mpiseis.demultiple.waterlayer import Bounce, convolution
from mpiseis.parallel import Comm, Share, allgather, allgather_rows, block, blocks, borrow
from mpiseis.parallel.exchange import owners
from mpiseis.parallel.partition import weighted_blocks
from mpiseis.parallel.stretches import Overlap, spanning
from mpiseis.preprocess.sample import SAMPLE_SHOTS
from mpiseis.signal import ramp
from mpiseis.survey.shots import fullest, spread_out

FAITHFUL = 2.0  # wavelengths, within which one gather is still much like another
USUAL_SEABED = 0.3  # a reflection coefficient, which makes the bounce as strong as the multiples
TAPS_IN_CYCLE = 5  # of a filter, in a dominant period or wavelength: enough for twice its frequency
FEWEST_SHOTS = 8  # in a cable's length, from which the filters are fitted
PULL = 0.05  # as in `Matching`
CHANCE = 0.05, 0.3  # the share that filters explain of the primaries of unlike shots, and of one


def correct_last_bounce(multiples: Array, problem: DemultipleProblem, comm: Comm) -> None:
    """In place, and the more so, the more stations without a shot lie along a trace's path."""
    filters = _ReceiverFilters(problem, comm)
    if len(filters.nodes):
        equations = filters.normal_equations(multiples)
        guard = float(np.interp(_likeness(problem, comm) ** 2, (0, 1), CHANCE))
        found = [
            guarded_solution(e[:-1, :-1], e[:-1, -1], e[-1, -1], PULL, guard) for e in equations
        ]
        own = np.array(found, float).reshape(-1, equations.shape[1] - 1)
        filters.add_to(multiples, allgather_rows(own, comm))


def _likeness(problem: DemultipleProblem, comm: Comm) -> float:
    """The usual correlation of gathers half a cable apart. Like ones count as a single shot."""
    line, on_cable = problem.line, problem.on_cable
    full = fullest(on_cable.sum(axis=1))
    firsts = spread_out(on_cable.sum(axis=1), SAMPLE_SHOTS)
    seconds = full[np.minimum(full.searchsorted(firsts + line.geometry.reach // 2), len(full) - 1)]
    pairs = np.column_stack([firsts, seconds])[seconds > firsts]
    needs = [np.unique(pairs[part]) for part in blocks(len(pairs), comm.size)]
    shapes = [line.traces.shape[1:]] * len(on_cable)
    gathers = borrow(line.traces, needs, shapes, comm, line.store)
    held = dict(zip(needs[comm.rank], gathers, strict=True))

    def correlation(pair: Array) -> float:
        offsets = [line.spread.first[shot] + np.flatnonzero(on_cable[shot]) - shot for shot in pair]
        common = np.intersect1d(*offsets)
        one, other = (held[k][common + k - line.spread.first[k]] * line.time.times for k in pair)
        return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) or 1))

    own = map(correlation, pairs[block(len(pairs), comm)])
    return float(np.median(allgather(own, comm) or [1.0]))


class _ReceiverFilters:
    """A receiver's filters are blended from those at the `nodes` to either side, as stations."""

    def __init__(self, problem: DemultipleProblem, comm: Comm) -> None:
        self._comm = comm
        self._line, self._timing, self._on_cable = problem.line, problem.timing, problem.on_cable
        line, timing = self._line, self._timing
        self._wavelength = timing.sea.velocity * timing.period / line.geometry.spacing
        self._unit = np.float32(timing.spectrum.amplitude.max() / line.time.interval)
        self._unfired_before = unfired = np.cumsum(~self._on_cable.any(axis=1))
        self._crossing = self._on_cable & (unfired[line.spread.receivers] != unfired[:, None])
        self._step = int(np.ceil(FAITHFUL * self._wavelength))
        below = np.unique(line.spread.receivers[self._crossing] // self._step)
        self.nodes = self._step * np.union1d(below, below + 1)
        # A filter that reached far into the water's period would predict primaries.
        periods = min(1, float(timing.sea.seabed.min()) / timing.period / 5)
        cycles = np.array([self._wavelength, timing.period / line.time.interval])
        self._strides = np.maximum(np.round(cycles / TAPS_IN_CYCLE), 1).astype(int)
        self._sides = np.maximum(np.round(periods * cycles / self._strides), 1).astype(int)
        self._bounce = lru_cache(2)(self._bounce_in_water)

    def normal_equations(self, multiples: Array) -> Array:
        """[A | r]ᵀ·[A | r] for this rank's block of the nodes. Close shots add little."""
        line, timing, size = self._line, self._timing, 2 * np.prod(2 * self._sides + 1)
        sums: dict[int, Array] = defaultdict(lambda: np.zeros((size + 1, size + 1)))
        since = np.maximum(line.time.times - timing.delay, line.time.interval).astype("f4")
        every = int(np.clip(line.geometry.reach // FEWEST_SHOTS, 1, self._step))
        for shot, gather, model in self._gathers(multiples, every):
            taps, shares = self._taps(shot, gather, model), self._shares(shot)
            rest, (lower, beyond) = (gather - model) / self._unit, self._between_nodes(shot)
            # Grazing waves are guided, and their multiples look like their primaries.
            receiver_x = line.geometry.receiver_x[line.spread.of_shot(shot)]
            offsets = receiver_x - line.geometry.source_x[shot]
            sines = np.abs(offsets[:, None]) / (timing.sea.velocity * since)
            gains = since * ramp(0.5 + 5 * (1 - sines)).astype("f4")
            for slot in np.flatnonzero(self._crossing[shot]):
                rows = np.column_stack([shares[slot] * taps[slot].reshape(-1, size), rest[slot]])
                rows *= gains[slot, :, None]
                products = rows.T @ rows
                sums[lower[slot]] += (1 - beyond[slot]) * products
                sums[lower[slot] + 1] += beyond[slot] * products
        nodes = spanning([slice(node, node + 1) for node in sums])
        terms = [sums[node] for node in range(nodes.start, nodes.stop)]
        own = np.reshape(terms, (-1, size + 1, size + 1))
        return Share(own, nodes, axis=0).on(block(len(self.nodes), self._comm), self._comm)

    def add_to(self, multiples: Array, filters: Array) -> None:
        """The change that the (node, tap) `filters` make."""
        for shot, gather, model in self._gathers(multiples, changed=True):
            taps, shares = self._taps(shot, gather, model), self._shares(shot)
            lower, beyond = self._between_nodes(shot)
            own = filters[lower].T * (1 - beyond) + filters[lower + 1].T * beyond
            first, last = np.flatnonzero(shares)[[0, -1]]
            slots, own = slice(first, last + 1), (own * shares * self._unit).astype("f4")
            for weights, tap in zip(own, np.ndindex(taps.shape[2:]), strict=True):
                model[slots] += weights[slots, None] * taps[slots, :, *tap]

    def _gathers(
        self, multiples: Array, every: int = 1, changed: bool = False
    ) -> Iterator[tuple[int, Array, Array]]:
        """The number, traces and multiples of this rank's even share of the shots to correct.

        Most lie at the line's ends, on a few ranks. If `changed`, the multiples go back there.
        """
        line, comm, own = self._line, self._comm, self._line.shots
        chosen = np.flatnonzero(self._crossing.any(axis=1))
        chosen = chosen[chosen % every == 0]
        most = np.bincount(owners(len(self._crossing), comm)[chosen], minlength=1).max()
        rounds = -(-most // line.store.per_chunk(4 * line.spread.width * line.time.samples))
        for shots in (chosen[turn::rounds] for turn in range(rounds)):
            held = slice(*shots.searchsorted([own.start, own.stop]).tolist())
            dealt = weighted_blocks(self._crossing[shots].sum(axis=1).tolist(), comm.size)[
                comm.rank
            ]
            dealing, rows = Overlap(held, dealt, comm), shots[held] - own.start
            gathers, models = dealing.forward(line.traces[rows]), dealing.forward(multiples[rows])
            yield from zip(shots[dealt].tolist(), gathers, models, strict=True)
            if changed:
                multiples[rows] = dealing.adjoint(models)
            line.store.release()

    def _shares(self, shot: int) -> Array:
        """How much of the correction each slot takes."""
        before = self._unfired_before
        crossed = np.abs(before[self._line.spread.of_shot(shot)] - before[shot])
        return ramp(crossed / (FAITHFUL * self._wavelength)).astype("f4")

    def _between_nodes(self, shot: int) -> tuple[Array, Array]:
        """For each slot, the node before its receiver, and the share of the way to the next."""
        spread, count = self._line.spread, len(self.nodes)
        places = np.interp(spread.first[shot] + np.arange(spread.width), self.nodes, range(count))
        lower = np.minimum(places.astype(int), count - 2)
        return lower, places - lower

    def _taps(self, shot: int, gather: Array, model: Array) -> Array:
        """(slot, time, filter, trace, lag): the samples on which the two filters act."""
        bounced = self._bounce(round(float(self._timing.sea.seabed[shot]), 3))(gather / self._unit)
        both = np.array([model / self._unit, USUAL_SEABED * bounced])
        reaches, (across, along) = self._sides * self._strides, self._strides
        padded = np.pad(both, [(0, 0), *((reach, reach) for reach in reaches)])
        return sliding_window_view(padded, (2, *(2 * reaches + 1)))[0, ..., ::across, ::along]

    def _bounce_in_water(self, seabed_s: float) -> Callable[[Array], Array]:
        line, timing = self._line, self._timing
        time, slots, spacing = line.time, line.spread.width, line.geometry.spacing
        ahead = spacing * np.abs(np.arange(slots) - slots // 2)
        vertical = np.full(slots, timing.sea.velocity * seabed_s)
        bounce = Bounce(ahead, vertical, timing, spacing, ahead.max())
        return convolution(bounce.spectra(time), ahead, time)
