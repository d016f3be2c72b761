import tracemalloc

import numpy as np
import pytest

from mpiseis.common import Store
from tests.command import mpiseis
from tests.lines import gaussian, in_scratch

SHAPE = (100, 1000, 50)  # 20 MB


def test_arrays_go_to_scratch_only_while_memory_is_full_and_leave_no_file(tmp_path):
    store = Store(0.25e9, tmp_path / "not yet made")
    first, second = store.zeros(SHAPE), store.zeros(SHAPE)
    assert (in_scratch(first), in_scratch(second)) == (False, True)
    del first
    assert not in_scratch(store.zeros(SHAPE)) and not list(tmp_path.iterdir())


def test_a_scratch_array_keeps_its_values_when_its_pages_are_handed_back():
    store, values = Store(0), gaussian(0, SHAPE)
    doubled = store.mapped(np.add, values, values)
    store.release()
    assert in_scratch(doubled) and np.array_equal(doubled, 2 * values)


@pytest.mark.parametrize("budget", [0, 1e9])
def test_recycled_room_is_zeroed_and_never_taken_from_a_live_view(budget):
    store = Store(budget)
    with store.recycling():
        first = store.empty(SHAPE)
        first[...] = 7
        view = first[3:].T
        del first
        second = store.zeros(SHAPE)
        assert not np.shares_memory(second, view) and (view == 7).all()
        del view
        assert (store.empty(SHAPE) == 7).all()
        assert not store.zeros(SHAPE).any()


def test_recycling_takes_no_more_memory_than_was_once_in_use_and_keeps_none():
    store, size = Store(), 4 * np.prod(SHAPE)
    tracemalloc.start()
    with store.recycling():
        for shots in range(100, 90, -1):
            store.empty((shots, *SHAPE[1:]))
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size <= peak < 1.05 * size and left < 0.05 * size


def test_a_disk_too_small_for_a_scratch_file_is_named(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.posix_fallocate", full)
    with pytest.raises(OSError, match=f"a scratch file of 20 MB in {tmp_path}"):
        Store(0, tmp_path).zeros(SHAPE)


FREEING = """
import ctypes
from mpiseis.common.store import Store

def resident_pages():
    return int(open("/proc/self/statm").read().split()[1])

mallopt = ctypes.CDLL(None).mallopt
mallopt(-4, 0), mallopt(-1, -1)  # as SuperLU_DIST sets M_MMAP_MAX and M_TRIM_THRESHOLD
array, before = Store(1e9).empty((20_000_000,)), resident_pages()
array[...] = 1
full = resident_pages()
del array
print((resident_pages() - before) / (full - before))
"""


def test_a_large_array_is_given_back_though_a_library_tells_malloc_to_keep_all():
    assert float(mpiseis(program=("-c", FREEING))) < 0.1
