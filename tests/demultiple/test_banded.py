import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.demultiple.series import Banded
from mpiseis.survey import Geometry
from tests.lines import gaussian, on_band


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(2, 70),
    st.integers(1, 40),
    st.sampled_from([None, "left", "right"]),
    st.sampled_from([0.02, 0.5, 1]),
    st.booleans(),
    st.booleans(),
)
def test_a_banded_product_is_the_dense_one_cut_to_the_band(
    count, reach, adjoint, density, weighted, added
):
    spread = Geometry.fixed_spread(np.arange(float(count))).spread(2 * reach + 1)
    left, right, before = gaussian(count, (3, count, spread.width), "c8")
    kept, wanted = np.random.default_rng(reach).random((2, *left.shape)) < density
    left *= kept
    weights = wanted * gaussian(1, left.shape) if weighted else None

    def dense(matrix, name):
        whole = np.zeros((count, count), complex)
        np.put_along_axis(whole, spread.receivers, matrix, axis=1)
        return whole.conj().T if adjoint == name else whole

    expected = on_band(spread, dense(left, "left") @ dense(right, "right"))
    expected = expected * (weights if weighted else 1) + before * added
    found = Banded(spread).product(left, right, adjoint, weights, before if added else None)
    np.testing.assert_allclose(found, expected, atol=2e-4)
