"""The depths of guns and cable: as the job and the headers state them, and as notches show them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, allgather
from mpiseis.parallel.monitor import Monitor
from mpiseis.preprocess.sample import nearest
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal.traces import frequencies, to_spectra
from mpiseis.survey import TimeAxis
from mpiseis.survey.shots import Shot, Shots

NOTCH_SMOOTHING = 0.065  # of the mean frequency: it fills the notches of bubbles and of the water
NOTCH_DEPTH = 3.0  # times below the spectrum on both sides
NOTCH_TOLERANCE = 0.2  # of the frequency: waves at 30° move a notch up by 15%
DEEPEST_NOTCH_M = 40.0  # of a tow; a deeper one's notches are as close as the bubble's


def placing(
    shots: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor
) -> Callable[[Shot], Shot] | None:
    """What gives a shot the job's depths, and those it lacks. None if no receiver has a depth."""
    known = [
        (shot.source_depth, np.median(z) if len(z) else 0.0)
        for shot in shots.own
        for z in [shot.receiver_depth[shot.receiver_depth > 0]]
    ]
    table = np.array(allgather(known, comm))
    source, receiver = (float(np.median(z[z > 0])) if z.any() else 0.0 for z in table.T)
    source, receiver = settings.source_depth_m or source, settings.receiver_depth_m or receiver
    if not receiver:
        if settings.deghost or settings.remove_direct or settings.vertical_velocity:
            raise InputError(
                "The headers give no receiver depth, which deghosting and removing the direct wave "
                "need. Set prepare.receiver_depth_m or data.receiver_depth_byte."
            )
        if settings.deghost is None:
            monitor.warn(
                "The headers give no receiver depth, so the data are taken to be upgoing already. "
                "If they still have their ghost and direct wave, set prepare.receiver_depth_m."
            )
        return None
    if not source:
        source = receiver
        monitor.warn(
            f"The headers give no source depth, so the receivers' {receiver:g} m is used. "
            "Set prepare.source_depth_m."
        )
    monitor.note(f"Sources are {source:g} m deep, and receivers {receiver:g} m")

    def placed(shot: Shot) -> Shot:
        stated = (shot.receiver_depth > 0) & (settings.receiver_depth_m is None)
        return replace(
            shot,
            source_depth=settings.source_depth_m or shot.source_depth or source,
            receiver_depth=np.where(stated, shot.receiver_depth, receiver),
        )

    return placed


def notch_mismatch(shots: list[Shot], time: TimeAxis, velocity: float) -> str | None:
    """What the notches in the near traces' reflections say against their stated depths, if any."""
    shots, hz = [nearest(shot, 8) for shot in shots if len(shot.traces)], frequencies(time)
    if not shots:
        return None
    late = np.vstack([shot.traces for shot in shots]) * np.hanning(time.samples)
    power = np.mean(np.abs(to_spectra(late, time)) ** 2, axis=0)
    width = NOTCH_SMOOTHING * np.average(hz, weights=power + 1e-300) / hz[1]
    level = np.sqrt(gaussian_filter1d(power, width, mode="nearest"))
    below, above = np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
    flanks, shown = np.minimum(below, above), shots[len(shots) // 2]
    depths = np.array([shown.source_depth, np.median(shown.receiver_depth)])
    seen = (flanks > 0.01 * level.max()) & (hz > velocity / (2 * DEEPEST_NOTCH_M))
    dips = np.where(seen, flanks / level, 0)
    if dips.max() > NOTCH_DEPTH:
        notch = hz[dips.argmax()]
        orders = 2 * depths * notch / velocity
        if (np.abs(orders / np.maximum(orders.round(), 1) - 1) > NOTCH_TOLERANCE).all():
            return f"has a notch at {notch:.0f} Hz, as from a tow {velocity / 2 / notch:.1f} m deep"
    expected = velocity / (2 * depths[1])
    around = np.abs(hz / expected - 1) < NOTCH_TOLERANCE
    if around.any() and seen[around].all() and level[around].min() > level.max() / NOTCH_DEPTH:
        return f"lacks the notch at {expected:.0f} Hz of a cable {depths[1]:g} m deep"
    return None
