import numpy as np
import pytest

from mpiseis import api
from mpiseis.survey import Sea
from mpiseis.velocity.background import Gridding, VelocityInput
from mpiseis.velocity.field import VelocityField, fit_to_picks
from tests import lines
from tests.lines import ALONE
from tests.recorder import Recorder
from tests.velocity.layers import RMS, SEA, TIME_TO_1000_M, TIMES

GEOMETRY = api.Geometry(SEA.x, SEA.x, np.ones((120, 120), bool))
EXACT = api.VelocityFunction(500.0, TIMES, RMS)


def background(picks, sea=SEA, monitor=None, **keys):
    rock = fit_to_picks(picks, sea, 2.0, monitor or Recorder())
    gridding = Gridding(
        GEOMETRY, api.TimeAxis(500, 0.004), 35.0, VelocityInput(None, picks, **keys)
    )
    return gridding.background(rock, Recorder(), ALONE).whole()


def time_to(depth, medium):
    steps = medium.grid.dz * (1 / medium.velocity[1:] + 1 / medium.velocity[:-1])
    return np.array([np.interp(depth, medium.grid.z[1:], t) for t in np.cumsum(steps, axis=0).T])


def test_exact_picks_give_the_vertical_time_and_leave_the_water_alone():
    medium = background([EXACT])
    assert time_to(1000, medium) == pytest.approx(TIME_TO_1000_M, rel=0.003)
    assert medium.velocity[medium.grid.z < 190] == pytest.approx(1500, abs=1)
    field = VelocityField.of_medium(medium, SEA.x, 2.0)
    assert field.rms(np.array([900.0]), TIMES[1:])[0] == pytest.approx(RMS[1:], rel=0.01)


def test_close_and_noisy_picks_give_a_smooth_velocity_where_differencing_does_not():
    times = np.arange(0.44, 1.8, 0.02)
    true = 1700 * np.exp(0.4 * (times - 0.4))
    rms = np.sqrt((1500**2 * 0.4 + (true**2 - 1700**2) / 0.8) / times)
    rms *= 1 + 0.004 * np.random.default_rng(0).normal(size=len(times))
    assert np.abs(np.diff(rms**2 * times) / 0.02 / true[1:] ** 2 - 1).max() > 0.5
    field = fit_to_picks([api.VelocityFunction(0, times, rms)], SEA, 2.0, Recorder()).under(SEA.x)
    found = np.interp(times, field.times, 2 * np.gradient(field.depth[0], field.times))
    assert found == pytest.approx(true, rel=0.06)


def test_the_rock_follows_the_seabed_and_changes_from_one_function_to_the_next():
    sea = Sea(1500.0, SEA.x, np.linspace(0.3, 0.5, 120))
    picks = [
        api.VelocityFunction(x, times, np.sqrt((1500**2 * top + v**2 * (times - top)) / times))
        for x, v in ((2000.0, 2400), (1000.0, 2000))
        for top, times in [(sea.under(x), np.array([0.8, 1.2, 1.6]))]
    ]
    medium = background(picks, sea)
    for x, v in (200, 2000), (1500, 2200), (2800, 2400):
        column = medium.velocity[:, medium.grid.x.searchsorted(x)]
        assert column[medium.grid.z.searchsorted(900)] == pytest.approx(v, rel=0.01)
        middle = medium.grid.z[np.argmax(1 / column < (1 / 1500 + 1 / v) / 2)]
        assert middle == pytest.approx(750 * sea.under(x), abs=8)


def test_the_grid_follows_the_band_and_the_record_unless_it_is_given():
    grid = background([EXACT]).grid
    assert grid.dz == grid.dx == 5 and grid.x0 < 0 < 2975 < grid.x[-1]
    assert time_to(grid.z[-1], background([EXACT])) == pytest.approx(0.9 * 2.0, abs=0.02)
    grid = background([EXACT], spacing_m=(4, 10), depths_m=(0, 800)).grid
    assert (grid.dz, grid.dx, grid.z[-1]) == (4, 10, 800)
    with pytest.raises(api.InputError, match=r"model\.spacing_m"):
        background([EXACT], spacing_m=0.005)
    with pytest.raises(api.InputError, match=r"model\.depths_m"):
        background([EXACT], depths_m=(3000, 4000))


@pytest.mark.parametrize(
    ("times", "speeds", "kind"),
    [([0.42, 1.0], [2400, 2500], "picks-misfit"), ([0.1, 0.3], [1500, 1500], "picks-above-seabed")],
)
def test_picks_that_do_not_suit_the_seabed_are_warned_of(times, speeds, kind):
    background(
        [api.VelocityFunction(0, np.array(times), np.array(speeds))], monitor=(m := Recorder())
    )
    assert m.kinds == {kind}


def test_an_upgoing_line_is_given_a_background_under_its_own_seabed():
    made = lines.born()
    true, grid = made.background, made.background.grid
    times, x = np.array([0.25, 0.35, 0.45]), grid.x[[grid.nx // 3, 2 * grid.nx // 3]]
    picks = map(
        api.VelocityFunction, x, [times] * 2, VelocityField.of_medium(true, x, 1).rms(x, times)
    )
    found = api.background(made.line, list(picks), comm=ALONE)
    assert time_to(300, found).mean() == pytest.approx(time_to(300, true).mean(), rel=0.01)
    with pytest.raises(api.InputError, match="Pick 0 at x = 5"):
        api.background(made.line, [api.VelocityFunction(5, [300, 800], [1500, 1700])], comm=ALONE)
