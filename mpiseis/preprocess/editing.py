"""Trace editing: spikes, swell noise, faulty channels and shots of uneven strength."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpiseis.common import Array, Block, InputError, Monitor, caution, note
from mpiseis.common.findings import counted, numbered
from mpiseis.parallel import Comm, agreed, allreduce_sum, block
from mpiseis.preprocess.faults import TraceTable, spikes
from mpiseis.preprocess.firing import Firing, firing
from mpiseis.preprocess.mending import clipping, denoised, despiked, time_gain, unbiased
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.preprocess.signatures import filtered_by
from mpiseis.signal.sinc import delayed
from mpiseis.survey import Shot, Shots

MOST_NUMBERS = 50  # times a shot's traces; with more distinct numbers, they are not channels


@dataclass(frozen=True, eq=False)
class Edits:
    """What editing has done to this rank's shots. `mended` is None if no sample has changed.

    `sound` marks, as (shot, trace), the traces that may be used. Each shot was divided by its entry
    in `strengths` and in `signatures`, and shifted earlier by its entry in `delays`. Each of the
    `channels` was divided by its entry in `sensitivities`. All traces were divided by the time
    `gain` that the job says they had. The `silent` channels are left out.
    """

    mended: Shots | None
    sound: Block
    strengths: Block
    gain: Array
    silent: Array
    delays: Block | None = None
    channels: Array = field(default_factory=lambda: np.empty(0, int))
    sensitivities: Array = field(default_factory=lambda: np.empty(0))
    signatures: Block | None = None

    def applied(self, given: Shots, comm: Comm) -> "Edited":
        shots = without_channels(with_channels(given, comm), self.silent)
        if self.mended:
            shots = replace(shots, own=self.mended.own)
        sound = [row[: len(shot.traces)] for row, shot in zip(self.sound, shots.own, strict=True)]
        by_channel = dict(zip(self.channels.tolist(), self.sensitivities.tolist(), strict=True))
        evened = self.strengths, self.gain, self.delays, by_channel, self.signatures
        return Edited(shots, sound, *evened)


@dataclass(frozen=True, eq=False)
class Edited:
    """This rank's edited shots, balanced in amplitude and timing. `Edits` describes the fields.

    The receivers are `submerged` if they are known to lie below the sea surface. Of the `gain`,
    the power of time that the job did not state is `found_gain_power`. Traces that were
    `found_deghosted` still have their source's own spreading.
    """

    shots: Shots
    sound: list[Array]
    strengths: Array
    gain: Array
    delays: Array | None = None
    sensitivities: dict[int, float] = field(default_factory=dict)
    signatures: Array | None = None
    submerged: bool = False
    found_gain_power: float = 0.0
    found_deghosted: bool = False

    @cached_property
    def usable(self) -> Shots:
        return self.only_sound(self.shots)

    def only_sound(self, shots: Shots) -> Shots:
        """Drop the masked traces from shots that are laid out like these."""
        if all(sound.all() for sound in self.sound):
            return shots
        return shots.like(shot.only(sound) for shot, sound in zip(shots, self.sound, strict=True))

    def ungained(self, power: float) -> "Edited":
        """Remove a further gain by this power of time."""
        if not power:
            return self
        gain = time_gain(self.shots.time, power)
        shots = self.shots.like(_scaled(shot, 1.0, 1 / gain) for shot in self.shots)
        return replace(self, shots=shots, gain=self.gain * gain, found_gain_power=power)

    def as_fired(self, shots: Shots) -> Shots:
        """Restore the input's signatures, strengths, gain and timing to shots like these."""
        if self.signatures is not None:
            shots = _filtered(shots, self.signatures)
        if self.sensitivities or (self.strengths != 1).any() or (self.gain != 1).any():
            triples = zip(shots, self.shots.own, self.strengths, strict=True)
            shots = shots.like(
                _scaled(shot, strength * self._sensitivity(edited), self.gain)
                for shot, edited, strength in triples
            )
        return shots if self.delays is None else _shifted(shots, self.delays)

    def _sensitivity(self, shot: Shot) -> Array:
        return np.array([self.sensitivities.get(n, 1.0) for n in shot.channels.tolist()])[:, None]


