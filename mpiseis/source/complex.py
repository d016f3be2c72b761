"""Functions of complex arrays in single precision, which NumPy does not vectorise."""

import numpy as np

from mpiseis import kernels
from mpiseis.survey import Array


def _each(kernel: str, values: Array) -> Array:
    given = np.ascontiguousarray(values, "c8")
    kernels.call(kernel, given.size, given, result := np.empty_like(given))
    return result


def root(z: Array) -> Array:
    """The square root with which a wave exp(−i·root·depth) travels down or dies away."""
    return _each("root", z)


def delay(phase: Array) -> Array:
    """exp(−i·phase)."""
    return _each("delay", phase)


def sine(phase: Array) -> Array:
    return (delay(-phase) - delay(phase)) * np.complex64(-0.5j)
