"""What a vessel tows: its guns and cables, told apart by their positions or by header numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import mean, uniform_filter1d
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mpiseis.common import Array, InputError
from mpiseis.formats.traces.headers import HeaderTable, as_complex
from mpiseis.survey.line import nearest_station

MOST_GUNS, MOST_CABLES = 6, 32
ROUND = 12  # shots, in which two, three, four or six guns all fire equally often
GUNS_APART, DISTINCT = 8.0, 5.0  # least gun separation: in metres, and in standard deviations
TRAILING = 0.9  # the least share of receivers astern of their source, on a towed spread
# Receivers are on one cable if they lie within an ellipse: LINK group intervals across the cable,
# and ELONGATION times that along it.
LINK, ELONGATION = 1.2, 12


@dataclass(frozen=True, order=True)
class Pair:
    """One gun and one cable, counted from 1.

    The gun and the cable's head lie `gun_m` and `cable_m` to port of the track.
    """

    gun: int
    cable: int
    gun_m: float
    cable_m: float

    def __str__(self) -> str:
        return f"gun {self.gun}, cable {self.cable}"

    @property
    def rank(self) -> tuple[int, int]:
        """A sort key: pairs nearest the track come first, then those with the smallest near gap."""
        distances = abs(self.gun_m) + abs(self.cable_m), abs(self.gun_m - self.cable_m)
        return round(distances[0] / GUNS_APART / 2), round(distances[1] / GUNS_APART / 2)


def towed_pairs(table: HeaderTable, direction: complex) -> dict[Pair, Array]:
    """Each pair's rows among the live traces; none if the spread is not towed.

    The line runs in a unit `direction`, or against it.
    """
    keys, shots, sources = table.file.settings, table.shot_of_trace, as_complex(table.shots.source)
    ahead = -direction if (table.offsets / direction).real.mean() > 0 else direction
    offsets = table.offsets / ahead
    if np.mean(offsets.real < 0) < TRAILING:
        return {}
    aside = _beside_track((sources - sources.mean()) / ahead)
    offsets += 1j * aside[shots]
    guns = _stated(table, "gun") if keys.gun_byte else _guns(aside)[shots]
    cables = _stated(table, "cable") if keys.cable_byte else _cables(offsets, table)
    if max(guns.max(), cables.max()) >= MOST_CABLES:
        return {}

    def head(own: Array) -> float:
        return float(own.imag[own.real >= np.quantile(own.real, 0.99) - GUNS_APART].mean())

    gun_m = mean(aside[shots], guns, np.arange(guns.max() + 1))
    cable_m = {cable: head(offsets[cables == cable]) for cable in np.unique(cables).tolist()}
    return {
        Pair(gun + 1, cable + 1, float(gun_m[gun]), cable_m[cable]): rows
        for gun in range(len(gun_m))
        for cable in cable_m
        if len(rows := np.flatnonzero((guns == gun) & (cables == cable)))
    }


def _beside_track(sources: Array) -> Array:
    """Each source's crossline distance from the track, which is a running mean of the sources."""
    order, count = np.argsort(sources.real), min(2 * ROUND, len(sources))
    track = uniform_filter1d(sources.imag[order], count)
    whole = np.clip(np.arange(len(order)), count // 2, len(order) - (count + 1) // 2)
    return np.asarray(sources.imag - track[whole][np.argsort(order)])


def _guns(aside: Array) -> Array:
    """Each shot's gun, from 0. Guns fire about equally often, at distinct crossline positions."""
    for count in range(min(MOST_GUNS, len(aside) // 2), 1, -1):
        places = np.quantile(aside, (np.arange(count) + 0.5) / count)
        guns = nearest_station(places, aside)
        even = count * np.bincount(guns, minlength=count).min() > len(guns) / 2
        if even and np.diff(places).min() > max(
            GUNS_APART, DISTINCT * np.std(aside - places[guns])
        ):
            return np.asarray(guns)
    return np.zeros(len(aside), int)


def _cables(offsets: Array, table: HeaderTable) -> Array:
    """Each trace's cable, from 0. If channel numbers are unique, their mean positions tell it."""
    numbers, channels = np.unique(table.live.channel, return_inverse=True)
    sizes = np.bincount(table.shot_of_trace)
    if 0.75 * sizes.max() < len(numbers) < 2 * sizes.max():
        usual = [
            mean(part, channels, np.arange(len(numbers))) for part in (offsets.real, offsets.imag)
        ]
        return np.unique(_heads([1, 1j] @ np.array(usual)), return_inverse=True)[1][channels]
    shots = np.split(np.argsort(table.shot_of_trace, kind="stable"), np.cumsum(sizes)[:-1])
    places, cables = np.unique(_heads(offsets[shots[sizes.argmax()]])), np.empty(len(offsets), int)
    for rows in shots:
        cables[rows] = nearest_station(places, _heads(offsets[rows]))
    return cables


def _heads(receivers: Array) -> Array:
    """For each receiver, how far to port the head of its cable lies."""
    points, back = np.unique(receivers.astype(complex), return_inverse=True)
    if len(points) < 2:
        return receivers.imag
    steps = points[_tree(points).query(np.c_[points.real, points.imag], 2)[1][:, 1]] - points
    turned = points / (feather := np.exp(0.5j * np.angle(np.sum((steps / np.abs(steps)) ** 2))))
    links = _tree(turned, ELONGATION).query_pairs(
        LINK * np.median(np.abs(steps)), output_type="ndarray"
    )
    graph = coo_matrix((np.ones(len(links)), links.T), (len(points),) * 2)
    count, strands = connected_components(graph, directed=False)
    # Dead sections cut a cable into strands. Where most lie side by side, each is a cable.
    front = np.array(
        [turned[strands == k][turned[strands == k].real.argmax()] for k in range(count)]
    )
    tail = np.array([turned[strands == k].real.min() for k in range(count)])
    beside = (tail <= front.real[:, None]) & (front.real >= front.real[:, None])
    cables = np.flatnonzero(beside[beside.sum(axis=1).argmax()])
    across = mean(turned.imag, strands, np.arange(count))
    nearest = cables[np.abs(across[:, None] - across[cables]).argmin(axis=1)]
    heads = ((turned.real.max() + 1j * front.imag) * feather).imag
    return np.asarray(heads[nearest[strands]][back])


def _tree(points: Array, elongation: float = 1.0) -> KDTree:
    return KDTree(np.c_[points.real / elongation, points.imag])


def _stated(table: HeaderTable, thing: str) -> Array:
    """Each live trace's gun or cable, from 0, by the order of the numbers in its header."""
    short, long = getattr(table.live, thing).T
    numbers, places = np.unique(short if np.ptp(short) else long, return_inverse=True)
    if len(numbers) > MOST_CABLES:
        raise InputError(
            f"The header field at data.{thing}_byte holds {len(numbers)} different numbers in "
            f"{table.file.layout.path}, which is too many for {thing} numbers. Correct the key, or "
            "leave it out."
        )
    return places
