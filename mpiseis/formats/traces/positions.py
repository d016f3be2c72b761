"""Positions that need repair: rebuilt from the offsets, or found to be missing or far out."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from mpiseis.common import Array, Finding, InputError, caution, doubt, note
from mpiseis.common.findings import numbered
from mpiseis.formats.traces.frame import ALONG_X, main_axis
from mpiseis.formats.traces.headers import AUXILIARY, LIVE, Headers, HeaderTable, as_complex
from mpiseis.formats.traces.nominal import needs_nominal, sailing_direction, with_nominal

# For each value of data.positions: the position in the headers, and how far along the offset it is.
ANCHORS = {
    "source+offset": ("source", 0.0),
    "cdp+offset": ("midpoint", 0.5),
    "receiver+offset": ("receiver", 1.0),
}
# Stated offsets are often nominal. A cable strays from them by this share and these metres.
NOMINAL = 0.05, 12.5
ONE_SHOT = 25.0  # m; the most that CDP bins scatter the sources of one shot's traces
NEXT_STATIONS = 3.0  # a receiver at the origin is real if this many stations from the others
MOST_STRAYS = 0.1  # the largest share of outliers; more than that are the survey's own geometry
FAR_BEYOND = 3.0  # an offset this many times the next shorter one is an outlier
SLACK = 0.1, 50.0  # a share of a channel's usual offset plus metres; flip-flop guns stay within it
LONE_SHOT = 20  # a shot this many shot intervals from all others is an outlier
FEWEST_SHOTS = 8  # needed to tell the usual geometry


def repair_positions(table: HeaderTable) -> HeaderTable:
    """Rebuild or correct the positions. Traces that are beyond repair are marked as auxiliary."""
    if not len(table.live):
        return table
    chosen = table.file.settings.positions
    rule = _rule(table.live) if chosen == "auto" else chosen
    if needs_nominal(table):
        table = with_nominal(table)
    elif rule in ANCHORS:
        table = _rebuilt(table, rule)
    elif (lost := _unplaced(table)).any():
        text = f"{lost.sum()} traces have zeros for coordinates, and are masked as auxiliary."
        table = _masked(table, lost, caution("no-position", text))
    table = _with_stale_shots_moved(table)
    if (outlying := _outlying(table)).any():
        shots = np.unique(table.live.shot_number[outlying])
        text = (
            f"The positions of {outlying.sum()} traces lie far outside the geometry of the others, "
            "so those traces are left out."
        )
        advice = f"Correct their coordinates, in {numbered('shot', shots)}."
        table = _masked(table, outlying, doubt("wild-position", text, advice))
    return table


def check_offsets(live: Headers) -> list[Finding]:
    """Report a doubt if many of the stated offsets disagree with the positions."""
    stated = (live.offset != 0) & live.receiver.any()
    count = np.count_nonzero(stated & ~live.match_offset(*NOMINAL))
    if count <= MOST_STRAYS * stated.sum():
        return []
    text = (
        f"The positions of {count} of {len(live)} traces contradict the offset in header bytes "
        f"37-40: the longest offset is {np.abs(live.offset).max():.0f} m in those bytes, but "
        f"{live.distance.max():.0f} m by the positions. The positions are used."
    )
    advice = (
        "Check data.coordinate_scalar, and that the positions are lengths and not degrees or "
        "seconds of arc. To use the offsets instead, set data.positions."
    )
    return [doubt("offset-mismatch", text, advice)]


def check_cable_side(table: HeaderTable) -> list[Finding]:
    """Report a cable ahead of its source. It is a doubt only if times confirm the shots' order."""
    live, timed = table.live, bool(np.ptp(table.live.clock) and table.live.clock.all())
    if table.rebuilt or table.file.settings.reverse_offsets is not None:
        return []
    if not _cable_leads(live, live.clock if timed else live.shot_number):
        return []
    order = "times" if timed else "numbers"
    text = f"By the positions and the shots' {order}, the cable lies ahead of the source."
    advice = (
        'If it trailed, set data.positions = "source+offset" and data.reverse_offsets = true. If '
        "not, set data.reverse_offsets = false."
    )
    return [(doubt if timed else caution)("cable-side", text, advice)]


