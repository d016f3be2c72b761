"""The source and receiver depths, from the job, the headers or the ghost notches."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from mpiseis.common import Array, InputError, Monitor, doubt
from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.sample import near_spectrum, nearest, sample
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal import frequencies, to_spectra
from mpiseis.survey import Shot, Shots, TimeAxis

NOTCH_SMOOTHING = 0.065  # of the mean frequency: it fills the notches of bubbles and of the water
NOTCH_DEPTH = 3.0  # a notch lies this many times below the spectrum on both sides
NOTCH_TOLERANCE = 0.2  # of the frequency: waves at 30° move a notch up by 15%
HUM, HUM_HZ = 2.0, 4.0  # power over HUM times the median within HUM_HZ is mains hum
DEEPEST_NOTCH_M = 40.0  # a deeper tow's notches lie as close together as the bubble's


def with_depths(
    edited: Edited, settings: PrepareSettings, comm: Comm, monitor: Monitor, found: float = 0.0
) -> Edited:
    """Give each shot the job's depths, else its headers', else the line's median, else `found`."""
    shots = edited.shots
    stated = ((shot.source_depth, _usual(shot.receiver_depth)) for shot in shots.own)
    source, receiver = map(_usual, np.array(allgather(stated, comm)).T)
    source = settings.source_depth_m or source or found
    receiver = settings.receiver_depth_m or receiver or found
    if shots.upgoing or not receiver:
        return edited
    if not source:
        source = receiver
        text = f"The headers give no source depth, so the receivers' {receiver:g} m is used."
        monitor.report(doubt("no-source-depth", text, "Set prepare.source_depth_m."))
    monitor.note(f"The sources are {source:g} m deep, and the receivers {receiver:g} m.")

    def placed(shot: Shot) -> Shot:
        stated = (shot.receiver_depth > 0) & (settings.receiver_depth_m is None)
        return replace(
            shot,
            source_depth=settings.source_depth_m or shot.source_depth or source,
            receiver_depth=np.where(stated, shot.receiver_depth, receiver),
        )

    return replace(edited, shots=replace(shots, own=list(map(placed, shots.own))), submerged=True)


def _usual(depths: Array) -> float:
    """The median of the depths that are stated, or 0."""
    return float(np.median(depths[depths > 0])) if depths.any() else 0.0


def _notches(shots: list[Shot], time: TimeAxis, velocity: float) -> tuple[Array, Array, Array]:
    """The frequencies, the near traces' amplitude spectrum, and its depth below both flanks.

    The last is a ratio, and is 0 at frequencies where no ghost notch could be seen.
    """
    late = np.vstack([nearest(shot, 8).traces for shot in shots]) * np.hanning(time.samples)
    hz, power = frequencies(time), np.mean(np.abs(to_spectra(late, time)) ** 2, axis=0)
    power = np.minimum(power, HUM * median_filter(power, 2 * int(HUM_HZ / hz[1]) + 3))
    width = NOTCH_SMOOTHING * np.average(hz, weights=power + 1e-300) / hz[1]
    level = np.sqrt(gaussian_filter1d(power, width, mode="nearest"))
    below, above = np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
    flanks = np.minimum(below, above)
    seen = (flanks > 0.01 * level.max()) & (hz > velocity / (2 * DEEPEST_NOTCH_M))
    return hz, level, np.where(seen, flanks / level, 0)


def likely_depth(shots: Shots, velocity: float, comm: Comm) -> float:
    """The depth of the first ghost notch, or else one whose ghost peaks at the top of the band.

    Below the notch, a wrong depth only colours the signature and lengthens or shortens the arrays.
    """
    hz, _, dips = _notches(sample(shots, comm), shots.time, velocity)
    notches = np.flatnonzero((dips > NOTCH_DEPTH) & (dips > np.roll(dips, -1)))
    notch_hz = hz[notches[0]] if len(notches) else 2 * near_spectrum(shots, comm).band()[1]
    return round(float(velocity / (2 * notch_hz)), 1)


def notch_mismatch(shots: list[Shot], time: TimeAxis, velocity: float) -> str | None:
    """A phrase for how the near traces' ghost notches contradict the stated depths, or None."""
    if not (shots := [shot for shot in shots if len(shot.traces)]):
        return None
    hz, level, dips = _notches(shots, time, velocity)
    shown = nearest(shots[len(shots) // 2], 8)
    depths = np.array([shown.source_depth, np.median(shown.receiver_depth)])
    if dips.max() > NOTCH_DEPTH:
        notch = hz[dips.argmax()]
        orders = 2 * depths * notch / velocity
        if (np.abs(orders / np.maximum(orders.round(), 1) - 1) > NOTCH_TOLERANCE).all():
            return f"has a notch at {notch:.0f} Hz, as from a depth of {velocity / 2 / notch:.1f} m"
    expected = velocity / (2 * depths[1])
    around = np.abs(hz / expected - 1) < NOTCH_TOLERANCE
    if around.any() and dips[around].all() and level[around].min() > level.max() / NOTCH_DEPTH:
        return f"lacks the notch at {expected:.0f} Hz of a cable {depths[1]:g} m deep"
    return None


def check_upgoing(declared: bool, settings: PrepareSettings, monitor: Monitor) -> None:
    """Check the settings for data taken as upgoing, whether or not the user `declared` them so."""
    asked = settings.deghost or settings.remove_direct
    if asked and declared:
        raise InputError(
            "The data are upgoing already, so they have no ghost or direct wave to remove. Leave "
            "out data.upgoing, or else prepare.deghost and prepare.remove_direct."
        )
    if asked:
        raise InputError(
            "The headers give no receiver depth, which deghosting and removing the direct wave "
            "need. Set prepare.receiver_depth_m or data.receiver_depth_byte."
        )
    if not declared and settings.deghost is None:
        text = "The headers give no receiver depth, so the data are taken to be upgoing already."
        advice = (
            "If they still have their ghost and direct wave, set prepare.receiver_depth_m. "
            "If they do not, set data.upgoing = true."
        )
        monitor.report(doubt("no-receiver-depth", text, advice))
