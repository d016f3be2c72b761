from dataclasses import replace

import numpy as np
import pytest

from mpiseis import api
from mpiseis.migration.gathers import image_gathers
from mpiseis.migration.kirchhoff import Rays
from mpiseis.qc.verdict import AGREEING, UNRELATED, check_gathers
from mpiseis.signal.traces import pass_band
from tests.lines import ALONE, error, gaussian
from tests.media import split
from tests.migration import setups
from tests.migration.setups import GRID
from tests.preprocess import fields

WATER, BAND = api.Medium(GRID, np.full(GRID.shape, 1500.0, "f4")), (5, 30)
OFFSETS, SOURCE_X = -50 - 25.0 * np.arange(48), np.arange(1300.0, 3300, 25)
TIME = api.TimeAxis(200, 0.008)


def test_times_and_angles_are_those_of_a_constant_gradient():
    top, gradient, x = 1600.0, 0.8, 1500.0
    velocity = top + gradient * GRID.z[:, None] + 0 * GRID.x
    grid = api.Grid(45, 100, 30.0, 34.0)
    table = Rays.through(split(api.Medium(GRID, velocity)), grid, np.array([x]), ALONE).table(
        x, grid
    )
    seconds, slowness, sine, weight = table.transpose(1, 2, 0)
    there, squared = top + gradient * grid.z[:, None], (grid.x - x) ** 2 + grid.z[:, None] ** 2
    exact, lit = np.arccosh(1 + gradient**2 * squared / (2 * top * there)) / gradient, weight > 0.99
    assert lit.mean() > 0.4 and np.abs(seconds - exact)[lit].max() < 0.002
    assert np.abs(sine - slowness * there)[lit].max() < 0.01


def of_plane(dip=0.0, offsets=OFFSETS, medium=WATER, spoil=lambda traces: traces):
    """The gathers of a density step that lies 500 m under x = 1700 m."""
    plane = {"seabed": 500 - 1700 * np.tan(dip), "dip": dip, "time": TIME}
    traces = spoil(np.array([fields.upgoing(x, x + offsets, **plane) for x in SOURCE_X]))
    data = setups.separated(traces, SOURCE_X, offsets, TIME, fields.true_wavelet(bubbles=False))
    migration = setups.migration(data, medium, setups.shallow_sea(), BAND, fields.PEAK_HZ)
    return image_gathers(split(medium), migration, point_source=False)


def exact_step(below, angle):
    """A step that reflects R is one of −4·R/c² in the image, of which the band is seen."""
    hz = np.arange(0.05, 40, 0.1)
    waves = np.sin(4 * np.pi * hz / 1500 * np.cos(np.radians(angle)) * below[:, None])
    return -4 * fields.REFLECTION / 1500**2 * (waves / (np.pi * hz)) @ (0.1 * pass_band(hz, BAND))


def step_error(found, dip=0.0):
    """The worst of three angles."""
    place = np.abs(found.x - 1700).argmin()
    below = (GRID.z - 500 - (found.x[place] - 1700) * np.tan(dip)) * np.cos(dip)
    near = np.abs(below) < 60
    return max(
        error(found.image[place, found.angle == angle][0, near], exact_step(below[near], angle))
        for angle in (9, 21, 33)
    )


@pytest.mark.parametrize("dip", [0, 20])
def test_a_density_step_has_its_depth_and_the_same_true_amplitude_at_every_angle(dip):
    assert step_error(of_plane(np.radians(dip)), np.radians(dip)) < 0.2


def test_what_a_constant_q_has_taken_and_delayed_is_restored():
    q, hz = 40, np.fft.rfftfreq(4 * TIME.samples, TIME.interval).clip(min=0.1)
    in_rock = np.hypot(1000, OFFSETS)[:, None] / 1500 * (500 - 50) / 500
    loss = np.exp(-hz * in_rock / q * (np.pi - 2j * np.log(hz / fields.PEAK_HZ)))

    def absorbed(traces):
        return np.fft.irfft(np.fft.rfft(traces, 4 * TIME.samples) * loss)[..., : TIME.samples]

    assert step_error(of_plane(medium=replace(WATER, q=q), spoil=absorbed)) < 0.2
    assert step_error(of_plane(spoil=absorbed)) > 0.4


def test_an_angle_stack_counts_only_the_angles_that_were_recorded():
    """Offsets of 200 to 500 m meet the step at 11 to 27°."""
    found = of_plane(offsets=OFFSETS[6:19])
    near, middle, far = found.stacks[:, np.abs(GRID.z - 500) < 20, 200].max(axis=1)
    assert near == pytest.approx(middle, rel=0.15) and abs(far) < 0.01 * middle


def test_the_gradient_is_that_of_a_reflection_that_fades_with_angle():
    sines = OFFSETS**2 / (OFFSETS**2 + 1000**2)
    level, fading = (of_plane(spoil=lambda a, b=b: a * (1 + b * sines[:, None])) for b in (0, -1))
    at_step = 50, 200
    assert fading.intercept[at_step] == pytest.approx(level.intercept[at_step], rel=0.05)
    change = fading.gradient[at_step] - level.gradient[at_step]
    assert change == pytest.approx(-level.intercept[at_step], rel=0.2)


def test_near_and_far_angles_agree_at_a_reflector_and_not_in_noise():
    found = of_plane(spoil=lambda a: a + 0.2 * np.abs(a).max() * gaussian(0, a.shape))
    window = found.windows[0].searchsorted(500) - 1
    assert found.agreement[window] > AGREEING and abs(found.agreement[-1]) < UNRELATED


@pytest.mark.parametrize("factor", [0.92, 0.96, 1.0, 1.05])
def test_the_moveout_says_by_how_much_the_rock_is_off_and_only_then_warns(factor):
    found = image_gathers(split(setups.layered(factor)), setups.of_layers(), False)
    assert found.usual_error == pytest.approx(factor - 1, abs=0.015)
    findings = list(check_gathers(found, False))
    assert [each.kind for each in findings] == ([] if factor == 1 else ["velocity-off"])
    said = " ".join(map(str, findings))
    assert ("too slow" in said, "too fast" in said) == (factor < 1, factor > 1)
