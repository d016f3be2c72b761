import numpy as np
import pytest

from mpiseis.signal import DataSummary, Spectrum
from mpiseis.signal.seabed import (
    FirstBreaks,
    delay_from_moveout,
    pick_first_breaks,
    picked_sea,
    water_depth,
)
from mpiseis.survey import Geometry
from mpiseis.velocity.background import VelocityInput
from tests import lines


@pytest.mark.parametrize("nearest", [0, 100])
def test_moveout_tells_the_seabed_time_from_the_wavelets_delay(born, nearest):
    line = lines.with_near_gap(born.line, nearest)
    picks = pick_first_breaks(line, lines.ALONE)
    delay = delay_from_moveout(picks, line.geometry, line.time.interval)
    true = np.interp(line.geometry.receiver_x, born.true.grid.x, water_depth(born.true)) / 750
    assert delay == pytest.approx(0.12, abs=0.02)
    assert np.median(np.abs(picked_sea(picks, delay, line.geometry).seabed - true)) < 0.02


def test_noise_inside_the_band_is_measured(born):
    noisy = lines.born(noise_db=10).line
    added = np.fft.rfft(noisy.traces - born.line.traces) * noisy.time.interval
    spectrum = Spectrum.of(noisy, lines.ALONE)
    inside = (spectrum.hz > 5) & (spectrum.hz < 22)
    assert np.allclose(
        spectrum.noise[inside], np.sqrt(np.mean(np.abs(added[..., inside]) ** 2)), rtol=0.35
    )
    assert spectrum.band()[1] < Spectrum.of(born.line, lines.ALONE).band()[1]


def test_head_waves_at_the_end_of_a_line_do_not_move_the_seabed():
    x = 12.5 * np.arange(200)
    offset = np.maximum(75 + 12.5 * np.arange(4), 700 - x[:, None])  # the first shots lack the near
    time = np.where(offset < 400, np.hypot(0.16, offset / 1500), 0.098 + offset / 1900)
    picks = FirstBreaks(time.ravel(), offset.ravel(), (x[:, None] + offset / 2).ravel(), 1500)
    sea = VelocityInput().sea(DataSummary(None, 1500, 0, None, picks), 0, Geometry.fixed_spread(x))
    assert np.allclose(sea.seabed, 0.16, atol=1e-3)
