"""Positions that need repair: rebuilt from the offsets, or found to be missing or wild."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.frame import ALONG_X, main_axis
from mpiseis.formats.traces.headers import Headers, TraceFile
from mpiseis.formats.traces.spread import Spread
from mpiseis.formats.traces.statistics import NOMINAL, HeaderStats, header_stats
from mpiseis.survey import Array

# For each value of data.positions: the position in the headers, and how far along the offset it is.
ANCHORS = {
    "source+offset": ("source", 0.0),
    "cdp+offset": ("midpoint", 0.5),
    "receiver+offset": ("receiver", 1.0),
}
ONE_SHOT = 25.0  # m; the most that CDP bins scatter the sources of one shot's traces
LISTED = 6  # shots in a warning
NEXT_STATIONS = 3.0  # how far from all others a receiver at the origin can still be of the spread


class Surveyed(NamedTuple):
    """A file with its positions repaired, its stats then, and what to say of the repair."""

    file: TraceFile
    stats: HeaderStats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FromOffsets:
    """Lays each trace's offset along a `direction`, from the one position that its header has.

    `sources`, if known, are those of the shots with the increasing `shot_numbers`. The cable's
    side is taken `from_midpoints` if they are true ones, since offsets may be unsigned.
    """

    rule: str
    direction: Array
    unit: float
    shot_numbers: Array | None = None
    sources: Array | None = None
    from_midpoints: bool = False

    def __call__(self, headers: Headers) -> Headers:
        name, share = ANCHORS[self.rule]
        anchor, arrow = getattr(headers, name), headers.offset[:, None] * self.direction
        if self.from_midpoints:
            towards = np.sum((headers.midpoint - anchor) * arrow, axis=1)
            arrow[headers.midpoint.any(axis=1) & (towards < 0)] *= -1
        source = anchor - share * arrow
        if self.shot_numbers is not None and self.sources is not None:
            place = np.searchsorted(self.shot_numbers[:-1], headers.shot_number)
            source = self.sources[place]
        step = np.maximum(headers.step, self.unit)  # offsets are whole numbers
        return replace(headers, source=source, receiver=source + arrow, step=step)


@dataclass(frozen=True, eq=False)
class Masked:
    """Counts the traces with these numbers as auxiliary."""

    numbers: Array

    def __call__(self, headers: Headers) -> Headers:
        return replace(headers, live=headers.live & ~np.isin(headers.number, self.numbers))


def survey(file: TraceFile) -> Surveyed:
    """Take the stats, and repair the positions if it or the job calls for that."""
    surveyed = _placed(file, header_stats(file))
    if not surveyed.stats.live:
        return surveyed
    spread = Spread.of(surveyed.file, surveyed.stats.sources)
    if not (slipped := spread.slipped()).any():
        return surveyed
    shots = np.unique(spread.shot_numbers[spread.shots[slipped]])
    named = ", ".join(f"{shot:.0f}" for shot in shots[:LISTED]) + ", …" * (len(shots) > LISTED)
    what = (
        "lie far from where the others show that they must have been, and are left out. Correct "
        f"their coordinates, in shot{'s' * (len(shots) > 1)} {named}"
    )
    return _without(surveyed, spread.numbers[slipped], what)


def _placed(file: TraceFile, stats: HeaderStats) -> Surveyed:
    surveyed, chosen = Surveyed(file, stats), file.settings.positions
    if not stats.live or not (stats.at_origin or chosen in ANCHORS):
        return surveyed
    headers = _live_headers(file)
    rule = _rule(headers) if chosen == "auto" else chosen
    if rule in ANCHORS:
        return _from_offsets(file, headers, rule)
    if not len(lost := _unplaced(headers, stats)):
        return surveyed
    return _without(surveyed, lost, "have no position, only zeros, and are masked as auxiliary")


def _without(surveyed: Surveyed, numbers: Array, what: str) -> Surveyed:
    file = replace(surveyed.file, repairs=(*surveyed.file.repairs, Masked(numbers)))
    warning = f"{len(numbers)} traces {what}. The first is trace {numbers[0] + 1}."
    return Surveyed(file, header_stats(file), surveyed.notes, (*surveyed.warnings, warning))


def _live_headers(file: TraceFile) -> Headers:
    pieces, names = list(file.scan()), [field.name for field in fields(Headers)]
    return Headers(*(np.concatenate([getattr(h, name)[h.live] for h in pieces]) for name in names))


def _rule(headers: Headers) -> str:
    sources, receivers = headers.source.any(), headers.receiver.any()
    # A lone shot may well lie at the origin, and then the offsets agree.
    if (
        (sources and receivers)
        or not np.ptp(headers.offset)
        or headers.bear_out_offset(*NOMINAL).all()
    ):
        return "coordinates"
    usable = (rule for rule, (name, _) in ANCHORS.items() if getattr(headers, name).any())
    return next(usable, "coordinates")


def _from_offsets(file: TraceFile, headers: Headers, rule: str) -> Surveyed:
    name, keys = ANCHORS[rule][0], file.settings
    anchors = getattr(headers, name)
    if not (anchors.any() and headers.offset.any()):
        raise InputError(
            f'data.positions = "{rule}", but {file.layout.path} has no {name} positions or no '
            "offsets in header bytes 37-40. Leave the key out."
        )
    direction = main_axis(anchors)[1] if np.ptp(anchors, axis=0).any() else np.array([1.0, 0.0])
    shots = headers.shot_number - headers.shot_number.mean()
    sense = np.sign((anchors - anchors.mean(axis=0)) @ direction @ shots)
    # Along the x axis an offset is a difference of x. Otherwise it follows the shooting.
    forward = 1 if abs(direction[1]) < ALONG_X else sense or 1
    direction = direction * forward * (-1 if keys.reverse_offsets else 1)
    repair = FromOffsets(rule, direction, file.unit)
    if name == "source":
        repair = replace(repair, from_midpoints=_has_midpoints(headers))
    else:
        repair = _with_one_source_a_shot(repair, headers)
    placed = repair(headers)
    sources = placed.source - placed.source.mean(axis=0)
    ahead = (placed.receiver - placed.source) @ (sources.T @ shots)
    file = replace(file, repairs=(repair,))
    note = f"Positions are rebuilt from the {name}'s and the offset in header bytes 37-40"
    warning = (
        "By the sign of the offsets, the cable lies ahead of the source. If it trailed, the image "
        "will be wrong: set data.reverse_offsets = true. To silence this, set it to false."
    )
    doubtful = keys.reverse_offsets is None and ahead.min() >= 0 and ahead.any()
    return Surveyed(file, header_stats(file), (note,), (warning,) * bool(doubtful))


def _has_midpoints(headers: Headers) -> bool:
    """Whether they lie half an offset from their sources. Old files keep other numbers there."""
    there, half = headers.midpoint.any(axis=1), np.abs(headers.offset) / 2
    astray = np.abs(np.linalg.norm(headers.midpoint - headers.source, axis=1) - half)
    return bool(there.any() and np.mean((astray <= ONE_SHOT + half / 10)[there]) > 0.9)


def _with_one_source_a_shot(repair: FromOffsets, headers: Headers) -> FromOffsets:
    """Rounded offsets give each trace a source of its own. Their mean is the shot's."""
    numbers, shot, counts = np.unique(headers.shot_number, return_inverse=True, return_counts=True)
    sources = repair(headers).source
    means = np.column_stack([np.bincount(shot, weights=axis) / counts for axis in sources.T])
    if len(numbers) == 1 or np.abs(sources - means[shot]).max() > ONE_SHOT:
        return repair
    return replace(repair, shot_numbers=numbers, sources=means)


