"""Mending or masking bad data: spikes, swell, faulty channels and shots of uneven strength."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpiseis.common.concern import Concern
from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, allreduce_sum, block
from mpiseis.parallel.monitor import Monitor
from mpiseis.preprocess import recording
from mpiseis.preprocess.faults import spikes
from mpiseis.preprocess.mending import denoised, despiked
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.preprocess.table import Table
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot, Shots

MOST_NUMBERS = 50  # times the traces of a shot: more numbers than that count traces, not channels
LISTED = 12  # numbers in a note


@dataclass(frozen=True, eq=False)
class Edited:
    """This rank's shots with their faults mended, and at an even strength.

    For each shot, `sound` marks the traces that may be used, and `strengths` is what it was
    divided by. All were divided by the `gain` with time that the job says they had. `notes` say
    what was edited and what is missing, and `concerns` what could not be mended. The `silent`
    channels are left out.
    """

    shots: Shots
    sound: list[Array]
    strengths: Array
    gain: Array
    notes: list[str]
    concerns: list[Concern]
    silent: Array

    def placed(self, place: Callable[[Shot], Shot]) -> "Edited":
        """With other depths."""
        return replace(self, shots=replace(self.shots, own=list(map(place, self.shots.own))))

    @cached_property
    def usable(self) -> Shots:
        return self.only_sound(self.shots)

    def only_sound(self, shots: Shots) -> Shots:
        """Traces like `shots`', without those that were masked."""
        if all(sound.all() for sound in self.sound):
            return shots
        return shots.like(shot.only(sound) for shot, sound in zip(shots, self.sound, strict=True))

    def as_fired(self, shots: Shots) -> Shots:
        """Traces like `shots`', with each shot's own strength and the gain again."""
        if (self.strengths == 1).all() and (self.gain == 1).all():
            return shots
        pairs = zip(shots, self.strengths, strict=True)
        return shots.like(_scaled(shot, strength, self.gain) for shot, strength in pairs)


def edit(shots: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor) -> Edited:
    """Every rank finds the same faults, from a few numbers for each trace of the line."""
    shots = with_channels(shots, comm)
    notes, own = [], block(allreduce_sum(len(shots.own), comm), comm)
    concerns, gain = (
        [recording.clipping(shots, comm)],
        recording.time_gain(shots.time, settings.gain_power),
    )
    if settings.gain_power:
        notes.append(
            f"a gain by t^{settings.gain_power:g} was undone, and is put back in the results"
        )
        shots = shots.like(_scaled(shot, 1.0, 1 / gain) for shot in shots)
    if settings.edit:
        shots, count = recording.unbiased(shots, comm)
        notes.append(f"a DC bias was taken off {count} traces" * bool(count))
    if count := settings.edit and allreduce_sum(
        sum(int(spikes(s.traces).sum()) for s in shots), comm
    ):
        notes.append(f"{count} spikes were removed")
        shots = shots.like(map(despiked, shots))
    table = Table.of(shots, settings.edit, comm)
    _check_names(table, settings, monitor)

    silent = table.silent_channels()
    bad = table.bad_channels() | np.isin(table.channels, settings.bad_channels) | silent
    gains = np.where(silent, 1, table.gains())
    gains[np.isin(table.channels, settings.reversed_channels) & (gains > 0)] *= -1
    unused, strengths = np.isin(table.labels, settings.bad_shots), table.strengths()
    if (gains != 1).any() or (strengths != 1).any():
        shots = shots.like(
            _scaled(shot, gains[table.columns(shot), None] / strength)
            for shot, strength in zip(shots, strengths[own], strict=True)
        )
    sound = table.present & ~bad & ~unused[:, None]
    swell = table.noisy & sound
    if swell.any():
        shots, mended = denoised(shots, table, swell, sound & ~swell, comm)
        sound &= ~swell | mended
        notes.append(f"{mended.sum()} traces with swell or bursts of noise were mended")
        notes.append(f"{(swell & ~mended).sum()} more were masked" * bool((swell & ~mended).any()))

    notes += [
        _listed("channel", table.channels[bad & ~silent], "masked as noisy or named"),
        _listed("channel", table.channels[silent], "dead but for noise, and left as found"),
        _listed("channel", table.channels[(gains < 0) & ~bad], "reversed in polarity"),
        _listed("channel", table.channels[(np.abs(gains) != 1) & ~bad], "rescaled"),
        _listed("shot", table.labels[unused], "masked as named"),
        _listed("shot", table.labels[strengths != 1], "evened out in strength"),
    ]
    lost = table.lost_shots()
    absent = _listed("channel", table.dead_channels(), "dead"), f"{lost} shots" * bool(lost)
    notes = [f"Edited: {text}." for text in notes if text]
    notes += [f"Missing: {text}." for text in absent if text]
    for text in notes:
        monitor.note(text)
    if not sound.any():
        raise InputError("No trace is left to use. Check prepare.bad_channels and bad_shots.")
    kept = [row[table.columns(shot)] for row, shot in zip(sound[own], shots.own, strict=True)]
    if silent.any():  # nothing can be subtracted from a channel that recorded nothing
        alive = [~silent[table.columns(shot)] for shot in shots.own]
        shots = without_channels(shots, table.channels[silent])
        kept = [sound[rows] for sound, rows in zip(kept, alive, strict=True)]
    found = [each for each in (*concerns, recording.unfading(shots, comm)) if each]
    for concern in found:
        monitor.warn(str(concern))
    return Edited(shots, kept, strengths[own], gain, notes, found, table.channels[silent])


def _listed(thing: str, numbers: Array, fate: str) -> str:
    more = f" and {len(numbers) - LISTED} more" if len(numbers) > LISTED else ""
    shown = ", ".join(map(str, numbers[:LISTED])) + more
    return f"{thing}{'s' * (len(numbers) > 1)} {shown}: {fate}" if len(numbers) else ""


def without_channels(shots: Shots, channels: Array) -> Shots:
    if not len(channels):
        return shots
    return shots.like(shot.only(~np.isin(shot.channels, channels)) for shot in shots)


def with_channels(shots: Shots, comm: Comm) -> Shots:
    """Where the input does not number the channels, they count from the lowest offset, from 1."""
    own = shots.own
    numbered = all(len(np.unique(shot.channels)) == len(shot.traces) for shot in own)
    most = max(comm.allgather(max((len(shot.traces) for shot in own), default=0)))
    numbers = set().union(*comm.allgather({n for shot in own for n in shot.channels.tolist()}))
    if all(comm.allgather(numbered)) and len(numbers) <= MOST_NUMBERS * most:
        return shots
    return replace(shots, own=[replace(s, channels=np.arange(len(s.traces)) + 1) for s in own])


def _check_names(table: Table, settings: PrepareSettings, monitor: Monitor) -> None:
    """A warning, since a job that tries a part may well name what lies outside it."""
    channels = dict.fromkeys(("bad_channels", "reversed_channels"), table.channels)
    for key, known in (channels | {"bad_shots": table.labels}).items():
        if named := [n for n in getattr(settings, key) if not known.min() <= n <= known.max()]:
            monitor.warn(
                f"prepare.{key} names {named[0]}, but the numbers of the data that were read run "
                f"from {known.min()} to {known.max()}."
            )


def _scaled(shot: Shot, factor: Array | float, gain: Array | float = 1.0) -> Shot:
    factor = np.asarray(factor, "f4")
    # A channel's fault is its hydrophone's, but a shot's strength is in both components.
    vertical = None if shot.vertical is None else shot.vertical * np.median(np.abs(factor)) * gain
    return replace(shot, traces=shot.traces * factor * gain, vertical=vertical)
