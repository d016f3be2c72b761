"""Lines whose headers lack their geometry, or have a wrong one."""

import numpy as np
import pytest
from pydantic import ValidationError

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from mpiseis.formats.settings import DataSettings
from mpiseis.preprocess.assumptions import check_order_of_channels
from tests.formats.files import doubts, scanned, shots_in, taken, write
from tests.lines import ALONE

SHOT, CHANNEL = np.divmod(np.arange(24 * 16), 16)
OFFSETS, SOURCE_X = 100 + 12.5 * CHANNEL, 1000 + 25.0 * SHOT
NUMBERS = {9: 101 + SHOT, 13: 1 + CHANNEL, 29: 1 + 0 * SHOT}
POSITIONS = {71: -100, 73: 100 * SOURCE_X, 81: 100 * (SOURCE_X - OFFSETS)}
TRACES = np.exp(-(((0.004 * np.arange(80) - OFFSETS[:, None] / 1500) / 0.008) ** 2))
CABLE = {"channel_spacing_m": 12.5, "near_offset_m": 100}
EAST, NORTH = 452_000 + 15.0 * np.arange(24), 6_210_000 - 20.0 * np.arange(24)


def assert_true_geometry(path, slack=1e-6, **keys):
    shots = shots_in(path, **keys).own
    x = np.array([shot.source_x for shot in shots])
    assert x - x[0] == pytest.approx(25.0 * np.arange(24), abs=slack)
    for shot in shots:
        assert shot.offsets == pytest.approx(-OFFSETS[15::-1], abs=slack)
        assert np.array_equal(shot.traces, TRACES[15::-1].astype("f4"))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("nearest", [1, 16])
def test_keys_give_the_geometry_and_the_arrivals_show_the_nearest_channel(tmp_path, nearest, named):
    path = write(tmp_path / "a", NUMBERS | {13: np.abs(nearest - 1 - CHANNEL) + 1}, TRACES)
    keys = {"nearest_channel": nearest} if named else {}
    assert_true_geometry(path, shot_spacing_m=25, **CABLE, **keys)


def test_a_lost_record_leaves_a_gap_and_the_keys_overrule_wrong_positions(tmp_path):
    columns = NUMBERS | {73: 7 * SOURCE_X, 81: 0 * SHOT + 5}
    path = write(tmp_path / "a", *taken(columns, TRACES, SHOT != 3))
    shots = [shot for shot in shots_in(path, shot_spacing_m=25, **CABLE).own if len(shot.traces)]
    assert np.diff([shot.source_x for shot in shots[:5]]) == pytest.approx([25, 25, 50, 25])


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_cdp_numbers_and_offsets_alone_fix_the_line(tmp_path, sign, step):
    columns = NUMBERS | {21: 900 + step * (SOURCE_X - OFFSETS / 2) / 6.25, 37: sign * OFFSETS}
    assert_true_geometry(write(tmp_path / "a", columns, TRACES), slack=0.6)


@pytest.mark.parametrize(
    ("columns", "keys", "cause"),
    [
        ({}, {}, "data.channel_spacing_m"),
        ({37: OFFSETS}, {}, "data.shot_spacing_m"),
        ({13: 1 + np.arange(len(SHOT))}, {"shot_spacing_m": 25} | CABLE, "do not number"),
        ({9: 1}, {"shot_spacing_m": 25} | CABLE, "one record number"),
        ({}, {"shot_spacing_m": 25, "nearest_channel": 5} | CABLE, "not at an end"),
        (POSITIONS | {71: 0}, {}, "data.coordinate_scalar"),
        (POSITIONS | {81: 0, 37: OFFSETS, 89: 2}, {}, "longitudes"),
    ],
)
def test_what_nothing_settles_is_refused_with_the_key_that_helps(tmp_path, columns, keys, cause):
    with pytest.raises(InputError, match=cause):
        scanned(write(tmp_path / "a", NUMBERS | columns, TRACES), **keys)


def p190(kind, number, east, north, line="NS-12"):
    return f"{kind}{line:<12}   11 {number:6d}560102.03N0021304.05E{east:9.1f}{north:9.1f} 120.0"


NAVIGATION = {
    "a bare table": [f"{101 + n} {EAST[n]} {NORTH[n]}" for n in range(24)],
    "named columns": [
        "Line NS-12",
        "northing;easting;depth;FFID",
        *(f"{NORTH[n]};{EAST[n]};120;{101 + n}".replace(".", ",") for n in range(24)),
    ],
    "every fifth shotpoint": [
        "H0100 SURVEY AREA               NORTH SEA",
        *(p190(k, 2000 - n, EAST[n] + 90 * (k == "V"), NORTH[n]) for n in (0, 5, 20) for k in "VS"),
        *(p190("S", n, 0, n, "OTHER") for n in (1, 2)),
    ],
}


