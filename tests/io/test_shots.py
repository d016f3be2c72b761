import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common.errors import InputError
from mpiseis.parallel import block
from tests.io.files import CUBE, STATIONS, clean, shots_in, taken, write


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


def test_a_vertical_component_at_other_receivers_is_refused(tmp_path):
    columns, traces = clean()
    pressure = write(tmp_path / "p", columns, traces)
    vertical = write(tmp_path / "z", columns | {81: columns[81] + 300}, traces)
    with pytest.raises(InputError, match="same positions"):
        shots_in(pressure, vertical=vertical)
