import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common import InputError
from tests.formats.files import (
    CUBE,
    STATIONS,
    assert_clean,
    clean,
    doubts,
    on_map,
    read,
    taken,
    write,
)
from tests.recorder import Recorder

CENTIMETRE = 0.011  # the precision of the test files' headers


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    azimuth=st.floats(0, 360, allow_subnormal=False).filter(lambda a: abs(a % 180 - 90) > 1),
    seed=st.integers(0, 99),
)
def test_map_coordinates_run_from_the_first_station_as_shot_numbers_do(
    tmp_path_factory, azimuth, seed
):
    columns, traces = clean()
    rows = np.random.default_rng(seed).permutation(36)
    path = tmp_path_factory.getbasetemp() / "map"
    assert_clean(read(write(path, *taken(on_map(columns, azimuth), traces, rows))), 0, CENTIMETRE)


@pytest.mark.parametrize("azimuth", [0, 33, 90, 200, 270])
@pytest.mark.parametrize("key", ["first_x_m", "origin_xy_m"])
def test_the_job_places_a_map_line_in_the_model(tmp_path, azimuth, key):
    columns, traces = clean(STATIONS + 500)
    path = write(tmp_path / "a", on_map(columns, azimuth), traces)
    value = 500 if key == "first_x_m" else (452_000, 6_210_000)
    assert_clean(read(path, **{key: value}), 500, CENTIMETRE)


@pytest.mark.parametrize("azimuth", [0, 33, 180, 200])
def test_local_coordinates_turned_about_their_origin_keep_their_distance_from_it(tmp_path, azimuth):
    columns, traces = clean(STATIONS + 500)
    assert_clean(
        read(write(tmp_path / "a", on_map(columns, azimuth, 0, 0), traces)), 500, CENTIMETRE
    )


def test_a_line_along_x_keeps_its_x_even_if_shot_backwards(tmp_path):
    columns, traces = clean(STATIONS + 500)
    columns |= {9: 7 - columns[9], 77: np.full(36, 9000), 85: np.full(36, 9000)}
    assert_clean(read(write(tmp_path / "a", *taken(columns, traces, np.arange(36)[::-1]))), 500)


def test_the_azimuth_reverses_a_line_and_what_is_inferred_is_said(tmp_path):
    columns, traces = clean()
    path, monitor = write(tmp_path / "a", on_map(columns, 30), traces), Recorder()
    np.testing.assert_array_equal(read(path, monitor, azimuth_deg=200).traces, CUBE[::-1, ::-1])
    assert "azimuth 210.0°" in " ".join(monitor.notes)
    with pytest.raises(InputError, match="30 or 210"):
        read(path, azimuth_deg=120)


def test_a_feathered_streamer_is_projected_with_a_warning(tmp_path):
    (columns, traces), monitor = clean(), Recorder()
    columns[85] = 0.1 * (columns[81] - columns[73])
    assert_clean(read(write(tmp_path / "a", columns, traces), monitor))
    assert doubts(monitor) == {"crooked-line"}


def test_map_coordinates_in_whole_metres_give_regular_stations(tmp_path):
    columns, traces = clean()
    columns = on_map(columns, 57)
    columns |= {byte: columns[byte] / 100 for byte in (73, 77, 81, 85)} | {71: 0}
    geometry = read(write(tmp_path / "a", columns, traces)).geometry
    np.testing.assert_allclose(np.diff(geometry.receiver_x), 12.5, atol=0.2)
    assert np.ptp(np.diff(geometry.receiver_x)) < 1e-5
    np.testing.assert_array_equal(geometry.source_x, geometry.receiver_x)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({73: 0, 81: 0}, "no positions .* and no offsets"),
        ({81: 0}, "all receiver positions are zero"),
        ({73: 0}, "all source positions are zero"),
        ({85: 5000 * (np.arange(36) % 3)}, "3D survey"),
        ({81: 10**5 * (np.arange(36) % 3), 85: 5000 * (np.arange(36) % 2)}, "side by side"),
        ({89: 2}, "longitudes"),
        ({29: 2}, "no live traces"),
        ({73: 100 * np.arange(36), 81: 100 * np.arange(36)}, "stacked section"),
    ],
)
def test_what_is_not_a_2d_shot_line_is_refused_with_the_cause(tmp_path, change, cause):
    columns, traces = clean()
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "a", columns | change, traces))