def _with_stale_shots_moved(table: HeaderTable) -> HeaderTable:
    """Interpolate the positions of shots for which the navigation froze and then caught up.

    A shot that was recorded twice stays, since the next one lies the usual interval on.
    """
    headers, live = table.headers, table.live
    numbers, first = np.unique(live.shot_number, return_index=True)
    places, shot = as_complex(live.source[first]), numbers.searchsorted(live.shot_number)
    starts = np.flatnonzero(np.diff(places, prepend=np.inf))
    counts = np.diff(starts, append=len(places))
    whole_shots = (as_complex(live.source) == places[shot]).all()
    if len(starts) < FEWEST_SHOTS or not np.ptp(counts) or not whole_shots:
        return table
    steps = np.abs(np.diff(places[starts]))
    stale = (counts[:-1] > 1) & (steps > (counts[:-1] - 0.5) * np.median(steps))
    if (counts > 1).sum() - stale.sum() > max(MOST_STRAYS * len(starts), 2):
        raise InputError(
            f"{table.file.layout.path}: its {len(places)} records have only {len(starts)} source "
            f"positions, which seem rounded to {np.median(steps):.0f} m. Set data.navigation, or "
            f"data.shot_spacing_m, which is about {steps.sum() / np.ptp(numbers[starts]):.3g}."
        )
    moved = np.flatnonzero(np.repeat(np.append(stale, False), counts))
    if not len(moved := np.setdiff1d(moved, starts)):
        return table
    shifts = np.zeros(len(headers), complex)
    true = np.interp(numbers, numbers[starts], places[starts])
    shifts[headers.kind == LIVE] = (np.isin(shot, moved)) * (true - places)[shot]
    shift = np.c_[shifts.real, shifts.imag]
    headers = replace(headers, source=headers.source + shift, receiver=headers.receiver + shift)
    text = (
        f"The navigation repeats an earlier position for {numbered('shot', numbers[moved])}, so "
        "the position was interpolated between that one and the next."
    )
    finding = note("stale-position", text)
    return replace(table, headers=headers, findings=(*table.findings, finding))


def _masked(table: HeaderTable, rows: Array, finding: Finding) -> HeaderTable:
    numbers, kind = table.live.number[rows], table.headers.kind.copy()
    kind[numbers] = AUXILIARY
    finding = replace(finding, text=f"{finding.text} The first is trace {numbers[0] + 1}.")
    headers = replace(table.headers, kind=kind)
    return replace(table, headers=headers, findings=(*table.findings, finding))


def _rule(live: Headers) -> str:
    if (live.source.any() and live.receiver.any()) or not np.ptp(live.offset):
        return "coordinates"
    if live.match_offset(*NOMINAL).all():  # a lone shot may well lie at the origin
        return "coordinates"
    usable = (rule for rule, (name, _) in ANCHORS.items() if getattr(live, name).any())
    return next(usable, "coordinates")


def _rebuilt(table: HeaderTable, rule: str) -> HeaderTable:
    """Compute source and receiver positions from the offset and the one position in each header."""
    name, live, reverse = ANCHORS[rule][0], table.live, table.file.settings.reverse_offsets
    anchors = getattr(live, name)
    if not (anchors.any() and live.offset.any()):
        raise InputError(
            f'data.positions = "{rule}", but {table.file.layout.path} has no {name} positions or '
            "no offsets in header bytes 37-40. Leave the key out."
        )
    direction = main_axis(anchors)[1] if np.ptp(anchors, axis=0).any() else np.array([1.0, 0.0])
    # Along the x axis an offset is a difference of x. Otherwise it follows the shooting.
    sailing = sailing_direction(anchors, live.shot_number)
    if abs(direction[1]) >= ALONG_X and sailing @ direction < 0:
        direction = -direction
    laid = _laid_out(table, rule, -direction if reverse else direction)
    text = f"Positions are rebuilt from the {name} position and the offset in header bytes 37-40."
    findings = [note("rebuilt-positions", text)]

    if reverse is None and _cable_leads(laid.live, live.shot_number):
        # Unsigned offsets name no side, and a cable trails. But turning it must not scatter shots.
        turned = _laid_out(table, rule, -direction)
        unsigned, whole = live.offset.min() >= 0, len(turned.shots) <= len(laid.shots)
        if unsigned and whole and not _cable_leads(turned.live, live.shot_number):
            laid = turned
            text = "The offsets have no sign, so the cable is laid behind the source."
            advice = "To lay it ahead, set data.reverse_offsets = false."
            findings.append(note("cable-side", text, advice))
        else:
            text = "By the sign of the offsets, the cable lies ahead of the source."
            advice = "If it trailed, set data.reverse_offsets = true. If not, set it to false."
            findings.append(doubt("cable-side", text, advice))
    return replace(laid, findings=(*table.findings, *findings))


