import numpy as np
import pytest

from mpiseis.migration.noise import without_noise
from mpiseis.survey import Grid
from tests.lines import ALONE, error, gaussian

GRID, WAVELENGTH = Grid(200, 150, 5.0, 10.0), 60.0


@pytest.mark.parametrize("dip", [0, 35])
def test_beds_of_any_dip_keep_their_amplitude_and_most_noise_goes(dip):
    normal = GRID.z * np.cos(np.radians(dip)) + GRID.x[:, None] * np.sin(np.radians(dip))
    beds = np.sin(normal / 8) + np.cos(normal / 13)
    noise, difference = gaussian(0, (2, *beds.shape))
    found = without_noise(np.array([beds + noise, difference]), GRID, WAVELENGTH, ALONE)
    assert error(found, beds) < 0.5 * error(beds + noise, beds)
    assert np.vdot(found, beds) / np.vdot(beds, beds) == pytest.approx(1, abs=0.05)


def test_what_both_halves_share_passes_unchanged():
    stack = gaussian(0, (GRID.nx, GRID.nz))
    assert error(without_noise(np.array([stack, 0 * stack]), GRID, WAVELENGTH, ALONE), stack) < 1e-6
