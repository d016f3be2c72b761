"""Steps that treat each trace alone: the point-source correction, band-pass and resampling."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from mpiseis.common import Array, InputError
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal.sinc import resampler
from mpiseis.signal.traces import band_pass, to_line_source
from mpiseis.survey import FEWEST_SAMPLES, Shot, Shots, TimeAxis


def resampled_axis(time: TimeAxis, interval: float) -> TimeAxis:
    """The axis with the new interval that starts with the old one and ends within it."""
    return TimeAxis(
        int((time.samples - 1) * time.interval / interval + 1e-6) + 1, interval, time.start
    )


def check_sampling(time: TimeAxis, settings: PrepareSettings) -> None:
    """Refuse a band that the input or the output cannot carry."""
    if time.samples < FEWEST_SAMPLES:
        raise InputError(f"Traces of {time.samples} samples are too short to prepare.")
    nyquist = min(time.nyquist, 0.5 / (settings.interval_s or time.interval))
    if settings.band_hz and settings.band_hz[1] > nyquist:
        remedy = "Lower it, or prepare.interval_s." if nyquist < time.nyquist else "Lower it."
        raise InputError(
            f"prepare.band_hz reaches {settings.band_hz[1]:g} Hz, above the Nyquist frequency "
            f"of {nyquist:g} Hz. {remedy}"
        )


def filtered(
    shots: Shots, point: tuple[float, float] | None, band: tuple[float, float] | None, new: TimeAxis
) -> Iterator[tuple[str, Shots]]:
    """The shots after each step that is asked for, with its name.

    `point` is the water's velocity and the time of firing, for the √t correction of a point source.
    """
    time = shots.time
    if point:
        shots = _changed(shots, lambda traces: to_line_source(traces, time, *point), time)
        yield "Corrected to a line source", shots
    if band:
        shots = _changed(shots, lambda traces: band_pass(traces, time, band), time)
        yield f"Band-passed to {band[0]:g}–{band[1]:g} Hz", shots
    if new != time:
        matrix = resampler(time, new)
        shots = _changed(shots, lambda traces: (matrix @ traces.T).T, new)
        yield f"Resampled to {1000 * new.interval:g} ms", shots


def _changed(shots: Shots, change: Callable[[Array], Array], time: TimeAxis) -> Shots:
    def both(shot: Shot) -> Shot:
        vertical = None if shot.vertical is None else change(shot.vertical)
        return replace(shot, traces=change(shot.traces), vertical=vertical)

    return shots.like(map(both, shots), time)
