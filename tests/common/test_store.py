import numpy as np
import pytest

from mpiseis.common.store import Store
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


def test_a_disk_too_small_for_a_scratch_file_is_named(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.posix_fallocate", full)
    with pytest.raises(OSError, match=f"a scratch file of 20 MB in {tmp_path}"):
        Store(0, tmp_path).zeros(SHAPE)
