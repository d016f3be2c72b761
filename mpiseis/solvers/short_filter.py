"""The wavelet that is zero outside a time window and best matches per-frequency estimates."""

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.survey import Array, TimeAxis, Wavelet

RIDGE = 1e-3  # of the mean weight: makes the spectrum fade where no frequency constrains it
FADE_WIDTH = 0.4  # of the highest frequency: room for the spectrum to fade by itself


def window_times(window: tuple[float, float], time: TimeAxis, key: str) -> Array:
    """The multiples of the data's interval that cover a window, two at least."""
    interval = time.interval
    if window[1] - window[0] > time.duration:
        raise InputError(
            f"{key} is longer than the {time.duration:g} s record. Give it in seconds."
        )
    first = int(np.floor(window[0] / interval + 1e-6))
    return interval * np.arange(
        first, max(int(np.ceil(window[1] / interval - 1e-6)), first + 1) + 1
    )


def fit_short(
    hz: Array, numerator: Array, denominator: Array, times: Array, last: Array | float = 0.0
) -> Wavelet:
    """The q(t) on `times` that minimises Σ ‖d − q(f)·a‖² over real or damped frequencies f.

    `numerator` is ⟨a, d⟩ and `denominator` is ‖a‖² at each. Without the window the answer would
    be their ratio; with it, frequencies support each other. Above the band q is asked to fade to
    zero, or it would grow there without bound to gain a little inside. Damping pulls toward the
    `last` samples, so that repeated fits do not shrink the wavelet.
    """
    if not denominator.any():
        return Wavelet(times, np.zeros(len(times)))
    interval = times[1] - times[0]
    above = np.arange(hz.real.max(), 0.5 / interval, 0.5 / (len(times) * interval))
    firmness = np.minimum((above / hz.real.max() - 1) / FADE_WIDTH, 1) ** 2
    weights = np.append(denominator, firmness * denominator.mean())
    basis = np.exp(-2j * np.pi * np.outer(np.append(hz, above), times)) * interval
    normal = (basis.conj().T @ (weights[:, None] * basis)).real
    ridge = RIDGE * np.trace(normal) / len(times)
    match = (basis[: len(hz)].conj().T @ numerator).real + ridge * last
    return Wavelet(times, np.linalg.solve(normal + ridge * np.eye(len(times)), match))
