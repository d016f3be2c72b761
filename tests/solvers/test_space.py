import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis.parallel import block
from mpiseis.solvers.space import Space
from tests.lines import ALONE, error, gaussian


def projected_by_sorting(x, tau):
    sizes = np.sort(np.abs(x).astype(float))[::-1]
    threshold = max(((np.cumsum(sizes) - tau) / np.arange(1, len(x) + 1)).max(), 0)
    return x * np.maximum(1 - threshold / np.abs(x), 0)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 500), st.floats(0.01, 1.5), st.sampled_from(["f4", "c8"]), st.integers(-8, 8))
def test_the_projection_is_the_one_found_by_sorting(size, share, dtype, exponent):
    x = gaussian(size, size, dtype) * np.float32(10.0**exponent)
    tau = share * float(np.abs(x).sum())
    assert error(Space(ALONE).project(x, tau), projected_by_sorting(x, tau)) < 1e-4


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 1000])
def test_a_split_vector_gives_what_the_whole_one_does(size):
    x, own = gaussian(0, size, "c8"), block(size, MPI.COMM_WORLD)
    split, whole = Space(MPI.COMM_WORLD), Space(ALONE)
    for norm in ("norm", "norm1", "norm_inf"):
        assert getattr(split, norm)(x[own]) == pytest.approx(getattr(whole, norm)(x), rel=1e-12)
    assert np.allclose(split.project(x[own], 0.1), whole.project(x, 0.1)[own])
