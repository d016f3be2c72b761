"""Binning to a regular grid of stations, each of which is both a source and a receiver.

Each shot is first interpolated to offsets that are multiples of the spacing. A station's gather
is then interpolated between the shots around it.
"""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.parallel import (
    Comm,
    allgather_rows,
    allreduce_max,
    allreduce_min,
    block,
    blocks,
    borrow,
)
from mpiseis.parallel.collectives import alltoall
from mpiseis.preprocess.shot_interpolation import Neighbour, ShotInterpolation
from mpiseis.survey import Geometry, Line, Shot, Spread
from mpiseis.survey.line import MAX_SLOTS

ON_STATION = 0.02  # of the spacing; at spatial Nyquist, such a shift is 6% of the amplitude
GROUP_STEP = 0.125  # m; nominal group intervals (3.125, 6.25, 12.5, 15) are multiples of it
BEYOND = 0.25  # traces are extrapolated at most this share of an interval past the cable's ends
UNEVEN = 2.5  # the ratio of shot intervals beyond which a cubic overshoots


@dataclass(frozen=True, eq=False)
class Bins:
    """The stations `x`, the recorded shots' `source_x`, and the widest gaps to interpolate.

    `max_gap` is that between receivers, and `max_shot_gap` that between shots.
    """

    x: Array
    spacing: float
    source_x: Array
    max_gap: float
    max_shot_gap: float

    def offset_steps(self, shot: Shot) -> Array:
        """The offsets, in spacings, that lie at a receiver of the shot or in a narrow gap."""
        offsets = np.unique(shot.offsets)
        if not len(offsets):
            return np.empty(0, int)
        steps = np.arange(round(offsets[0] / self.spacing), round(offsets[-1] / self.spacing) + 1)
        wanted, edges = steps * self.spacing, np.concatenate([[-np.inf], offsets, [np.inf]])
        after = np.searchsorted(edges, wanted)
        left, right = wanted - edges[after - 1], edges[after] - wanted
        reach = np.median(np.diff(offsets)) if len(offsets) > 1 else 0.0
        near = np.minimum(left, right) < max(0.49 * min(reach, self.spacing), 1e-3)
        near &= np.isfinite(left + right) | (np.minimum(left, right) <= max(BEYOND * reach, 1e-3))
        return steps[near | (left + right <= self.max_gap + 1e-3)]


