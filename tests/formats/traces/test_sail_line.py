"""Guns, cables and sail lines in one file, and positions that have slipped."""

import numpy as np
import pytest

from mpiseis.common import InputError, Store
from mpiseis.formats.info import describe
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.sail_line import scan_file
from mpiseis.formats.traces.shots import read_shots
from tests.formats.files import doubts, scanned, write
from tests.lines import ALONE
from tests.recorder import Recorder

SHOTS, CHANNELS = 24, 30


def sailed(guns, cables, seed=0, track=0.0):
    """Header columns of a wandering, feathered spread; and each trace's gun and cable, from 1."""
    rng = np.random.default_rng(seed)
    shot, cable, channel = np.indices((SHOTS, len(cables), CHANNELS)).reshape(3, -1)
    vessel = 18.75 * shot + 1j * (track + 6 * np.sin(shot / 15))
    source = vessel + 1j * (np.resize(guns, SHOTS) + rng.normal(0, 0.7, SHOTS))[shot]
    feather = np.exp(1j * (rng.uniform(-0.1, 0.1) + 0.02 * np.sin(shot / 9) + channel / 2000))
    receiver = vessel + 1j * np.take(cables, cable) - 100 - 12.5 * channel * feather
    heading = np.exp(2j * np.pi * rng.random())
    source, receiver = (10 * (4e5 + 6e6j + heading * each) for each in (source, receiver))
    columns = {
        9: 101 + shot,
        13: 1 + CHANNELS * cable + channel,
        29: 1 + 0 * shot,
        71: 0 * shot - 10,
    }
    columns |= {73: source.real, 77: source.imag, 81: receiver.real, 85: receiver.imag}
    return columns, shot % len(guns) + 1, cable + 1


def written(path, columns, rows=slice(None)):
    columns = {byte: values[rows] for byte, values in columns.items()}
    return write(path, columns, np.ones((len(columns[9]), 20), "f4"))


def pairs_in(path, **keys):
    return scan_file(DataSettings(path=path, **keys), ALONE, Recorder())


def numbers_in(*scans):
    return np.sort(np.concatenate([gather["number"] for scan in scans for gather in scan.gathers]))


@pytest.mark.parametrize("numbered", ["through", "by cable", "not at all"])
@pytest.mark.parametrize(
    ("guns", "cables"),
    [
        ([-25, 25], [-150, -50, 50, 150]),
        ([-17, 0, 17], [-25, 25]),
        ([0], [-75, 0, 75]),
        ([-25, 25], [0]),
    ],
    ids=str,
)
def test_guns_and_cables_are_found_from_positions_though_traces_are_missing(
    tmp_path, guns, cables, numbered
):
    columns, gun, cable = sailed(guns, cables, seed=len(guns) + len(cables))
    channel = (columns[13] - 1) % CHANNELS + 1
    columns[13] = {"through": columns[13], "by cable": channel, "not at all": 0 * channel}[numbered]
    rows = np.flatnonzero((columns[9] != 108) & ~((cable == 1) & (np.abs(channel - 15) < 4)))
    found = pairs_in(written(tmp_path / "a", columns, rows))
    assert len(found.pairs) == len(guns) * len(cables)
    assert found.whole.count() == len(rows)
    for pair, scan in zip(found.pairs, found.scans, strict=True):
        assert np.array_equal(
            numbers_in(scan), np.flatnonzero(((gun == pair.gun) & (cable == pair.cable))[rows])
        )
        assert pair.cable_m - pair.gun_m == pytest.approx(
            cables[pair.cable - 1] - guns[pair.gun - 1], abs=8
        )
    assert abs(found.pairs[0].cable_m - found.pairs[0].gun_m) < 30


def test_a_pair_has_its_true_offsets_and_the_same_x_whether_or_not_it_is_chosen(tmp_path):
    columns, gun, cable = sailed([-25, 25], [-150, -50, 50, 150])
    path = written(tmp_path / "a", columns)
    scan, whole = scanned(path, gun=1, cable=4), pairs_in(path)
    (among,) = (
        s for s, p in zip(whole.scans, whole.pairs, strict=True) if (p.gun, p.cable) == (1, 4)
    )
    assert np.array_equal(scan.source_x, among.source_x)
    true = np.hypot(columns[81] - columns[73], columns[85] - columns[77]) / 10
    cut = scanned(written(tmp_path / "b", columns, (gun == 1) & (cable == 4)))
    for each, offsets in (scan, true), (cut, true[(gun == 1) & (cable == 4)]):
        for shot in read_shots(each, ALONE, Recorder(), Store()):
            assert -shot.offsets == pytest.approx(offsets[shot.numbers], abs=0.4)
    assert "gun 2, cable 3: 360 traces" in describe(path)
    with pytest.raises(InputError, match=r"2 guns and 4 cables.*data\.gun and data\.cable"):
        scanned(path)
    with pytest.raises(InputError, match="leave no trace"):
        pairs_in(path, cable=5)


def test_header_bytes_tell_guns_and_cables_apart_where_positions_cannot(tmp_path):
    columns, gun, cable = sailed([-2, 2], [-3, 3])
    path = written(tmp_path / "a", columns | {169: 7 * gun, 233: cable})
    found = pairs_in(path, gun_byte=169, cable_byte=233)
    assert len(found.pairs) == 4
    for pair, scan in zip(found.pairs, found.scans, strict=True):
        assert np.array_equal(
            numbers_in(scan), np.flatnonzero((gun == pair.gun) & (cable == pair.cable))
        )
    with pytest.raises(InputError, match="too many for cable numbers"):
        pairs_in(path, cable_byte=13)


def test_several_sail_lines_are_named_and_one_is_chosen(tmp_path):
    first, second = (sailed([-25, 25], [-50, 50], track=track)[0] for track in (200, 0))
    second[9] = second[9] + 1000
    path = written(tmp_path / "a", {byte: np.append(first[byte], second[byte]) for byte in first})
    with pytest.raises(InputError, match=r"2 has shots 1101 to 1124.*data\.sail_line"):
        pairs_in(path)
    for keys in {"sail_line": 2}, {"shots": (1000, 2000)}:
        numbers = numbers_in(*pairs_in(path, **keys).scans)
        assert np.array_equal(numbers, len(first[9]) + np.arange(len(first[9])))


@pytest.mark.parametrize(
    ("moved", "metres", "rows"),
    [
        ([81], 4e5, [70]),
        ([85], -900, [70]),
        ([73], 3e4, range(60, 90)),
        ([73, 81], 3e4, range(60, 90)),
    ],
    ids=["a wild receiver", "one off its cable", "a wild source", "a whole shot"],
)
def test_traces_with_a_wild_coordinate_are_named_and_left_out(tmp_path, moved, metres, rows):
    columns = sailed([0], [0])[0]
    sound = scanned(written(tmp_path / "a", columns))
    for byte in moved:
        columns[byte][list(rows)] += 10 * metres
    scan = scanned(written(tmp_path / "a", columns))
    assert doubts(scan) == {"wild-position"} and "shot 103" in scan.findings[0].advice
    assert np.array_equal(numbers_in(scan), np.setdiff1d(np.arange(720), rows))
    assert scan.span == pytest.approx(sound.span, abs=1) and not doubts(sound)


def test_a_shot_that_was_recorded_twice_is_named(tmp_path):
    columns = sailed([0], [0])[0]
    for rows, named in (np.arange(720), False), (np.r_[:720, 60:90], True):
        scan = scanned(written(tmp_path / "a", columns, rows))
        read_shots(scan, ALONE, said := Recorder(), Store())
        assert ("repeated-shot" in doubts(said)) == named