def edit(given: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor) -> Edits:
    """Every rank finds the same faults, from a few numbers for each trace of the line."""
    shots = unedited = with_channels(given, comm)
    if clipped := clipping(shots, comm):
        monitor.report(clipped)
    gain = time_gain(shots.time, settings.gain_power, settings.gain_db)
    if (gain != 1).any():
        shots = shots.like(_scaled(shot, 1.0, 1 / gain) for shot in shots)
        _note("the job's gain was removed, and is restored in the output", monitor)
    if settings.edit:
        shots = _without_bias_and_spikes(shots, comm, monitor)

    fired = firing(shots, comm) if settings.edit else None
    own = block(allreduce_sum(len(shots.own), comm), comm)
    delays = fired.delays[own] if fired and fired.delays.any() else None
    if delays is not None:
        shots = _shifted(shots, -delays)
    signatures = fired.signatures[own] if fired and fired.signatures.any() else None
    if signatures is not None:
        shots = _filtered(shots, -signatures)

    table = TraceTable.of(shots, settings.edit, comm)
    silent = table.silent_channels()
    if fired:
        table = _without_misfires(table, fired, monitor)
    sensitivities = agreed(table.sensitivities(silent), comm)
    uneven = sensitivities != 1
    sound, gains = _sound_traces_and_gains(table, silent, uneven, settings, monitor)
    if fired:
        sound[fired.misfired | fired.late] = False
    strengths = agreed(table.strengths(comm), comm)
    _note_on("shot", table.labels[strengths != 1], "balanced in amplitude", monitor)
    if uneven.any():
        scatter = np.std(np.log(sensitivities[uneven]))
        _note(f"the channels' sensitivities differ by {scatter:.0%}, and were balanced", monitor)
    if (gains != sensitivities).any() or (strengths != 1).any():
        shots = shots.like(
            _scaled(shot, (gains / sensitivities)[table.columns(shot), None] / strength)
            for shot, strength in zip(shots, strengths[own], strict=True)
        )
    if (swell := table.noisy & sound).any():
        shots, mended = denoised(shots, table, swell, sound & ~swell, comm)
        sound &= ~swell | mended
        _note(f"{mended.sum()} traces with swell noise or noise bursts were repaired", monitor)
        if masked := (swell & ~mended).sum():
            _note(f"{masked} noisy traces could not be repaired, and were masked", monitor)
    if len(dead := table.dead_channels()):
        monitor.report(note("edited", f"Every trace of {numbered('channel', dead)} is dead."))
    if lost := table.lost_shots():
        monitor.report(note("edited", f"The shot spacing shows {counted(lost, 'missing shot')}."))
    if not sound.any():
        raise InputError("Editing left no usable trace. Check prepare.bad_channels and bad_shots.")

    changed = shots is not unedited
    # Nothing can be subtracted from a channel that recorded nothing.
    shots = without_channels(shots, table.channels[silent])
    kept = np.zeros((len(shots.own), len(table.channels)), bool)
    for row, marks, shot in zip(kept, sound[own], shots.own, strict=True):
        row[: len(shot.traces)] = marks[table.columns(shot)]
    evened = delays, table.channels[uneven], sensitivities[uneven], signatures
    mended_shots = shots if changed else None
    return Edits(mended_shots, kept, strengths[own], gain, table.channels[silent], *evened)


def _without_misfires(table: TraceTable, fired: Firing, monitor: Monitor) -> TraceTable:
    """Report the shots' faults, and keep misfires from being scaled up to a shot's strength."""
    _note_on("shot", table.labels[fired.misfired], "left unprocessed after a misfire", monitor)
    _note_on("shot", table.labels[fired.late], "far off time, and left unprocessed", monitor)
    done = f"off time by up to {1000 * np.abs(fired.delays).max():.1f} ms, and shifted to match"
    _note_on("shot", table.labels[fired.delays != 0], done, monitor)
    done = "fired with another signature, and matched to the commonest one for processing"
    _note_on("shot", table.labels[fired.signatures.any(axis=1)], done, monitor)
    return replace(
        table, level=np.where((fired.misfired | fired.late)[:, None], np.nan, table.level)
    )


def _shifted(shots: Shots, delays: Array) -> Shots:
    def moved(traces: Array, delay: float) -> Array:
        return delayed(traces, np.full(len(traces), delay), shots.time.interval, shots.time.samples)

    return shots.processed(moved, delays)


