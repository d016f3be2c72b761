from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.common import SILENT, InputError
from mpiseis.pipeline import to_primaries
from mpiseis.preprocess import lattice
from mpiseis.preprocess.cable import to_cable
from mpiseis.preprocess.surface import to_surface
from mpiseis.survey import Shot
from tests.formats.files import read, shots_in
from tests.formats.shared import shared
from tests.lines import gaussian
from tests.preprocess.fields import (
    TIME,
    chain_of,
    decibels,
    field,
    mirrors,
    record,
    upgoing,
    with_ghosts,
)
from tests.recorder import Recorder

X = 15.0 * np.arange(-30, 31)
DIP = 0.15


def prepare(shots, comm=MPI.COMM_SELF, monitor=None, **keys):
    return chain_of(shots, comm, monitor or SILENT, **keys)[to_primaries.make_upgoing]


def score(line, where=True, **options):
    """Decibels against the exact upgoing field, unnormalised, over live traces."""
    x, live = line.geometry.receiver_x, line.geometry.recorded & where
    rows = np.flatnonzero(live.any(axis=1))
    truth = np.vstack([upgoing(x[row], x[live[row]], time=line.time, **options) for row in rows])
    return decibels(line.cube()[live], truth)


@cache
def streamer():
    return [record(x, x + 15.0 * np.arange(4, 24), dip=DIP) for x in 15.0 * np.arange(30)]


@cache
def chain_of_streamer():
    return chain_of(streamer())


@pytest.mark.parametrize(
    "depth", [7.0, 25.0, np.linspace(8, 20, len(X))], ids=["shallow", "notch", "slanted"]
)
def test_the_output_is_the_upgoing_field_at_the_surface(depth):
    assert score(prepare([record(0, X, z=depth)]).line) > 20


def test_irregular_receivers_and_narrow_gaps_are_interpolated_and_wide_gaps_stay_dead():
    x = np.delete(X + np.random.default_rng(0).uniform(-3, 3, len(X)), [10, *range(40, 46)])
    line = prepare([record(0, x)], spacing_m=15).line
    np.testing.assert_array_equal(line.geometry.receiver_x, X)
    assert np.flatnonzero(~line.geometry.recorded[30]).tolist() == list(range(40, 46))
    assert score(line) > 20


def test_damping_found_from_the_noise_beats_little_damping():
    shot = record(0, X, direct=False)
    noise = 0.3 * shot.traces.std() * np.random.default_rng(0).standard_normal(shot.traces.shape)
    shots = [replace(shot, traces=(shot.traces + noise).astype(np.float32))]
    keys = {"remove_direct": False, "point_source": False, "directivity": False}
    found, little = (score(prepare(shots, damping=d, **keys).line) for d in (None, 0.01))
    assert found > max(12, little + 6)


@pytest.mark.parametrize("directivity", [True, False])
def test_a_directivity_from_a_fit_that_is_not_trusted_is_a_doubt(directivity):
    shot = replace(record(0, X[34:]), traces=gaussian(0, (len(X) - 34, TIME.samples)))
    prepared = prepare([shot], monitor=(said := Recorder()), directivity=directivity)
    assert not prepared.fit.trusted and ("directivity" in said.kinds) == directivity


def test_vertical_velocity_of_any_unit_and_polarity_fills_the_ghost_notch():
    sources, true = with_ghosts(mirrors(range(6), 200)), field(mirrors(range(1, 6), 200), X, 0.0)
    shot = Shot(0, 6.0, X, 45 + 0 * X, field(sources, X, 45.0))
    both = replace(shot, vertical=-1e3 * field(sources, X, 45.0, kind="vertical"))
    with_it, without = (decibels(prepare([s]).line.cube()[30], true) for s in (both, shot))
    assert with_it > max(25, without + 3)


def test_pressure_given_as_vertical_velocity_is_refused():
    shot = record(0, X)
    with pytest.raises(InputError, match="correlates"):
        prepare([replace(shot, vertical=shot.traces)])


def test_a_point_source_is_corrected_filtered_and_resampled():
    shots = [record(0, X, kind="point", seabed=300)]
    prepared = prepare(shots, point_source=True, band_hz=(2, 45), interval_s=0.004)
    assert score(prepared.line, seabed=300) > 20
    assert [picture.gather.shape[1] for picture in prepared.pictures] == [128] * 4 + [255] * 2


def test_reciprocity_splits_an_end_on_spread_over_a_dipping_seabed():
    line = chain_of_streamer()[to_primaries.take_line].without_fill()
    live, offsets = line.geometry.recorded, line.geometry.offsets
    inner = live[1:-1, 1:-1]  # the end stations would have a lone trace, which is left out
    np.testing.assert_array_equal(inner, inner.T)
    assert (np.abs(offsets[live]).min(), np.abs(offsets[live]).max()) == (60, 345)
    assert not line.cube()[~live].any()
    assert score(line, offsets < 0, dip=DIP) > 18


def test_the_near_gap_is_filled_and_the_line_says_how_far():
    line = chain_of_streamer()[to_primaries.take_line]
    x = line.geometry.source_x[:, None]
    gap = (np.abs(line.geometry.offsets) < 60) & (x > 120) & (x < 400)  # clear of the line's ends
    assert 45 < line.limits.filled_m < 60 and line.geometry.recorded[gap].all()
    assert score(line, gap, dip=DIP) > 28


