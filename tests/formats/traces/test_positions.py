import numpy as np
import pytest

from tests.formats.files import (
    CUBE,
    STATIONS,
    assert_clean,
    clean,
    doubts,
    on_map,
    read,
    shots_in,
    write,
)
from tests.recorder import Recorder


def with_offsets(first=500.0):
    columns, traces = clean(first + STATIONS)
    extra = {37: (columns[81] - columns[73]) / 100, 181: (columns[81] + columns[73]) / 2}
    return columns | extra, traces


@pytest.mark.parametrize("blank", [(81, 181), (81,), (73, 81), (73, 181)], ids=str)
def test_positions_follow_from_any_one_of_them_and_the_rounded_offset(tmp_path, blank):
    columns, traces = with_offsets()
    line = read(
        write(tmp_path / "a", columns | dict.fromkeys(blank, 0), traces), heard := Recorder()
    )
    assert_clean(line, first=500, tolerance=0.5)
    assert np.ptp(np.diff(line.geometry.receiver_x)) < 1e-6
    assert "rebuilt-positions" in heard.kinds and not heard.warnings


@pytest.mark.parametrize("azimuth", [20, 200, 300])
def test_on_a_map_offsets_are_laid_the_way_that_the_line_was_shot(tmp_path, azimuth):
    columns, traces = with_offsets()
    columns = on_map(columns, azimuth) | {81: 0, 85: 0, 181: 0}
    assert_clean(read(write(tmp_path / "a", columns, traces)), tolerance=0.5)


BEHIND = np.tile(100 + 12.5 * np.arange(6), 6)


def trailing(*blank):
    """A cable behind a ship that sails towards greater x, with unsigned offsets."""
    columns, traces = with_offsets()
    columns |= {37: BEHIND, 81: columns[73] - 100 * BEHIND, 181: columns[73] - 50 * BEHIND}
    return columns | dict.fromkeys(blank, 0), traces


@pytest.mark.parametrize("keys", [{}, {"reverse_offsets": True}], ids=str)
@pytest.mark.parametrize("blank", [(81, 181), (81,), (73, 81), (73, 181)], ids=str)
def test_a_cable_with_unsigned_offsets_trails_its_source(tmp_path, blank, keys):
    path = write(tmp_path / "a", *trailing(*blank))
    shots = shots_in(path, **keys).own
    np.testing.assert_allclose([shot.source_x for shot in shots], 500 + STATIONS, atol=0.5)
    np.testing.assert_allclose(shots[0].offsets, -BEHIND[5::-1], atol=0.5)
    read(path, heard := Recorder(), **keys)
    assert not heard.warnings


def test_the_job_can_keep_a_cable_ahead_of_its_source(tmp_path):
    shots = shots_in(write(tmp_path / "a", *trailing(81, 181)), reverse_offsets=False)
    np.testing.assert_allclose(shots.own[0].offsets, BEHIND[:6], atol=0.5)


@pytest.mark.parametrize("evidence", ["signs", "midpoints"])
def test_a_cable_that_the_headers_do_put_ahead_stays_there_with_a_doubt(tmp_path, evidence):
    columns, traces = trailing(81, 181)
    if evidence == "signs":
        columns, expected = columns | {9: 7 - columns[9], 37: -BEHIND}, -BEHIND[5::-1]
    else:
        columns, expected = columns | {73: 0, 181: columns[73] + 50 * BEHIND}, BEHIND[:6]
    read(path := write(tmp_path / "a", columns, traces), heard := Recorder())
    assert doubts(heard) == {"cable-side"}
    np.testing.assert_allclose(shots_in(path).own[0].offsets, expected, atol=0.5)


def test_another_number_in_the_midpoints_bytes_does_not_fold_a_split_spread(tmp_path):
    columns, traces = with_offsets()
    line = read(write(tmp_path / "a", columns | {81: 0, 181: 12}, traces))
    assert_clean(line, first=500, tolerance=0.5)


def test_positions_that_contradict_the_offsets_draw_a_warning_and_can_give_way(tmp_path):
    columns, traces = with_offsets()
    path = write(tmp_path / "a", columns | {81: 3 * columns[81] - 2 * columns[73]}, traces)
    assert_clean(read(path, positions="source+offset"), first=500, tolerance=0.5)
    read(write(path, columns | {71: -1000}, traces), heard := Recorder())
    assert doubts(heard) == {"offset-mismatch"}


@pytest.mark.parametrize("factor", [1, -1, 100])
def test_offsets_of_either_sign_or_in_the_coordinates_counts_draw_none(tmp_path, factor):
    columns, traces = with_offsets()
    read(write(tmp_path / "a", columns | {37: factor * columns[37]}, traces), heard := Recorder())
    assert not heard.warnings


@pytest.mark.parametrize("offsets", [True, False])
@pytest.mark.parametrize("first", [0, 500])
@pytest.mark.parametrize("blank", [(81,), (73, 81)], ids=str)
def test_channels_without_a_position_are_masked_and_a_station_at_zero_is_kept(
    tmp_path, offsets, first, blank
):
    columns, traces = with_offsets(first)
    columns |= {13: np.arange(36) % 6 + 1, 37: offsets * columns[37]}
    extra = {
        byte: values[::6] * (byte not in (13, 37, 181, *blank)) for byte, values in columns.items()
    }
    columns = {byte: np.append(extra[byte], values) for byte, values in columns.items()}
    line = read(write(tmp_path / "a", columns, np.vstack([CUBE[1], traces])), heard := Recorder())
    assert_clean(line, first=first)
    assert "no-position" in heard.kinds and not doubts(heard)
    assert "6 auxiliary" in heard.notes[-1]
