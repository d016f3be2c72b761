"""Two functions of single-precision complex arrays, by the real ones that NumPy vectorises."""

import numpy as np

from mpiseis.survey import Array


def root(z: Array) -> Array:
    """The square root with which a wave exp(−i·root·depth) travels down or dies away."""
    large = np.sqrt(0.5 * (np.abs(z) + np.abs(z.real)))
    small, travelling = 0.5 * np.abs(z.imag) / large, z.real >= 0
    result = np.empty_like(z)
    result.real = np.where(travelling, large, small)
    result.imag = -np.where(travelling, small, large)
    return result


def delay(phase: Array) -> Array:
    """exp(−i·phase)."""
    size, angle = np.exp(phase.imag), np.ascontiguousarray(phase.real)
    result = np.empty_like(phase)
    result.real, result.imag = size * np.cos(angle), -size * np.sin(angle)
    return result


def sine(phase: Array) -> Array:
    turned = delay(phase)
    return (1 / turned - turned) * np.complex64(-0.5j)
