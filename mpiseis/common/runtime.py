"""Process-wide set-up. This module imports neither NumPy nor MPI, so it can run before both."""

import ctypes
import gc
import os
import sys

from threadpoolctl import threadpool_limits

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def one_blas_thread() -> None:
    """Ranks already fill the cores. A thread count that the user has set is left alone."""
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # for libraries yet to load
        threadpool_limits(1)


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays: faulting in fresh pages costs as much as most array work."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that glibc accepts
        mallopt(M_TRIM_THRESHOLD, 2**28)


def return_freed_memory() -> None:
    """Give back what glibc has kept, before work whose arrays are too large to reuse it."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
