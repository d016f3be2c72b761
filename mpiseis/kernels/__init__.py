"""The compiled inner loops. Each C file documents its functions; this module only calls them."""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from mpiseis.common import Array

COLUMN_MULTIPLE = 4  # complex64 numbers in one 32-byte vector: wavefields are this wide at least
CACHE_LINE_BYTES = 64


_FOUND = find_spec("mpiseis.kernels._kernels")
if _FOUND is None:
    raise ImportError("mpiseis's C kernels are not built. Run `make setup` or `pip install .`")
_LIBRARY = ctypes.CDLL(_FOUND.origin)


@cache
def _kernel(name: str) -> Callable[..., int]:
    find = getattr(_LIBRARY, f"find_{name}")
    find.restype = ctypes.CFUNCTYPE(ctypes.c_long)
    return find()


def call(name: str, *arguments: Any) -> int:
    """Call a kernel, passing contiguous arrays as pointers, None as NULL and integers as longs."""
    return _kernel(name)(*map(_converted, arguments))


def _converted(argument: Any) -> ctypes.c_void_p | ctypes.c_long:
    if argument is None:
        return ctypes.c_void_p()
    if not isinstance(argument, np.ndarray):
        return ctypes.c_long(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("kernels take contiguous arrays")
    return ctypes.c_void_p(argument.ctypes.data)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Complex64 zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * 8
    memory = np.zeros(size + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[start : start + size].view(np.complex64).reshape(shape)


def _elementwise(kernel: str, values: Array) -> Array:
    """A function of complex numbers in single precision, which NumPy does not vectorise."""
    given = np.ascontiguousarray(values, "c8")
    result = np.empty_like(given)
    call(kernel, given.size, given, result)
    return result


def root(z: Array) -> Array:
    """The square root with which a wave exp(−i·root·depth) travels down or dies away."""
    return _elementwise("root", z)


def delay(phase: Array) -> Array:
    """exp(−i·phase)."""
    return _elementwise("delay", phase)
