"""The two corrections made after each Lasso problem when traces are missing."""

import numpy as np

from mpiseis.epsi.series import Linearized, downgoing, times_adjoint
from mpiseis.epsi.setup import Setup
from mpiseis.survey import Array
from mpiseis.transforms.sinc import ramp

GAP_GAIN_RANGE = (1.0, 4.0)  # gradients in the gap are too weak, never too strong
FILL_STEPS = 3
FADE_PERIODS = 2.0


def gap_gain(setup: Setup, green: Array, source: Array, terms: int, alpha: float) -> float:
    """The weight α of the preconditioner K + α·Kc, updated by eq. 18 of the paper on gaps.

    Eq. 18 gives the factor by which G inside the gap is too weak. G already holds the last α, so
    that factor multiplies it, and tends to 1.
    """
    incident = setup.whitening * downgoing(setup.source(source), setup.upgoing)
    operator = Linearized((incident,), green, setup.missing, terms)
    inside = setup.record(operator.forward(green * setup.missing))
    outside = setup.observed - setup.record(operator.forward(green * (1 - setup.missing)))
    power = setup.space.dot(inside, inside)
    factor = setup.space.dot(inside, outside) / power if power else 1.0
    return float(np.clip(alpha * factor, *GAP_GAIN_RANGE))


def reconstruct(setup: Setup, green: Array, source: Array, gap: Array) -> Array:
    """Step 6 of the paper on gaps: steepest descent on ‖P′ + P″ − G·(Q − P′ − P″)‖ over P″."""
    fourier, space = setup.fourier, setup.space

    # Nothing recorded constrains the gap's last moments, and left alone they grow.
    fading = ramp(
        (setup.time.times[-1] - setup.time.times) * setup.dominant_hz / FADE_PERIODS
    ).astype("f4")

    def within_record(matrices: Array) -> Array:
        return fourier.to_frequency(fourier.to_time(matrices) * fading)

    gap = within_record(gap)
    upgoing = setup.upgoing + gap
    residual = within_record(downgoing(setup.source(source), upgoing) @ green - upgoing)
    for _ in range(FILL_STEPS):
        direction = within_record((residual + times_adjoint(residual, green)) * setup.missing)
        change = within_record(direction + direction @ green)
        if power := space.dot(change, change):
            step = np.float32(space.dot(change, residual) / power)
            gap, residual = gap + step * direction, residual - step * change
    return gap
