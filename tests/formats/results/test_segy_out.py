from dataclasses import replace

import numpy as np
import pytest
import segyio
from mpi4py import MPI

from mpiseis.common import Monitor
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.results.segy_sections import write_section
from mpiseis.formats.settings import ModelSettings
from mpiseis.parallel import block
from mpiseis.survey import Geometry, Grid, Line, Navigation, TimeAxis
from tests.formats.files import CUBE, SAMPLES, clean, on_map, read, scanned, taken, write
from tests.formats.reels import random_line
from tests.lines import ALONE


def check_round_trip(path, comm):
    x, recorded = 450_000.125 + 3.125 * np.arange(6), ~np.eye(6, dtype=bool)
    recorded[5] = False
    time, shots = TimeAxis(SAMPLES, 0.002, -0.0125), block(6, comm)
    write_line(path, Line(Geometry(x, x, recorded), time, shots, CUBE[shots]), comm, "test")
    line = read(path)
    assert line.time == time
    np.testing.assert_allclose(line.geometry.source_x, x, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(line.geometry.recorded, recorded)
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(
            file.trace.raw[:].reshape(CUBE.shape), CUBE * recorded[..., None]
        )
        np.testing.assert_array_equal(file.attributes(29)[:], 2 - recorded.ravel())


def test_a_line_comes_back_with_its_positions_delay_and_dead_traces(tmp_path):
    check_round_trip(tmp_path / "a.sgy", MPI.COMM_SELF)


@pytest.mark.parametrize(("keys", "channels"), [({}, 13), ({"pairs": "all"}, 30)], ids=str)
def test_a_line_is_written_as_its_band_unless_all_pairs_are_asked_for(tmp_path, keys, channels):
    x = 25.0 * np.arange(30)
    recorded = np.abs(x - x[:, None]) <= 50
    cube = np.random.default_rng(0).standard_normal((30, 30, SAMPLES), "f4") * recorded[..., None]
    line = Line(Geometry(x, x, recorded), TimeAxis(SAMPLES, 0.004), slice(0, 30), cube).banded()
    write_line(tmp_path / "a", line, MPI.COMM_SELF, "", **keys)
    with segyio.open(tmp_path / "a", ignore_geometry=True) as file:
        assert file.tracecount == 30 * channels
    np.testing.assert_array_equal(read(tmp_path / "a").cube(), cube)


@pytest.mark.mpi
def test_ranks_write_one_file_and_all_learn_of_a_failure(mpi_tmp_path):
    check_round_trip(mpi_tmp_path / "a.sgy", MPI.COMM_WORLD)
    with pytest.raises(FileNotFoundError):
        check_round_trip(mpi_tmp_path / "absent" / "a.sgy", MPI.COMM_WORLD)


@pytest.mark.parametrize(
    "form", [{"code": 1}, {"order": "<", "code": 3}, {"order": "<", "su": True}], ids=str
)
def test_headers_and_order_of_the_input_are_carried_over(tmp_path, form):
    columns, traces = clean()
    columns = on_map(columns, 20) | {21: 700 + np.arange(36)}
    columns, traces = taken(columns, traces, np.random.default_rng(4).permutation(36))
    path = write(tmp_path / "in", columns, traces, **form)
    line, scan = read(path), scanned(path)
    write_line(tmp_path / "out", replace(line, traces=line.traces / 2), MPI.COMM_SELF, "", scan)
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], traces / 2)
        for byte, values in columns.items():
            np.testing.assert_array_equal(file.attributes(byte)[:], np.round(values))


def test_a_short_gun_number_and_its_neighbour_keep_their_values_from_little_endian(tmp_path):
    columns, traces = clean()
    columns |= {169: np.full(36, 2), 171: np.full(36, 7)}
    copied(write(tmp_path / "in", columns, traces, order="<"), tmp_path, gun_byte=169)
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        assert (file.header[5][169], file.header[5][171]) == (2, 7)


def test_a_section_comes_back_with_its_grid_and_any_description_stays_text(tmp_path):
    grid = Grid(7, 5, 2.5, 6.25, -100.5)
    section = np.repeat(1500 + 100 * np.arange(7.0), 5).reshape(7, 5)
    write_section(
        tmp_path / "a",
        section,
        grid,
        "Ægir's café\0\x1b{0} %s\n" + "long " * 2000,
        Navigation(),
        ALONE,
    )
    medium = read_medium(ModelSettings(velocity=tmp_path / "a"), Monitor())
    assert medium.grid == grid
    np.testing.assert_array_equal(medium.velocity, section)
    text = (tmp_path / "a").read_bytes()[:3200].decode("cp037")
    assert text.isprintable()
    assert "?gir's cafe??{0} %s" in text


def ensembles(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.bin[byte] for byte in (3213, 3227, 3229)]


def copied(path, folder, **keys):
    write_line(folder / "out", read(path, **keys), MPI.COMM_SELF, "", scanned(path, **keys))
    return folder / "out"


def test_the_binary_header_states_the_size_and_the_order_of_the_gathers(tmp_path):
    check_round_trip(tmp_path / "own", MPI.COMM_SELF)
    assert ensembles(tmp_path / "own") == [6, 6, 5]
    columns, traces = clean()
    columns[21] = 1 + np.add.outer(np.arange(6), np.arange(6)).ravel()
    for rows, code in (
        (np.arange(36), 5),
        (columns[21].argsort(), 2),
        (np.arange(36) * 7 % 36, -1),
    ):
        path = write(tmp_path / "in", *taken(columns, traces, rows))
        assert ensembles(copied(path, tmp_path)) == [6, 6, code]


@pytest.mark.parametrize("seed", range(25))
def test_a_line_in_any_layout_comes_back_from_its_copy_with_no_weight_applied_twice(tmp_path, seed):
    written = random_line(tmp_path, seed)
    line = read(copy := copied(written.paths, tmp_path), trace_weighting=True)
    np.testing.assert_array_equal(line.traces, written.cube)
    with segyio.open(copy, ignore_geometry=True) as file:
        assert file.tracecount == 36


@pytest.mark.parametrize(("dz", "stated"), [(32.767, 32767), (40.0, 40), (100.0, 100)])
def test_a_depth_interval_too_large_for_millimetres_is_in_metres(tmp_path, dz, stated):
    grid = Grid(7, 5, dz, 50.0)
    write_section(tmp_path / "a", np.full(grid.shape, 1500.0), grid, "", Navigation(), ALONE)
    with segyio.open(tmp_path / "a", ignore_geometry=True) as file:
        assert file.bin[3217] == file.header[0][117] == stated
    assert read_medium(ModelSettings(velocity=tmp_path / "a"), Monitor()).grid == grid


def test_traces_too_long_or_too_finely_sampled_for_revision_1_come_back(tmp_path):
    time, x = TimeAxis(70_000, 62.5e-6), np.array([10.0, 20.0])
    traces = np.random.default_rng(0).standard_normal((2, 2, time.samples)).astype("f4")
    write_line(
        tmp_path / "a", Line(Geometry.fixed_spread(x), time, slice(0, 2), traces), MPI.COMM_SELF, ""
    )
    line = read(tmp_path / "a")
    assert line.time == time and np.array_equal(line.traces, traces)