def _unplaced(headers: Headers, stats: HeaderStats) -> Array:
    """The numbers of the traces whose zero position is no true place at the origin."""
    no_receiver = ~headers.receiver.any(axis=1)
    suspect = no_receiver | ~headers.source.any(axis=1)
    if suspect.all():
        return np.empty(0, int)
    others = np.unique(headers.receiver[~no_receiver] @ [1, 1j])
    spread = np.unique(stats.first_spread @ [1, 1j])
    reach = NEXT_STATIONS * np.median(np.abs(np.diff(spread))) if len(spread) > 1 else 0.0
    true = headers.apart <= headers.apart[~suspect].max() + reach
    true &= ~no_receiver | (np.abs(others).min() <= reach)
    borne_out = headers.bear_out_offset(0.02, 2 * np.maximum(headers.step, 1))
    if borne_out[~suspect].mean() > 0.5:  # the offsets are filled in, and know better
        true = borne_out & (true | (headers.offset != 0))
    # A shot has one receiver at the origin at most, and that has a channel's number.
    rivals = np.flatnonzero(true & no_receiver)
    rivals = rivals[np.argsort(headers.channel[rivals] <= 0, kind="stable")]
    first = np.unique(headers.source[rivals] @ [1, 1j], return_index=True)[1]
    true[np.delete(rivals, first)] = False
    return headers.number[suspect & ~true]
