from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio
from mpi4py import MPI

from mpiseis.common import InputError, Store
from mpiseis.formats.results.segy_copies import write_shots
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_shot, read_shots
from mpiseis.parallel import block
from tests.formats.files import (
    CUBE,
    STATIONS,
    clean,
    doubts,
    on_map,
    scanned,
    shots_in,
    taken,
    write,
)
from tests.lines import ALONE
from tests.recorder import Recorder


def check_irregular_shots(path, comm):
    columns, traces = clean()
    columns[81] += 1.12 * columns[73]
    columns |= {41: -90 - np.arange(36.0) % 6, 49: np.full(36, 55), 69: np.full(36, -10)}
    if comm.rank == 0:
        write(path, *taken(columns, traces, np.random.default_rng(3).permutation(36)))
    shots, mine = shots_in(path, comm), block(6, comm)
    for shot, x, gather in zip(shots.own, STATIONS[mine], CUBE[mine], strict=True):
        assert (shot.source_x, shot.source_depth) == (x, 5.5)
        np.testing.assert_allclose(shot.receiver_x, STATIONS + 1.12 * x)
        np.testing.assert_allclose(shot.receiver_depth, 9 + np.arange(6) / 10)
        np.testing.assert_array_equal(shot.traces, gather)


def test_shots_keep_their_own_positions_and_depths(tmp_path):
    check_irregular_shots(tmp_path / "a", MPI.COMM_SELF)


@pytest.mark.mpi
def test_each_rank_gets_its_block_of_shots(mpi_tmp_path):
    check_irregular_shots(mpi_tmp_path / "a", MPI.COMM_WORLD)


def test_components_in_one_file_are_paired_where_both_are_live(tmp_path):
    columns, traces = taken(*clean(), np.tile(np.arange(36), 2))
    columns[29], traces[36:] = np.repeat([11, 12], 36), -traces[36:]
    traces[36 + 2] = 0
    path = write(tmp_path / "a", columns, traces)
    shot = shots_in(path, vertical=path).own[0]
    np.testing.assert_array_equal(shot.traces, np.delete(CUBE[0], 2, axis=0))
    np.testing.assert_array_equal(shot.vertical, -shot.traces)


def test_components_are_paired_on_the_map_though_one_lacks_the_first_station(tmp_path):
    columns, traces = clean()
    columns = on_map(columns, 40) | {29: np.ones(36)}
    pressure = write(tmp_path / "p", *taken(columns, traces, np.arange(36) >= 6))
    rows = (np.arange(36) >= 6) & (np.arange(36) % 6 > 0)
    vertical = write(tmp_path / "z", *taken(columns, -traces, rows))
    for shot, gather in zip(shots_in(pressure, vertical=vertical), CUBE[1:], strict=True):
        np.testing.assert_array_equal(shot.traces, gather[1:])
        np.testing.assert_array_equal(shot.vertical, -gather[1:])


def test_a_vertical_component_at_other_receivers_is_refused(tmp_path):
    columns, traces = clean()
    pressure = write(tmp_path / "p", columns, traces)
    vertical = write(tmp_path / "z", columns | {81: columns[81] + 300}, traces)
    with pytest.raises(InputError, match="same positions"):
        shots_in(pressure, vertical=vertical)


def test_delays_that_change_from_shot_to_shot_are_evened_out_and_written_back(tmp_path):
    (columns, traces), delays = clean(), np.repeat([8, 8, 20, 20, 0, 8], 6)
    path = write(tmp_path / "in", columns | {109: delays}, traces)
    scan, shots = scanned(path), shots_in(path)
    assert (shots.time.start, shots.time.samples) == (0, 25)
    for shot, gather, late in zip(shots.own, CUBE, delays[::6] // 4, strict=True):
        np.testing.assert_allclose(
            shot.traces, np.pad(gather, ((0, 0), (late, 5 - late))), atol=1e-3
        )
    write_shots(tmp_path / "out", shots, scan, ALONE, "", "zero")
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.trace.raw[:], traces, atol=1e-3)
        np.testing.assert_array_equal(file.attributes(109)[:], delays)


def towed(degrees):
    columns, traces = clean()
    offsets, angle = 100 * (100 + 200 * (np.arange(36) % 6)), np.radians(degrees)
    return columns | {
        81: columns[73] - offsets * np.cos(angle),
        85: offsets * np.sin(angle),
    }, traces


@pytest.mark.parametrize(("degrees", "doubtful"), [(5, False), (10, False), (11, True), (25, True)])
def test_a_feathered_cable_keeps_its_true_offsets_and_is_a_doubt_beyond_10_degrees(
    tmp_path, degrees, doubtful
):
    path, monitor = write(tmp_path / "a", *towed(degrees)), Recorder()
    scan_shots(DataSettings(path=path), ALONE, monitor)
    assert "feather" in monitor.kinds and f"{degrees}°" in monitor.warnings[0]
    assert bool(doubts(monitor)) == doubtful
    for shot in shots_in(path).own:
        np.testing.assert_allclose(shot.offsets, np.arange(-1100, 0, 200), atol=0.02)


def test_a_cable_feathered_by_over_25_degrees_is_refused(tmp_path):
    with pytest.raises(InputError, match="25° at most"):
        shots_in(write(tmp_path / "b", *towed(30)))


def test_positions_called_degrees_are_metres_if_the_offsets_agree(tmp_path):
    columns, traces = towed(0)
    columns |= {89: 3, 37: (columns[81] - columns[73]) / 100}
    assert shots_in(write(tmp_path / "a", columns, traces)).own[1].source_x == 12.5
    with pytest.raises(InputError, match="longitudes"):
        shots_in(write(tmp_path / "b", columns | {37: 2 * columns[37]}, traces))


@pytest.mark.parametrize(
    ("stated", "depth"), [({45: -6}, 6), ({45: -6, 49: 7}, 7), ({45: -360}, 0)]
)
def test_a_guns_depth_may_be_given_as_an_elevation(tmp_path, stated, depth):
    columns, traces = clean()
    assert shots_in(write(tmp_path / "a", columns | stated, traces)).own[0].source_depth == depth


def test_data_that_the_job_calls_upgoing_lose_their_depths_with_no_doubt(tmp_path):
    columns, traces = clean()
    scan = scanned(write(tmp_path / "a", columns | {41: -10, 49: 6}, traces), upgoing=True)
    shots = read_shots(scan, ALONE, said := Recorder(), Store())
    assert not any(shot.source_depth or shot.receiver_depth.any() for shot in shots)
    assert said.kinds == {"depths-ignored"} and not doubts(said)


def test_a_shot_whose_traces_lie_apart_in_the_file_takes_one_opening(tmp_path, monkeypatch):
    scan = scanned(write(tmp_path / "a", *taken(*clean(), np.arange(36).reshape(6, 6).T.ravel())))
    opened, plain = [], Path.open
    monkeypatch.setattr(Path, "open", lambda *given: opened.append(given[0]) or plain(*given))
    assert len(read_shot(scan, 2).traces) == 6 and len(opened) == 1


def test_a_shot_that_has_lost_its_numbers_is_refused_and_not_left_out_of_the_file(tmp_path):
    shots = shots_in(path := write(tmp_path / "a", *clean()))
    shots.own[1] = replace(shots.own[1], numbers=np.empty(0, int))
    with pytest.raises(InputError, match="numbers"):
        write_shots(tmp_path / "b", shots, scanned(path), MPI.COMM_SELF, "", "dead")
    assert list(tmp_path.iterdir()) == [path]
