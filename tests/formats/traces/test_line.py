import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import InputError
from mpiseis.formats.traces import records
from tests.formats.files import CUBE, STATIONS, assert_clean, clean, on_map, read, taken, write
from tests.recorder import Recorder


def test_trace_order_and_piece_size_do_not_matter(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "PIECE_BYTES", 1000)
    rows = np.random.default_rng(2).permutation(36)
    assert_clean(read(write(tmp_path / "a", *taken(*clean(), rows))))


@pytest.mark.parametrize(("scalar", "metres"), [(0, 1), (1, 1), (-1, 1), (10, 10), (-1000, 1e-3)])
def test_scalars_multiply_or_divide_and_zero_means_one(tmp_path, scalar, metres):
    columns, traces = clean(4 * STATIONS / metres / 100)
    line = read(write(tmp_path / "a", columns | {71: scalar}, traces))
    np.testing.assert_allclose(line.geometry.receiver_x, 4 * STATIONS)


def test_feet_are_converted_by_the_header_or_the_job(tmp_path):
    feet = clean(STATIONS / 0.3048)
    assert_clean(read(write(tmp_path / "a", *feet, binary={3255: 2})), tolerance=2e-3)
    assert_clean(read(write(tmp_path / "b", *feet, su=True), length_unit="ft"), tolerance=2e-3)


def test_remapped_header_bytes_are_used(tmp_path):
    columns, traces = clean()
    columns[181], columns[189] = columns.pop(73), columns.pop(81)
    assert_clean(
        read(write(tmp_path / "a", columns, traces), source_x_byte=181, receiver_x_byte=189)
    )


def test_the_delay_is_scaled_and_can_be_overridden(tmp_path):
    columns, traces = clean()
    assert (
        read(write(tmp_path / "a", columns | {109: -125, 215: -10}, traces)).time.start == -0.0125
    )
    varying = write(tmp_path / "b", columns | {109: 10 * np.arange(36)}, traces)
    with pytest.raises(InputError, match="delay varies"):
        read(varying)
    assert read(varying, delay_s=0.1).time.start == 0.1


@pytest.mark.parametrize(("binary", "trace"), [(0, 4000), (4000, 0), (-2, 4000)])
def test_an_interval_in_one_header_is_enough(tmp_path, binary, trace):
    columns, traces = clean()
    assert_clean(read(write(tmp_path / "a", columns | {117: trace}, traces, binary={3217: binary})))


def test_conflicting_intervals_are_both_shown_and_can_be_overridden(tmp_path):
    path = write(tmp_path / "a", *clean(), binary={3217: 2000})
    with pytest.raises(InputError, match=r"2 ms.*4 ms.*data\.interval_s"):
        read(path)
    assert_clean(read(path, interval_s=0.004))


@pytest.mark.parametrize("azimuth", [None, 40])
def test_dead_auxiliary_missing_and_blank_traces_are_masked_and_counted(tmp_path, azimuth):
    columns, traces = clean()
    columns = on_map(columns, azimuth) if azimuth else columns
    columns[29][[3, 8]], traces[3], traces[20] = (2, 7), np.nan, 0
    for byte in {73, 77, 81, 85} & set(columns):
        columns[byte][[3, 8]] = 0
    monitor = Recorder()
    line = read(write(tmp_path / "a", *taken(columns, traces, np.arange(36) != 13)), monitor)
    assert np.flatnonzero(~line.geometry.recorded).tolist() == [3, 8, 13, 20]
    np.testing.assert_array_equal(line.traces, CUBE * line.geometry.recorded[..., None])
    assert "1 dead, 1 auxiliary, 2 missing, 1 all zero" in monitor.notes[-1]


def test_stations_without_any_live_trace_stay_on_the_grid(tmp_path):
    columns, traces = clean()
    columns[29][30:] = 2
    rows = (np.arange(36) % 6 != 2) & (np.arange(36) // 6 != 3)
    geometry = read(write(tmp_path / "a", *taken(columns, traces, rows))).geometry
    np.testing.assert_allclose([geometry.source_x, geometry.receiver_x], [STATIONS, STATIONS])
    assert geometry.recorded.sum() == 4 * 5


def test_the_minimum_offset_itself_is_kept(tmp_path):
    path = write(tmp_path / "a", *clean())
    line = read(path, min_offset_m=25)
    np.testing.assert_array_equal(line.geometry.recorded, np.abs(line.geometry.offsets) > 20)
    with pytest.raises(InputError, match="leaves no trace"):
        read(path, min_offset_m=100)


def test_a_streamer_on_regular_stations_keeps_every_trace_at_its_receiver(tmp_path):
    columns, traces = clean()
    line = read(write(tmp_path / "a", columns | {81: columns[81] + columns[73] + 5000}, traces))
    assert line.geometry.shape == (6, 11)
    np.testing.assert_array_equal(line.cube()[line.geometry.recorded], traces)


def test_a_streamer_off_common_stations_is_sent_to_prepare(tmp_path):
    columns, traces = clean()
    columns[81] += 1.13 * columns[73]
    with pytest.raises(InputError, match="mpiseis prepare"):
        read(write(tmp_path / "a", columns, traces))


def test_repeated_traces_are_named(tmp_path):
    with pytest.raises(InputError, match="traces 5 and 37"):
        read(write(tmp_path / "a", *taken(*clean(), [*range(36), 4])))


def test_a_sample_that_is_not_finite_names_its_trace(tmp_path):
    columns, traces = clean()
    traces[17, 4] = np.inf
    with pytest.raises(InputError, match=r"trace 18 .*sample 5"):
        read(write(tmp_path / "a", columns, traces))


@pytest.mark.mpi
def test_ranks_read_their_own_shots_and_share_the_mask_and_refusals(mpi_tmp_path):
    comm, (columns, traces) = MPI.COMM_WORLD, clean()
    traces[35] = 0
    if comm.rank == 0:
        write(mpi_tmp_path / "a", columns, traces)
        write(mpi_tmp_path / "b", columns, np.vstack([traces[:35], traces[35:] * np.nan]))
    line = read(mpi_tmp_path / "a", comm=comm)
    np.testing.assert_array_equal(line.traces, traces.reshape(CUBE.shape)[line.shots])
    assert np.flatnonzero(~line.geometry.recorded).tolist() == [35]
    with pytest.raises(InputError, match="trace 36"):
        read(mpi_tmp_path / "b", comm=comm)
