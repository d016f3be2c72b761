"""What a few shots say of the acquisition: the water's velocity, the source, the cable's depth."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar

from mpiseis.prepare.direct import PERIODS, DirectWave, fit_direct, misfit_ahead, near_traces
from mpiseis.prepare.filters import filter_length, frequencies, to_spectra
from mpiseis.survey import SEA_WATER, Array, TimeAxis
from mpiseis.survey.shots import Shot

ONSET_LEVEL = 0.03  # of a near trace's peak: above noise, and below an array's weak direct wave
ALIGNED = 0.8  # the semblance above which first arrivals are taken to lie on a line
FAR_FIELD = 0.5  # dominant wavelengths, from which the direct wave keeps its shape
REFINEMENT = 0.02  # of the velocity: what reflections close behind the onset can bias it by
DECISIVE = 1.5  # the ratio of misfits that tells one kind of source from the other
NOTCH_SMOOTHING_HZ = 3.0  # wide enough to fill the notches of bubbles and of the water layer
NOTCH_DEPTH = 3.0  # times below the spectrum on both sides
NOTCH_TOLERANCE = 0.2  # of the frequency: waves at 30° move a notch up by 15%
DEEPEST_NOTCH_M = 40.0  # of a tow; a deeper one's notches are as close as the bubble's


def water_velocity(blank: DirectWave, shots: list[Shot]) -> float | None:
    """The speed of the direct wave; None if the first arrivals of the near traces lie on no line.

    The model's misfit has many minima where traces are far apart. So the speed at which the onsets
    line up best comes first, and the misfit only refines it.
    """
    shots, time, period = near_traces(shots), blank.time, blank.period
    velocities, semblance = np.arange(SEA_WATER[0], SEA_WATER[1] + 1), []
    for shot in shots:
        paths = np.hypot(shot.offsets, np.hypot(shot.source_depth, shot.receiver_depth))
        far = paths >= FAR_FIELD * blank.velocity * period
        if far.sum() >= 4:
            semblance.append(_semblance(shot.traces[far], paths[far], velocities, time, period))
    mean = np.mean(semblance, axis=0) if semblance else np.zeros(1)
    if mean.max() < ALIGNED or mean.argmax() in (0, len(mean) - 1):
        return None
    rough = float(velocities[mean.argmax()])
    point = is_point_source(blank := replace(blank, velocity=rough), shots)
    if point is None:  # neither model fits well enough to add anything
        return rough

    def misfit(velocity: float) -> float:
        return _misfit(replace(blank, velocity=velocity, point_source=point), shots)

    bounds = rough * (1 - REFINEMENT), rough * (1 + REFINEMENT)
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.5}).x)


def _semblance(
    traces: Array, paths: Array, velocities: Array, time: TimeAxis, period: float
) -> Array:
    finer = 8  # times the sampling, so that the nearest sample is near enough
    fine = scipy.fft.irfft(to_spectra(traces, time), finer * filter_length(time))
    step, nearest = time.interval / finer, paths.argmin()
    first = np.abs(fine[nearest, : finer * time.samples])
    noise = np.median(first[: max(int(paths[nearest] / velocities[-1] / step), 1)])
    onset = np.argmax(first > max(ONSET_LEVEL * first.max(), min(8 * noise, first.max() / 2)))
    lags = np.round((paths - paths[nearest]) / velocities[:, None] / step).astype(int)
    window = onset + np.arange(0, round(period / step), finer // 2)
    places = np.minimum(lags[..., None] + window, fine.shape[1] - 1)
    pieces = fine[np.arange(len(traces))[:, None], places].astype(float)
    pieces /= np.linalg.norm(pieces, axis=2, keepdims=True) + np.finfo(float).tiny
    weights = 1 / paths**2  # as the wave itself falls, and reflections catch up with it
    return np.square(np.average(pieces, axis=1, weights=weights)).sum(axis=1)


def is_point_source(blank: DirectWave, shots: list[Shot]) -> bool | None:
    """Whether the direct wave fades as from a point or as from a line; None if it does not tell."""
    point, line = (_misfit(replace(blank, point_source=kind), shots) for kind in (True, False))
    return point < line if max(point, line) > DECISIVE * min(point, line) else None


def _misfit(blank: DirectWave, shots: list[Shot]) -> float:
    """Of the onset of the shot whose traces are nearest to it, after a fit to that shot alone."""
    shots = sorted(near_traces(shots), key=lambda shot: np.abs(shot.offsets).mean())[:1]
    wave = fit_direct(blank, shots, PERIODS * blank.period)
    return misfit_ahead(wave, shots) if wave else 1.0


def ghost_doubt(shots: list[Shot], time: TimeAxis, velocity: float) -> str | None:
    """What the notches in the near traces' reflections say against their stated depths, if any."""
    shots, hz = near_traces(shots, 8), frequencies(time)
    if not shots:
        return None
    late = np.vstack([shot.traces for shot in shots]) * np.hanning(time.samples)
    power = np.mean(np.abs(to_spectra(late, time)) ** 2, axis=0)
    level = np.sqrt(gaussian_filter1d(power, NOTCH_SMOOTHING_HZ / hz[1], mode="nearest"))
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