def receiver_interval(shot: Shot) -> float:
    """The mean distance between neighbouring receivers, not counting gaps; NaN if there is none."""
    gaps = np.diff(np.unique(shot.receiver_x))
    if not len(gaps):
        return np.nan
    return float(gaps.sum() / np.round(gaps / np.sort(gaps)[(len(gaps) - 1) // 2]).sum())


def nominal_interval(intervals: Array) -> float:
    """The shots' typical receiver interval, freed of the scatter of navigation."""
    interval = float(np.nanmedian(intervals))
    nominal = round(interval / GROUP_STEP) * GROUP_STEP
    return nominal if abs(nominal - interval) < 2e-3 * interval else round(interval, 4)


def make_bins(source_x: Array, extents: Array, spacing: float, gaps: tuple[float, float]) -> Bins:
    """Choose stations that cover the (2, shot) `extents`, with as many shots on them as can be."""
    extent, cable = (extents.min(), extents.max()), np.abs(extents - source_x).max()
    phase = np.exp(2j * np.pi * (source_x - source_x[0]) / spacing).mean()
    anchor = source_x[0] + (abs(phase) > 0.5) * np.angle(phase) * spacing / (2 * np.pi)
    anchor = round(anchor, 3)  # to the millimetre that headers can hold
    first, last = (round((end - anchor) / spacing) for end in extent)
    count = last - first + 1
    if count < 2 or count * min(count, 2 * cable / spacing + 1) > MAX_SLOTS:
        raise InputError(
            f"A spacing of {spacing:g} m gives {count} stations from x = {extent[0]:g} to "
            f"{extent[1]:g} m. There must be two or more stations, and at most {MAX_SLOTS:,} pairs "
            f"of them within the cable's length of {cable:g} m. Set prepare.spacing_m, or split "
            "the line."
        )
    stations = np.round(anchor + spacing * np.arange(first, last + 1), 6)
    return Bins(stations, spacing, source_x, *gaps)


class Binning:
    """Which shots make each station's traces, and with what weights.

    `steps` are this rank's shots' `offset_steps`, and `span` runs from the least of any shot's to
    the greatest. `geometry` has the traces that can be made.
    """

    def __init__(self, bins: Bins, steps: list[Array], comm: Comm) -> None:
        self._bins, self._comm, count = bins, comm, len(bins.x)
        every = np.concatenate([np.empty(0, int), *steps])
        first = allreduce_min(int(every.min(initial=count)), comm)
        self.span = range(first, allreduce_max(int(every.max(initial=-count)), comm) + 1)
        span, has = np.array(self.span), np.zeros((len(steps), len(self.span)), bool)
        for row, own in zip(has, steps, strict=True):
            row[own - first] = True
        self._has = allgather_rows(has, comm)
        self._fired = np.flatnonzero(self._has.any(axis=1))
        self._fired_x = bins.source_x[self._fired]

        spread = Spread.around(np.arange(count), 2 * int(np.abs(span).max(initial=0)) + 3, count)
        mine = range(count)[block(count, comm)]
        live = np.zeros((len(mine), spread.width), bool)
        self._stencils = []  # for each own station: some offsets, and the shots' weights in them
        for row, station in zip(live, mine, strict=True):
            shots, chosen = self._shots_around(slice(station, station + 1)), []
            lacking = (station + span >= 0) & (station + span < count)
            for stencil in stencils(bins.source_x[shots] - bins.x[station], bins):
                weights = {int(shots[k]): weight for k, weight in stencil.items()}
                wanted = lacking & self._has[list(weights)].all(axis=0)
                lacking &= ~wanted
                row[station + span[wanted] - spread.first[station]] = True
                chosen.append((span[wanted], weights))
            self._stencils.append(chosen)
        self.geometry = Geometry(bins.x, bins.x, allgather_rows(live, comm))

    def to_stations(
        self, gathers: list[Array], line: Line, interpolation: ShotInterpolation
    ) -> None:
        """Add this rank's (offset, time) gathers, at their `steps`, to a line on the stations."""
        comm, bins = self._comm, self._bins
        needs = [self._shots_around(part) for part in blocks(len(bins.x), comm.size)]
        steps = {
            shot: self.span.start + np.flatnonzero(self._has[shot]) for shot in needs[comm.rank]
        }
        shapes = [(count, line.time.samples) for count in self._has.sum(axis=1).tolist()]
        borrowed = borrow(gathers, needs, shapes, comm, line.store)
        held = dict(zip(needs[comm.rank].tolist(), borrowed, strict=True))
        for (station, gather), chosen in zip(line.gathers(), self._stencils, strict=True):
            for wanted, weights in chosen:
                distances = (bins.source_x[list(weights)] - bins.x[station]) / bins.spacing
                neighbours = [
                    Neighbour(distance, weight, steps[shot], held[shot])
                    for distance, (shot, weight) in zip(distances, weights.items(), strict=True)
                ]
                slots = station + wanted - line.spread.first[station]
                gather[slots] = interpolation.gather(wanted, neighbours)

    def _shots_around(self, stations: slice) -> Array:
        return self._fired[around(self._fired_x, self._bins.x[stations])]


def around(x: Array, places: Array) -> slice:
    """The slice of x from two positions before the first of some places to two after the last."""
    if not len(places):
        return slice(0, 0)
    return slice(max(x.searchsorted(places[0]) - 2, 0), x.searchsorted(places[-1]) + 2)


def stencils(distance: Array, bins: Bins) -> list[dict[int, float]]:
    """Interpolation weights for gathers at increasing signed distances, the best choice first."""
    if not len(distance):
        return []
    closest, after = int(np.abs(distance).argmin()), int(distance.searchsorted(0))
    if abs(distance[closest]) <= ON_STATION * bins.spacing:
        return [{closest: 1.0}]
    found = []
    for half in (2, 1):
        if half <= after <= len(distance) - half:
            nodes = distance[after - half : after + half]
            gaps = np.diff(nodes)
            if gaps[half - 1] <= bins.max_shot_gap + 1e-3 and gaps.max() <= UNEVEN * gaps.min():
                found.append(dict(enumerate(_lagrange(nodes), after - half)))
    if abs(distance[closest]) <= 0.501 * bins.spacing:
        found.append({closest: 1.0})
    return found


def _lagrange(nodes: Array) -> list[float]:
    """The weights that evaluate at 0 the polynomial through the nodes."""
    return [float(np.prod([x / (x - node) for x in nodes if x != node])) for node in nodes]


def fillable(geometry: Geometry) -> Array:
    """The unrecorded (shot, slot) pairs whose reciprocal is recorded.

    Lone traces are left out. They come from shots much sparser than the receivers, and would make
    gathers too aliased to deghost or to predict multiples with.
    """
    live = geometry.band()
    reciprocal = geometry.spread().transposed(live)
    either = np.pad(live | reciprocal, ((0, 0), (1, 1)))
    return reciprocal & ~live & (either[:, :-2] | either[:, 2:])


def fill_by_reciprocity(line: Line, wanted: Array, comm: Comm) -> None:
    """Fill the `wanted` (shot, slot) pairs of a line from their reciprocals, in place.

    A trace is the same with its source and its receiver exchanged. That holds for the total
    pressure with both at one depth. It does not hold for the upgoing field, whose source has a
    ghost while its receiver has none, so traces are exchanged before deghosting.
    """
    parts, mine, first = blocks(len(wanted), comm.size), line.shots, line.spread.first
    starts, width = np.array([part.start for part in parts]), line.spread.width
    near = slice(max(mine.start - width, 0), mine.stop + width)
    shots, slots = np.nonzero(wanted[near])
    shots += near.start
    receivers = first[shots] + slots
    destinations, origins = (starts.searchsorted(each, "right") - 1 for each in (shots, receivers))
    places = receivers - starts[origins]
    # In each round, every rank sends the traces from one chunk of its shots.
    for turn in line.store.chunks(parts[0].stop, 4 * width * line.time.samples):
        offered = (places >= turn.start) & (places < turn.stop)
        given, taken = (
            np.flatnonzero(offered & (each == comm.rank)) for each in (origins, destinations)
        )
        traces = line.traces[places[given], shots[given] - first[receivers[given]]]
        taken = taken[np.argsort(origins[taken], kind="stable")]
        arrived = np.empty((len(taken), line.time.samples), "f4")
        ranks = np.arange(1, comm.size)
        sent = np.split(traces, destinations[given].searchsorted(ranks))
        alltoall(sent, np.split(arrived, origins[taken].searchsorted(ranks)), comm)
        line.traces[shots[taken] - mine.start, slots[taken]] = arrived