def _cable_leads(live: Headers, order: Array) -> bool:
    ahead = (live.receiver - live.source) @ sailing_direction(live.source, order)
    return bool(ahead.min() >= 0 and ahead.any())


def _laid_out(table: HeaderTable, rule: str, direction: Array) -> HeaderTable:
    (name, share), headers = ANCHORS[rule], table.headers
    offsets = headers.offset[:, None] * direction
    source = getattr(headers, name) - share * offsets
    if name != "source":
        source = _one_source_a_shot(source, headers)
    elif _has_midpoints(table.live):  # they show the cable's side, which offsets may not
        towards = np.sum((headers.midpoint - source) * offsets, axis=1)
        offsets[headers.midpoint.any(axis=1) & (towards < 0)] *= -1
    step = np.maximum(headers.step, table.file.unit)  # offsets are whole numbers
    headers = replace(headers, source=source, receiver=source + offsets, step=step)
    return replace(table, headers=headers, rebuilt=True)


def _has_midpoints(live: Headers) -> bool:
    """Whether the midpoint fields lie half an offset from the sources. Old files reuse them."""
    there, half = live.midpoint.any(axis=1), np.abs(live.offset) / 2
    astray = np.abs(np.linalg.norm(live.midpoint - live.source, axis=1) - half)
    return bool(there.any() and np.mean((astray <= ONE_SHOT + half / 10)[there]) > 0.9)


def _one_source_a_shot(sources: Array, headers: Headers) -> Array:
    """Average the source positions within each shot, which rounded offsets have scattered."""
    live = headers.kind == LIVE
    numbers, shot = np.unique(headers.shot_number[live], return_inverse=True)
    means = np.column_stack([np.bincount(shot, x) / np.bincount(shot) for x in sources[live].T])
    if len(numbers) == 1 or np.abs(sources[live] - means[shot]).max() > ONE_SHOT:
        return sources
    return means[np.searchsorted(numbers[:-1], headers.shot_number)]


def _unplaced(table: HeaderTable) -> Array:
    """Which live traces have zeros for a position, without really lying at the origin."""
    live = table.live
    no_receiver = ~live.receiver.any(axis=1)
    suspect = no_receiver | ~live.source.any(axis=1)
    if suspect.all() or not suspect.any():
        return np.zeros(len(live), bool)
    spread = as_complex(table.first_spread)
    reach = NEXT_STATIONS * np.median(np.abs(np.diff(spread))) if len(spread) > 1 else 0.0
    true = live.distance <= live.distance[~suspect].max() + reach
    true &= ~no_receiver | (np.hypot(*live.receiver[~no_receiver].T).min() <= reach)
    matching = live.match_offset()
    if matching[~suspect].mean() > 0.5:  # the offsets are filled in, so they decide
        true = matching & (true | (live.offset != 0))
    # A shot has one receiver at the origin at most, and that has a channel's number.
    rivals = np.flatnonzero(true & no_receiver)
    rivals = rivals[np.argsort(live.channel[rivals] <= 0, kind="stable")]
    first = np.unique(table.shot_of_trace[rivals], return_index=True)[1]
    true[np.delete(rivals, first)] = False
    return suspect & ~true


def _outlying(table: HeaderTable) -> Array:
    """Which live traces have positions that do not fit the geometry of the others."""
    distance, sources = np.abs(table.offsets), table.shots.source
    longest = np.sort(distance)[int((1 - MOST_STRAYS) * (len(distance) - 1)) :]
    jumps = np.flatnonzero(longest[1:] > FAR_BEYOND * longest[:-1] + SLACK[1])
    outlying = _if_few(distance > (longest[jumps[0]] if len(jumps) else np.inf))
    if len(sources) < FEWEST_SHOTS:
        return outlying
    # A towed channel keeps its distance from the source.
    numbers, channel = np.unique(table.live.channel, return_inverse=True)
    usual = np.array(ndimage.median(distance, channel, np.arange(len(numbers))))[channel]
    if np.quantile(np.abs(distance - usual), 1 - MOST_STRAYS) < SLACK[1] / 2:
        outlying |= _if_few(np.abs(distance - usual) > SLACK[0] * usual + SLACK[1])
    # A shot has neighbours.
    gaps = KDTree(sources).query(sources, 2)[0][:, 1]
    lone = gaps > max(LONE_SHOT * np.median(gaps), distance[~outlying].max())
    return outlying | _if_few(lone[table.shot_of_trace])


def _if_few(found: Array) -> Array:
    return found & (found.mean() <= MOST_STRAYS)
