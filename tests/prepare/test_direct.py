from dataclasses import replace

import numpy as np
import pytest
from mpiseis.prepare.acquisition import water_velocity

from mpiseis.prepare.direct import DirectWave, fit_direct, subtract_direct
from mpiseis.survey import TimeAxis
from tests.prepare.fields import FIRED_S, PEAK_HZ, TIME, decibels, record

X = 12.5 * np.arange(48)


@pytest.mark.parametrize(
    ("near", "seabed", "least"), [(0, 200, 35), (100, 200, 35), (0, 60, 18), (100, 100, 18)]
)
def test_the_direct_wave_goes_and_the_reflection_that_it_overlaps_stays(near, seabed, least):
    shot, reflection = (record(0, near + X, seabed=seabed, direct=d) for d in (True, False))
    wave = fit_direct(DirectWave(TIME, 1 / PEAK_HZ), [shot], None)
    assert decibels(subtract_direct(wave, shot), reflection.traces) > least


def test_the_velocity_and_the_firing_time_are_found_despite_a_recording_delay():
    time = TimeAxis(128, 0.008, 0.048)
    shot = record(0, 100 + X, velocity=1470, time=time)
    blank = DirectWave(time, 1 / PEAK_HZ)
    wave = fit_direct(replace(blank, velocity=water_velocity(blank, [shot])), [shot], None)
    assert wave.velocity == pytest.approx(1470, abs=3)
    assert wave.peak_s == pytest.approx(FIRED_S, abs=time.interval)


def test_a_point_source_and_a_stronger_shot_are_matched():
    shot, reflection = (record(0, 50 + X, direct=d, kind="point") for d in (True, False))
    wave = fit_direct(DirectWave(TIME, 1 / PEAK_HZ, point_source=True), [shot], None)
    louder = replace(shot, traces=1.2 * shot.traces)
    assert decibels(subtract_direct(wave, louder), 1.2 * reflection.traces) > 35


def test_noise_alone_shows_no_direct_wave():
    noise = np.random.default_rng(0).standard_normal((len(X), TIME.samples))
    shot = replace(record(0, X), traces=noise)
    assert fit_direct(DirectWave(TIME, 1 / PEAK_HZ), [shot], None) is None