def _filtered(shots: Shots, signatures: Array) -> Shots:
    def filtered(traces: Array, change: Array) -> Array:
        return filtered_by(traces, change) if change.any() else traces

    return shots.processed(filtered, signatures)


def _without_bias_and_spikes(shots: Shots, comm: Comm, monitor: Monitor) -> Shots:
    shots, count = unbiased(shots, comm)
    if count:
        _note(f"a DC bias was removed from {count} traces", monitor)
    if count := allreduce_sum(sum(int(spikes(shot.traces).sum()) for shot in shots), comm):
        _note(f"{count} spikes were removed", monitor)
        shots = shots.like(map(despiked, shots))
    return shots


def _sound_traces_and_gains(
    table: TraceTable,
    silent: Array,
    uneven: Array,
    settings: PrepareSettings,
    monitor: Monitor,
) -> tuple[Array, Array]:
    """Which (shot, channel) may be used, and each channel's gain, which stays in the output."""
    _check_names(table, settings, monitor)
    channels = table.channels
    bad = table.bad_channels() | np.isin(channels, settings.bad_channels) | silent
    gains = np.where(silent, 1, table.gains())
    gains[uneven] = np.sign(gains[uneven])
    gains[np.isin(channels, settings.reversed_channels) & (gains > 0)] *= -1
    unused = np.isin(table.labels, settings.bad_shots)
    _note_on("channel", channels[bad & ~silent], "masked as noisy, or by the job", monitor)
    _note_on("channel", channels[silent], "dead or auxiliary, and left unprocessed", monitor)
    _note_on("channel", channels[(gains < 0) & ~bad], "reversed in polarity", monitor)
    _note_on("channel", channels[(np.abs(gains) != 1) & ~bad], "rescaled", monitor)
    _note_on("shot", table.labels[unused], "masked by prepare.bad_shots", monitor)
    return table.present & ~bad & ~unused[:, None], gains


def _note(text: str, monitor: Monitor) -> None:
    monitor.report(note("edited", f"Edited: {text}."))


def _note_on(thing: str, numbers: Array, done: str, monitor: Monitor) -> None:
    if len(numbers):
        verb = "was" if len(numbers) == 1 else "were"
        _note(f"{numbered(thing, numbers)} {verb} {done}", monitor)


def without_channels(shots: Shots, channels: Array) -> Shots:
    if not len(channels):
        return shots
    return shots.like(shot.only(~np.isin(shot.channels, channels)) for shot in shots)


def with_channels(shots: Shots, comm: Comm) -> Shots:
    """If the input does not number the channels, number them from 1 by increasing receiver x."""
    own = shots.own
    distinct = all(len(np.unique(shot.channels)) == len(shot.traces) for shot in own)
    most = max(comm.allgather(max((len(shot.traces) for shot in own), default=0)))
    numbers = set().union(*comm.allgather({n for shot in own for n in shot.channels.tolist()}))
    if all(comm.allgather(distinct)) and len(numbers) <= MOST_NUMBERS * most:
        return shots
    return replace(shots, own=[replace(s, channels=np.arange(len(s.traces)) + 1) for s in own])


def _check_names(table: TraceTable, settings: PrepareSettings, monitor: Monitor) -> None:
    """Warn of numbers outside the data. They are allowed, since a job may read a part of a line."""
    channels = dict.fromkeys(("bad_channels", "reversed_channels"), table.channels)
    for key, known in (channels | {"bad_shots": table.labels}).items():
        if named := [n for n in getattr(settings, key) if not known.min() <= n <= known.max()]:
            text = (
                f"prepare.{key} names {named[0]}, but the numbers of the data that were read run "
                f"from {known.min()} to {known.max()}."
            )
            monitor.report(caution("unknown-number", text))


def _scaled(shot: Shot, factor: Array | float, gain: Array | float = 1.0) -> Shot:
    factor = np.asarray(factor, "f4")
    # A channel's fault is its hydrophone's, but a shot's strength is in both components.
    vertical = None if shot.vertical is None else shot.vertical * np.median(np.abs(factor)) * gain
    return replace(shot, traces=shot.traces * factor * gain, vertical=vertical)
