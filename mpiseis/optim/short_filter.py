"""The wavelet that is zero outside a time window and best matches per-frequency estimates."""

import numpy as np

from mpiseis.survey import Array, Wavelet

RIDGE = 1e-6  # of the mean weight: makes the spectrum fade where no frequency constrains it


def window_times(window: tuple[float, float], interval: float) -> Array:
    """The sample times that cover a window, two at least."""
    first = int(np.floor(window[0] / interval + 1e-6))
    return interval * np.arange(first, max(int(np.ceil(window[1] / interval - 1e-6)), first + 1) + 1)


def fit_short(
    hz: Array, numerator: Array, denominator: Array, times: Array, ridge: float = RIDGE
) -> Wavelet:
    """The q(t) on `times` that minimises Σ ‖d − q(f)·a‖² over frequencies f, real or complex.

    `numerator` is ⟨a, d⟩ and `denominator` is ‖a‖² at each. Without the window the answer would
    be their ratio; with it, frequencies support each other.
    """
    basis = np.exp(-2j * np.pi * np.outer(hz, times)) * (times[1] - times[0])
    normal = (basis.conj().T @ (denominator[:, None] * basis)).real
    level = np.trace(normal) / len(times)
    if not level:
        return Wavelet(times, np.zeros(len(times)))
    normal += ridge * level * np.eye(len(times))
    return Wavelet(times, np.linalg.solve(normal, (basis.conj().T @ numerator).real))