@pytest.mark.parametrize("name", NAVIGATION)
def test_a_navigation_file_puts_the_line_on_the_map(tmp_path, name):
    path = write(tmp_path / "a", NUMBERS | {17: 2000 - SHOT}, TRACES)
    (file := tmp_path / "nav").write_text("\n".join(NAVIGATION[name]))
    assert_true_geometry(path, slack=0.01, navigation=file, **CABLE)
    scan = scanned(path, navigation=file, **CABLE)
    assert np.ravel(scan.navigation.on_map(scan.source_x)) == pytest.approx(
        np.r_[EAST, NORTH], abs=0.1
    )
    file.write_text(file.read_text().replace("452000", "452001"))
    assert scanned(path, navigation=file, **CABLE).checksum != scan.checksum


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 0 0\n2 25 0", "from 1 to 2"),
        ("101 2.001 56.0\n124 2.009 56.0", "degrees"),
        ("101 0 0 9\n124 575 0 9", "which of 4 columns"),
        ("record,x,y,z,time\n101,0,0,,9\n124,575,0,6,9", "empty cells"),
        ("101 0 0\n101 9 0\n124 575 0", "two positions"),
        ("nothing of use", "not a navigation file"),
    ],
)
def test_navigation_that_cannot_be_this_lines_is_refused(tmp_path, text, cause):
    (file := tmp_path / "nav").write_text(text)
    with pytest.raises(InputError, match=cause):
        scanned(write(tmp_path / "a", NUMBERS, TRACES), navigation=file, **CABLE)


def moved(x):
    return NUMBERS | POSITIONS | {73: 100 * x, 81: 100 * (x - OFFSETS), 37: OFFSETS}


def test_shots_at_which_the_navigation_stood_still_are_put_where_they_were_fired(tmp_path):
    stale = np.where((SHOT > 5) & (SHOT < 9), 1125, SOURCE_X)
    assert_true_geometry(write(tmp_path / "a", moved(stale), TRACES))


def test_positions_that_are_rounded_past_the_shots_interval_are_refused_with_it(tmp_path):
    path = write(tmp_path / "a", moved(31 * np.round(SOURCE_X / 31)), TRACES)
    with pytest.raises(InputError, match=r"rounded to 31 m.*shot_spacing_m, which is about 2[45]"):
        scanned(path)
    assert_true_geometry(path, slack=0.6, shot_spacing_m=25)


def test_a_cable_ahead_of_the_ship_is_a_doubt_if_the_clock_confirms_the_order(tmp_path):
    ahead = NUMBERS | POSITIONS | {81: 100 * (SOURCE_X + OFFSETS)}
    for seconds, kinds in (SHOT + 1, {"cable-side"}), (30 - SHOT, set()):
        assert doubts(scanned(write(tmp_path / "a", ahead | {165: seconds}, TRACES))) == kinds


def test_channels_that_run_the_wrong_way_are_refused_and_the_keys_mend_them(tmp_path):
    path = write(tmp_path / "a", moved(SOURCE_X) | {81: 100 * (SOURCE_X - OFFSETS[::-1])}, TRACES)
    with pytest.raises(InputError, match="wrong way"):
        check_order_of_channels(shots_in(path), ALONE)
    check_order_of_channels(shots_in(path, **CABLE), ALONE)
    assert_true_geometry(path, **CABLE)


def test_a_pattern_takes_the_reels_in_the_order_of_their_numbers(tmp_path):
    for reel in range(12):
        write(tmp_path / f"reel{reel}.sgy", *taken(NUMBERS, TRACES, reel == SHOT // 2))
    names = [path.name for path in DataSettings(path=tmp_path / "reel*.sgy").reels]
    assert names == [f"reel{reel}.sgy" for reel in range(12)]
    assert_true_geometry(tmp_path / "reel*.sgy", shot_spacing_m=25, **CABLE)
    with pytest.raises(ValidationError, match="no file matches"):
        DataSettings(path=tmp_path / "tape*.sgy")


def test_info_describes_a_line_without_geometry_and_one_that_was_surveyed(tmp_path):
    bare = describe(write(tmp_path / "a", NUMBERS | {37: OFFSETS}, TRACES))
    assert "80 samples" in bare and "data.shot_spacing_m" in bare and "contradict" not in bare
    stray = np.random.default_rng(0).normal(0, 1.5, 24)[SHOT]
    assert "refused" not in describe(write(tmp_path / "a", moved(SOURCE_X + stray), TRACES))


def test_a_nominal_cable_does_not_turn_the_sources_arc_seconds_into_metres(tmp_path):
    path = write(
        tmp_path / "a", NUMBERS | {71: -100, 73: 900_000 + 150 * SHOT, 89: 2 + 0 * SHOT}, TRACES
    )
    with pytest.raises(InputError, match="longitudes"):
        shots_in(path, **CABLE)
    assert_true_geometry(path, shot_spacing_m=25, **CABLE)
