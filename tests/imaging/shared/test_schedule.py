import numpy as np
import pytest

from mpiseis.imaging.shared.schedule import Schedule


@pytest.mark.parametrize(
    ("updates", "estimate", "trusted", "first"),
    [(60, True, True, 40), (12, True, True, 8), (60, True, False, 0), (60, False, True, 60)],
)
def test_a_trusted_wavelet_is_held_until_the_image_has_settled(updates, estimate, trusted, first):
    schedule = Schedule(updates, estimate, trusted, multiples=True)
    fits = [schedule.fits(done) for done in range(updates)]
    assert fits == [False] * first + [True] * (updates - first)
    assert schedule.fitted_share == pytest.approx(np.mean(fits))
