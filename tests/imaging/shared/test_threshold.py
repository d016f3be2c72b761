import numpy as np
import pytest

from mpiseis.imaging.shared.result import thresholded
from mpiseis.solvers.space import Space
from tests.lines import ALONE, error, gaussian


@pytest.mark.parametrize("share", [0.002, 0.5])
def test_the_weakest_coefficients_go_and_take_their_share_of_the_energy(share):
    x = gaussian(0, (2, 5000), "c8")
    left = thresholded(x, share, Space(ALONE))
    assert 1 - np.linalg.norm(left) ** 2 / np.linalg.norm(x) ** 2 == pytest.approx(share, rel=0.02)
    assert np.abs(x[left == 0]).max() < np.abs(x[left != 0]).min()


def test_rounding_cannot_choose_between_two_equal_coefficients():
    x = np.array([[1, 1 + 1e-5, 1.2, 0.1]], "c8")
    one, other = (thresholded(each, 0.5, Space(ALONE)) for each in (x, x[:, [1, 0, 2, 3]]))
    assert error(other, one) < 1e-3
