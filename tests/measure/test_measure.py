import numpy as np
import pytest

from mpiseis.measure.seabed import delay_from_moveout, pick_first_arrivals, seabed_times
from mpiseis.measure.spectrum import Spectrum
from mpiseis.measure.water import water_depth
from tests import lines


@pytest.mark.parametrize("nearest", [0, 100])
def test_moveout_tells_the_seabed_time_from_the_wavelets_delay(born, nearest):
    line = lines.with_near_gap(born.line, nearest)
    picks = pick_first_arrivals(line, lines.ALONE)
    delay = delay_from_moveout(picks, line.geometry, line.time.interval)
    true = np.interp(line.geometry.receiver_x, born.true.grid.x, water_depth(born.true)) / 750
    assert delay == pytest.approx(0.12, abs=0.02)
    assert np.median(np.abs(seabed_times(picks, delay, line.geometry) - true)) < 0.02


def test_noise_inside_the_band_is_measured(born):
    noisy = lines.born(noise_db=10).line
    added = np.fft.rfft(noisy.traces - born.line.traces) * noisy.time.interval
    spectrum = Spectrum.of(noisy, lines.ALONE)
    inside = (spectrum.hz > 5) & (spectrum.hz < 22)
    assert np.allclose(
        spectrum.noise[inside], np.sqrt(np.mean(np.abs(added[..., inside]) ** 2)), rtol=0.35
    )
    assert spectrum.band()[1] < Spectrum.of(born.line, lines.ALONE).band()[1]
