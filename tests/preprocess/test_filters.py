import numpy as np
import pytest

from mpiseis.preprocess.filters import resampled_axis
from mpiseis.signal.sinc import resampler
from mpiseis.signal.traces import band_pass, to_line_source
from mpiseis.survey import TimeAxis
from tests.preprocess.fields import FIRED_S, TIME, decibels, field

FINE = TimeAxis(1000, 0.002, 0.1)


def burst(time, hz):
    return np.exp(-(((time.times - 1.1) / 0.25) ** 2)) * np.cos(2 * np.pi * hz * time.times)


def test_a_point_source_becomes_a_line_source_in_amplitude_and_phase():
    source, x = [(0, 600, 1)], np.array([0.0, 400.0])
    corrected = to_line_source(field(source, x, 0, kind="point"), TIME, 1500, FIRED_S)
    assert decibels(corrected, field(source, x, 0)) > 30


def test_the_band_passes_unchanged_and_the_rest_is_stopped():
    mixed = burst(FINE, 2) + burst(FINE, 25) + burst(FINE, 70)
    assert decibels(band_pass(mixed, FINE, (12, 40)), burst(FINE, 25)) > 60


@pytest.mark.parametrize("interval", [0.001, 0.003, 0.008])
def test_resampling_keeps_the_signal_and_its_clock_without_aliasing(interval):
    new = resampled_axis(FINE, interval)
    above_nyquist = burst(FINE, 220) * (new.nyquist < 220)
    assert decibels(resampler(FINE, new) @ (burst(FINE, 30) + above_nyquist), burst(new, 30)) > 55
    assert 0 <= FINE.times[-1] - new.times[-1] + 1e-9 < interval