def test_shots_between_stations_are_interpolated_at_constant_offset():
    shots = [record(x, x + X, dip=DIP) for x in 22.5 * np.arange(5)]
    line = prepare(shots, reciprocity=False, directivity=False).line
    x = line.geometry.source_x
    np.testing.assert_allclose(x[line.geometry.recorded.any(axis=1)], 15.0 * np.arange(7))
    assert score(line, (x % 45 != 0)[:, None], dip=DIP) > 20


def test_shots_with_one_trace_or_none_pass_through_every_step():
    shots = [record(0, X), record(15, X[:0]), record(30, X[40:41])]
    line = prepare(shots, point_source=True, band_hz=(2, 30), interval_s=0.012).line
    assert line.geometry.recorded[30].all()
    assert np.isfinite(line.traces).all()


def test_a_direct_wave_shows_that_data_without_depths_have_a_ghost():
    shot, monitor = replace(record(0, X), receiver_depth=0 * X), Recorder()
    line = prepare([shot], monitor=monitor).line
    assert "found-depth" in monitor.kinds and line.traces.max() < shot.traces.max() / 10


def test_data_without_depths_pass_unchanged_with_a_warning_unless_deghosting_is_demanded():
    shot, monitor = replace(record(0, X, direct=False), receiver_depth=0 * X), Recorder()
    np.testing.assert_array_equal(prepare([shot], monitor=monitor).line.traces[30], shot.traces)
    assert "no-receiver-depth" in monitor.kinds
    with pytest.raises(InputError, match=r"prepare\.receiver_depth_m"):
        prepare([shot], deghost=True)
    whole = replace(shot, traces=record(0, X).traces)
    assert score(prepare([whole], receiver_depth_m=9).line) > 20


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"band_hz": (3, 70)}, "Nyquist frequency of 62.5"),
        ({"band_hz": (3, 40), "interval_s": 0.016}, "Nyquist frequency of 31.25"),
        ({"spacing_m": 0.01}, "stations"),
    ],
)
def test_impossible_settings_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        prepare([record(0, X)], **keys)


@pytest.mark.parametrize(
    ("keys", "options"),
    [({}, {}), ({"point_source": True, "interval_s": 0.01}, {"kind": "point"})],
    ids=["line source", "point source, resampled"],
)
@pytest.mark.slow
def test_the_exact_upgoing_field_goes_back_to_the_traces_that_the_cable_recorded(keys, options):
    earth, rng = {"seabed": 300, "dip": DIP}, np.random.default_rng(0)
    places = [(x, x + 15.0 * np.arange(4, 24) + rng.uniform(-3, 3)) for x in 22.5 * np.arange(12)]
    depths = np.linspace(8, 14, 20)
    shots = [record(*p, z=depths, **earth, **options) for p in places]
    chain = chain_of(shots, spacing_m=15, **keys)
    layout, prepared = chain[to_primaries.lay_out], chain[to_primaries.make_upgoing]
    line, x = prepared.line, prepared.line.geometry.receiver_x
    exact = [
        upgoing(x[s], x[row], time=line.time, **earth)
        for s, row in enumerate(line.spread.receivers)
    ]
    found = to_cable(replace(line, traces=np.array(exact)), (0, 42), layout, prepared.fit)
    for shot, place in zip(found.own[1:-1], places[1:-1], strict=True):
        true = record(*place, z=depths, direct=False, **earth, **options).traces
        assert decibels(shot.traces, true) > 22


@pytest.mark.mpi
@pytest.mark.parametrize(
    "shots", [slice(0, 14, 2), slice(1)], ids=["streamer", "fewer-shots-than-ranks"]
)
def test_ranks_give_the_serial_result(shots):
    serial, parallel = (
        prepare(streamer()[shots], comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    expected = serial.line.traces
    np.testing.assert_array_equal(parallel.line.geometry.recorded, serial.line.geometry.recorded)
    np.testing.assert_allclose(
        parallel.line.traces, expected[parallel.line.shots], atol=1e-4 * expected.max()
    )
    assert len(parallel.pictures) == len(serial.pictures)


@pytest.mark.slow
def test_defaults_recover_the_upgoing_field_of_an_independent_simulation():
    folder, comm = shared("marmousi-line"), MPI.COMM_SELF
    shots = shots_in(folder / "recorded.sgy")
    truth = read(folder / "upgoing.sgy", comm=comm)
    line = api.prepare(shots, comm=comm)
    assert decibels(line.traces, truth.traces) > 31


def test_filled_gathers_come_out_alike_on_the_lattice_and_alone(monkeypatch):
    chain = chain_of_streamer()
    together = chain[to_primaries.make_upgoing]
    monkeypatch.setattr(lattice, "ALONE_WORK", 0)
    alone = to_surface(chain[to_primaries.lay_out], together.fit, SILENT)
    assert 30 < decibels(alone.line.traces, together.line.traces) < 100


def test_reflections_on_a_short_spread_are_not_taken_for_a_direct_wave():
    x = 20.0 * np.arange(16)
    sources = [[(each, 200, 1.0), (each, 400, -0.3)] for each in x]
    shots = [Shot(s[0][0], 0.0, x, 0 * x, field(s, x, 0.0)) for s in sources]
    np.testing.assert_array_equal(prepare(shots).line.traces[8], shots[8].traces)
