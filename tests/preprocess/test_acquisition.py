import numpy as np
import pytest

from mpiseis import api
from mpiseis.preprocess.depths import notch_mismatch
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.source.fit import FitConstraints, fit_near_traces
from mpiseis.survey import TimeAxis
from tests.lines import ALONE
from tests.preprocess.fields import TIME, field, mirrors, record, with_ghosts
from tests.recorder import Recorder

CABLE = 100 + 12.5 * np.arange(40)


@pytest.mark.parametrize("kind", ["pressure", "point"])
@pytest.mark.parametrize("cable", [CABLE, 262 + 25.0 * np.arange(32)], ids=["near", "far, sparse"])
def test_the_waters_velocity_and_the_kind_of_source_are_found(kind, cable):
    shots = api.Shots(TIME, [record(0, cable, seabed=360, velocity=1478.0, kind=kind)])
    fit = fit_near_traces(shots, near_spectrum(shots, ALONE), FitConstraints(), ALONE)
    assert fit.acquisition.velocity == pytest.approx(1478, abs=4)
    assert fit.fades_as_point == (kind == "point")


@pytest.mark.parametrize(
    ("shot", "stated", "keys", "warning"),
    [
        ({}, 1500, {}, None),
        ({}, 1460, {}, "but the headers say 1460 m/s"),
        ({}, None, {"water_velocity_m_s": 1540}, "but the job says 1540 m/s"),
        ({"velocity": 1420.0}, None, {}, "but sea water has about 1500 m/s"),
        ({"direct": False}, 1480, {}, "show no direct wave"),
        ({}, None, {"point_source": True}, "spreading of a line source"),
    ],
)
@pytest.mark.slow
def test_what_the_direct_wave_contradicts_or_cannot_tell_is_warned_of(shot, stated, keys, warning):
    multiples = field(
        with_ghosts(mirrors(range(2, 6), 200)), CABLE, 9.0, TIME, shot.get("velocity", 1500)
    )
    given = record(0, CABLE, **shot)
    given.traces[...] += multiples
    shots, monitor = api.Shots(TIME, [given], water_velocity=stated), Recorder()
    api.prepare(shots, api.PrepareSettings(**keys), comm=ALONE, monitor=monitor)
    assert warning in " ".join(monitor.warnings) if warning else not monitor.warnings


@pytest.mark.parametrize(
    ("true", "stated", "mismatch"),
    [(15, 15, None), (15, 9, "notch at 50 Hz"), (5, 15, "lacks the notch at 50 Hz"), (5, 5, None)],
)
def test_the_cables_depth_is_checked_by_its_ghosts_notch(true, stated, mismatch):
    time = TimeAxis(500, 0.004)
    hz = np.fft.rfftfreq(time.samples, time.interval)
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((8, time.samples)))
    ghosts = np.sin(2 * np.pi * hz * true / 1500) * np.sin(2 * np.pi * hz * 4 / 1500)
    traces = np.fft.irfft(white * ghosts * np.exp(-((hz / 80) ** 4)))
    shot = api.Shot(0, 4, CABLE[:8], np.full(8, stated), traces)
    found = notch_mismatch([shot], time, 1500)
    assert mismatch in found if mismatch else found is None
