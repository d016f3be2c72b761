"""Which gaps EPSI can take, and its two corrections for them after each Lasso problem."""

from collections.abc import Callable

import numpy as np

from mpiseis.common import Array
from mpiseis.demultiple.problem import linearized
from mpiseis.demultiple.setup import Setup
from mpiseis.signal import ramp
from mpiseis.signal.fourier import BandTransform
from mpiseis.survey import Geometry

TOLERANCE = 0.1  # of the spacing: a station this far off costs 5% of a cycle at the alias limit
COMB = 0.2  # of the mask's mean: a harmonic this strong aliases a fifth of the wavefield
GAP_GAIN_RANGE = (1.0, 4.0)  # gradients in the gap are too weak, never too strong
ROUNDING = 1e-5  # of the data: all that a gap predicts while G is still empty there
DESCENT_STEPS = 3  # where the gap is only nudged, as the original EPSI does at every iteration
SOLVING_STEPS = 50  # at most
SOLVED = 3e-3  # a step's length over the gap's norm, at which the gap has been solved for
FADE_PERIODS = 2.0


def unfit(geometry: Geometry) -> str | None:
    """Why EPSI cannot run on a geometry, or None if it can."""
    shots, receivers = geometry.shape
    even = np.linspace(geometry.receiver_x[0], geometry.receiver_x[-1], receivers)
    slack = TOLERANCE * geometry.spacing
    if np.abs(geometry.receiver_x - even).max() > slack:
        return "the receivers are not evenly spaced"
    if shots != receivers or np.abs(geometry.source_x - geometry.receiver_x).max() > slack:
        return f"the {shots} shots and {receivers} receivers are not on the same stations"
    return None


def regularly_undersampled(geometry: Geometry, shots: bool = True) -> bool:
    """Whether missing receivers, offsets or (if asked) shots repeat every few stations."""
    mask = geometry.band()
    if geometry.coverage == 1 or min(mask.shape) < 12:
        return False
    spectrum = np.abs(np.fft.rfft2(mask)) / mask.sum()
    across, along = np.abs(np.fft.fftfreq(len(mask)))[:, None], np.fft.rfftfreq(mask.shape[1])
    # A near-offset gap has harmonics too, but they fade: only those of periods up to 4 count.
    return bool(spectrum[np.maximum(shots * across, along) >= 0.24].max() > COMB)


def gap_gain(setup: Setup, green: Array, source: Array, alpha: float) -> float:
    """The weight α of the preconditioner K + α·Kc, updated by eq. 18 of the paper on gaps.

    Eq. 18 gives the factor by which G inside the gap is too weak. G already holds the last α, so
    that factor multiplies it, and tends to 1.
    """
    operator = linearized(setup, source, setup.upgoing, green)

    def data_of(part: Array) -> Array:
        return setup.fields.record(
            setup.fields.each(lambda f: operator(f, setup.whitening[f]).forward(green[f] * part))
        )

    inside, outside = data_of(setup.series.gap), data_of(~setup.series.gap)
    setup.fields.space.combined(setup.observed, -1, outside, out=outside)
    power = setup.fields.space.dot(inside, inside)
    seen = power > ROUNDING**2 * setup.fields.space.dot(setup.observed, setup.observed)
    factor = setup.fields.space.dot(inside, outside) / power if seen else 1.0
    return float(np.clip(alpha * factor, *GAP_GAIN_RANGE))


def reconstruct(setup: Setup, green: Array, source: Array, gap: Array, solve: bool) -> Array:
    """Step 6 of the paper on gaps: the P″ that minimises ‖P′ + P″ − G·(Q − P′ − P″)‖, from `gap`.

    To `solve` is to take conjugate gradients to the end; otherwise a few steepest ones are taken.
    """
    fourier, space, series = setup.fields.fourier, setup.fields.space, setup.series

    # Nothing recorded constrains the gap's last moments, and nudged alone they grow. A solution
    # must see them, or it hides its misfit there.
    left = (
        (setup.fields.time.times[-1] - setup.fields.time.times) / setup.timing.period / FADE_PERIODS
    )
    fading = np.float32(1) if solve else ramp(left).astype("f4")

    # Each shot's missing slots come first. The transforms of what lies in the gap need only those.
    order = np.argsort(~setup.series.gap, axis=1, kind="stable")
    slots = order[:, : max(setup.series.gap.sum(axis=1).max(), 1)]
    narrow, inside = fourier.narrowed(slots.shape[1]), (np.arange(len(slots))[:, None], slots)

    def within_record(matrices: Array, transform: BandTransform = fourier) -> Array:
        traces = transform.to_time(matrices)
        return transform.to_frequency(lambda shots: traces[shots] * fading)

    def gap_within_record(matrix: Callable[[int], Array]) -> Array:
        packed = setup.fields.store.empty((len(setup.fields.hz), *slots.shape), "c8")
        packed = within_record(setup.fields.each(lambda f: matrix(f)[inside], out=packed), narrow)
        matrices = setup.fields.store.zeros(setup.upgoing.shape, "c8")
        for whole, part in zip(setup.fields.store.rows(matrices), packed, strict=True):
            whole[inside] = part
        return matrices

    def misfit(f: int) -> Array:
        upgoing = setup.upgoing[f] + gap[f]
        return series.product(series.downgoing(spectrum[f], upgoing), green[f], onto=-upgoing)

    def descent(f: int) -> Array:
        direct = residual[f] * setup.series.gap
        return series.product(residual[f], green[f], "right", -series.reflect, onto=direct)

    def effect(f: int) -> Array:
        return series.product(direction[f], green[f], onto=direction[f].copy())

    gap, spectrum = gap_within_record(gap.__getitem__), setup.source(source)
    residual = within_record(setup.fields.each(misfit))
    direction, last = setup.fields.store.zeros(gap.shape, "c8"), np.inf
    for _ in range(SOLVING_STEPS if solve else DESCENT_STEPS):
        steepest = gap_within_record(descent)
        slope = space.dot(steepest, steepest)
        direction = space.combined(steepest, solve * slope / last, direction, out=steepest)
        change, last = within_record(setup.fields.each(effect)), slope
        if not (power := space.dot(change, change)):
            break
        step = space.dot(change, residual) / power
        space.combined(gap, step, direction, out=gap)
        space.combined(residual, -step, change, out=residual)
        if solve and abs(step) * space.norm(direction) < SOLVED * space.norm(gap):
            break
    return gap
