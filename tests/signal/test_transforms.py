import numpy as np
import pytest
from curvelets.numpy import UDCT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import hilbert

from mpiseis.common import Store
from mpiseis.signal.fourier import BandTransform, padded_length
from mpiseis.signal.sinc import Transfer
from mpiseis.signal.sparsifying import Curvelets, analysis_matrix
from mpiseis.signal.traces import analytic
from mpiseis.survey import Grid, TimeAxis
from tests.lines import ALONE, assert_adjoint, error, gaussian


@pytest.mark.parametrize("shape", [(261, 581), (9, 40), (100, 33)])
def test_curvelets_are_a_tight_frame_on_any_shape(shape):
    curvelets, planes = Curvelets(shape), gaussian(0, (1, *shape))
    coefficients = curvelets.analyse(planes)
    assert error(curvelets.synthesise(coefficients), planes) < 1e-4
    other = gaussian(1, coefficients.shape, "c8")
    assert_adjoint(planes, coefficients, other, curvelets.synthesise(other))


@pytest.mark.parametrize(("shape", "scales"), [((32, 48), 3), ((128, 160), 4), ((192, 256), 5)])
def test_curvelets_are_those_of_the_curvelets_package(shape, scales):
    """Checkpoints hold these coefficients, so their order and scale are part of the format."""
    udct, planes = UDCT(shape, num_scales=scales, wedges_per_direction=3), gaussian(0, (7, *shape))
    expected = np.array([udct.vect(udct.forward(plane.astype(float))) for plane in planes])
    assert error(Curvelets(shape).analyse(planes), expected) < 1e-6


def test_battle_lemarie_wavelets_are_orthonormal():
    matrix = analysis_matrix(100)
    assert np.abs(matrix.T @ matrix - np.eye(100)).max() < 1e-6


def test_battle_lemarie_wavelets_do_not_see_cubics_but_do_see_quartics():
    t, finest = np.arange(-256, 256.0), analysis_matrix(512)[384].astype(float)
    moments = [abs(finest @ (t**power * (np.abs(t) < 45))) for power in range(5)]
    assert max(moments[:4]) < 0.05 * moments[4]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 40), st.integers(8, 300))
def test_the_band_transform_is_numpys_fft(shots, receivers, samples):
    fourier = BandTransform((shots, receivers), TimeAxis(samples, 0.004), (5, 90), ALONE, Store())
    traces, length = gaussian(samples, (shots, receivers, samples)), padded_length(samples)
    spectra, band = np.fft.rfft(traces, length), np.isin(np.fft.rfftfreq(length, 0.004), fourier.hz)
    found = fourier.to_frequency(traces)
    assert length >= 2 * samples
    assert error(found, spectra[..., band].transpose(2, 0, 1)) < 1e-5
    assert error(fourier.to_time(found), np.fft.irfft(spectra * band)[..., :samples]) < 1e-5


def test_a_transfer_keeps_what_the_new_grid_can_hold_and_drops_the_rest():
    fine, coarse = Grid(300, 200, 2.0, 3.0), Grid(90, 90, 7.0, 7.0, -10.0)

    def packet(grid, wavelength):
        z, x = grid.z[:, None] - 300, grid.x - 300
        return np.cos(2 * np.pi * z / wavelength) * np.exp(-(z**2 + x**2) / 100**2)

    transfer = Transfer(fine, coarse)
    assert error(transfer.forward(packet(fine, 18) + packet(fine, 10)), packet(coarse, 18)) < 0.01
    x, y = gaussian(0, fine.shape), gaussian(1, coarse.shape)
    assert_adjoint(x, transfer.forward(x), y, transfer.adjoint(y))


def test_the_oversampled_analytic_signal_passes_through_scipys():
    traces = gaussian(0, (3, 101), "f8")
    traces -= traces.mean(axis=1, keepdims=True)
    assert error(2 * 4 * analytic(traces, 101, 4)[:, ::4], hilbert(traces)) < 1e-12
