import numpy as np
import pytest

from mpiseis import api
from mpiseis.qc.verdict import check_gathers
from mpiseis.signal.traces import pass_band
from mpiseis.survey import Shot, Shots
from mpiseis.migration.kirchhoff import Rays, Recording
from mpiseis.migration.gathers import image_gathers
from tests.lines import error
from tests.preprocess import fields
from tests.migration import setups
from tests.migration.setups import GRID

WATER, BAND = api.Medium(GRID, np.full(GRID.shape, 1500.0, "f4")), (5, 30)


def test_times_and_angles_are_those_of_a_constant_gradient():
    top, gradient, x = 1600.0, 0.8, 1500.0
    velocity = top + gradient * GRID.z[:, None] + 0 * GRID.x
    grid = api.Grid(45, 100, 30.0, 34.0)
    table = Rays.through(api.Medium(GRID, velocity), grid).table(x, grid)
    seconds, slowness, sine, weight = table.transpose(1, 2, 0)
    there, squared = top + gradient * grid.z[:, None], (grid.x - x) ** 2 + grid.z[:, None] ** 2
    exact, lit = np.arccosh(1 + gradient**2 * squared / (2 * top * there)) / gradient, weight > 0.99
    assert lit.mean() > 0.4 and np.abs(seconds - exact)[lit].max() < 0.002
    assert np.abs(sine - slowness * there)[lit].max() < 0.01


@pytest.mark.parametrize(
    ("dip", "kind", "ghosted"), [(0, "pressure", False), (0, "point", True), (20, "pressure", True)]
)
def test_a_density_step_has_its_depth_and_the_same_true_amplitude_at_every_angle(
    dip, kind, ghosted
):
    dip, offsets, time = np.radians(dip), -50 - 25.0 * np.arange(48), api.TimeAxis(200, 0.008)
    top, options = 500 - 1700 * np.tan(dip), {"dip": dip, "time": time, "kind": kind}

    def shot(x):
        if ghosted:
            return fields.record(x, x + offsets[::-1], seabed=top, direct=False, **options)
        traces = fields.upgoing(x, x + offsets[::-1], seabed=top, **options)
        return Shot(x, 6.0, x + offsets[::-1], 0 * offsets, traces)

    shots = Shots(time, [shot(x) for x in np.arange(1300.0, 3300, 25)])
    fired_s = fields.FIRED_S if kind == "point" else None
    recording = Recording(fields.true_wavelet(bubbles=False), 1500.0, fired_s, ghosted)
    migration = setups.migration(shots, recording, setups.shallow_sea(), BAND, fields.PEAK_HZ)
    found = image_gathers(WATER, migration, kind == "point")

    # A step that reflects R is one of −4·R/c² in the image, of which the band is seen.
    place = np.abs(found.x - 1700).argmin()
    below = (GRID.z - top - found.x[place] * np.tan(dip))[:, None] * np.cos(dip)
    hz = np.arange(0.05, 40, 0.1)
    for angle in 9, 21, 33:
        waves = np.sin(4 * np.pi * hz / 1500 * np.cos(np.radians(angle)) * below) / (np.pi * hz)
        exact = -4 * fields.REFLECTION / 1500**2 * waves @ (0.1 * pass_band(hz, BAND))
        near, trace = np.abs(below[:, 0]) < 60, found.image[place, found.angle == angle][0]
        assert error(trace[near], exact[near]) < 0.2


@pytest.mark.parametrize("factor", [0.92, 0.96, 1.0, 1.05])
def test_the_moveout_says_by_how_much_the_rock_is_off_and_only_then_warns(factor):
    found = image_gathers(setups.layered(factor), setups.of_layers(), False)
    assert found.usual_error == pytest.approx(factor - 1, abs=0.015)
    findings = list(check_gathers(found, False))
    assert [each.kind for each in findings] == ([] if factor == 1 else ["velocity-off"])
    said = " ".join(map(str, findings))
    assert ("too slow" in said, "too fast" in said) == (factor < 1, factor > 1)
