import struct
from unittest import mock

import numpy as np
import pytest
import segyio
from mpi4py import MPI

from mpiseis.common import Monitor
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results import segy_copies
from mpiseis.formats.results.segy_copies import Copy, write_cubes, written_like
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.results.segy_sections import write_section
from mpiseis.formats.settings import ModelSettings
from mpiseis.parallel import block
from mpiseis.survey import Geometry, Grid, Line, Navigation, TimeAxis
from tests.formats.files import (
    CUBE,
    SAMPLES,
    assert_clean,
    clean,
    on_map,
    read,
    scanned,
    taken,
    write,
)
from tests.formats.readers import opened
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
    write_cubes({Copy(tmp_path / "out", ""): line.traces / 2}, line, scan, ALONE)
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
    line = read(path, **keys)
    write_cubes({Copy(folder / "out", ""): line.traces}, line, scanned(path, **keys), ALONE)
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


@pytest.mark.parametrize("delay_s", [None, 0.1, -0.0125])
@pytest.mark.parametrize("scalar", [-10, 10, 0, 77])
def test_statics_and_mutes_keep_their_times_whatever_the_delay(tmp_path, scalar, delay_s):
    columns, traces = clean()
    path = write(tmp_path / "in", columns | {99: 45, 109: 20, 113: 230, 215: scalar}, traces)
    with segyio.open(copied(path, tmp_path, delay_s=delay_s), ignore_geometry=True) as file:
        header = file.header[7]
    unit, new = {-10: 0.1, 10: 10}.get(scalar, 1), header[215] or 1
    found = [header[byte] * abs(new) ** float(np.sign(new)) for byte in (99, 109, 113)]
    assert found == pytest.approx([45 * unit, 1000 * delay_s if delay_s else 20 * unit, 230 * unit])


def test_a_copy_needs_none_of_the_keys_that_corrected_its_inputs_units(tmp_path):
    columns, traces = clean()
    path = write(tmp_path / "in", columns | {71: 1, 89: 2}, traces, binary={3255: 2})
    assert_clean(read(copied(path, tmp_path, coordinate_scalar=-100, length_unit="m")))


def test_seconds_of_arc_stay_so_where_the_job_gives_the_geometry(tmp_path):
    columns, traces = clean()
    columns |= {13: 1 + np.arange(36) % 6, 89: 2}
    keys = {"shot_spacing_m": 25, "channel_spacing_m": 25, "near_offset_m": 0, "nearest_channel": 1}
    found = opened(copied(write(tmp_path / "in", columns, traces), tmp_path, **keys))
    assert set(found.words[89]) == {2} and np.array_equal(found.words[73], columns[73])


def test_the_plotting_parameters_of_su_do_not_pass_for_midpoints_or_shotpoints(tmp_path):
    columns, traces = clean()
    one = int(np.float32(1).view("i4"))
    path = write(tmp_path / "in", columns | dict.fromkeys(range(181, 205, 4), one), traces, su=True)
    with segyio.open(copied(path, tmp_path), ignore_geometry=True) as file:
        assert not any(file.header[7][byte] for byte in (181, 185, 189, 193, 197, 201, 203))


def test_what_only_a_header_extension_states_moves_into_the_header(tmp_path):
    columns, traces = clean()
    content = write(tmp_path / "in", columns | {61: 95}, traces).read_bytes()
    head, rows = bytearray(content[:3600]), np.frombuffer(content, "u1", offset=3600)
    struct.pack_into(">BBhhI", head, 3500, 2, 0, 1, 0, 1)
    extension = bytearray(232) + b"SEG00001"
    struct.pack_into(">q", extension, 24, 4001)  # the CDP
    struct.pack_into(">d8xd", extension, 40, 7.25, 5.5)  # the receiver's and the source's depths
    rows = (row[:240].tobytes() + extension + row[240:].tobytes() for row in rows.reshape(36, -1))
    (tmp_path / "in").write_bytes(head + b"".join(rows))
    found = opened(copied(tmp_path / "in", tmp_path), {"shot": 9, "receiver": 81})
    assert [found.scaled(byte, 69)[7] for byte in (41, 49, 61)] == pytest.approx([-7.25, 5.5, 95])
    assert set(found.words[21]) == {4001}


def check_copies_of_a_part(folder, comm):
    """Rank 0 has results for shot 4, and the last rank for shot 2. Shot 3 has none."""
    columns, traces = clean()
    if comm.rank == 0:
        write(folder / "in", columns, traces)
    comm.Barrier()
    scan = scanned(folder / "in", shots=(2, 4), max_offset_m=40)
    kept = (np.abs(columns[9] - 3) <= 1) & (np.abs(columns[73] - columns[81]) <= 4000)
    copies = [Copy(folder / others, "", others) for others in ("unchanged", "zero", "dead")]
    with (
        mock.patch.object(segy_copies, "read_records", wraps=segy_copies.read_records) as reading,
        written_like(copies, scan, scan.time, comm) as put,
    ):
        for shot, rank in (4, 0), (2, comm.size - 1):
            own = np.flatnonzero(kept & (columns[9] == shot))
            put([(own, [k * traces[own] for k in (2, 3, 4)])] if comm.rank == rank else [])
    assert comm.allreduce(reading.call_count) == 2
    treated = (columns[9] != 3)[kept]
    for copy, factor, otherwise in zip(copies, (2, 3, 4), (1, 0, 0), strict=True):
        assert ensembles(copy.path) == [6, 6, 5]
        with segyio.open(copy.path, ignore_geometry=True) as file:
            expected = traces[kept] * np.where(treated, factor, otherwise)[:, None]
            np.testing.assert_array_equal(file.trace.raw[:], expected)
            assert np.array_equal(file.attributes(29)[:] == 2, ~treated & (copy.others == "dead"))


def test_one_pass_over_the_input_feeds_several_copies(tmp_path):
    check_copies_of_a_part(tmp_path, ALONE)


@pytest.mark.mpi
def test_any_rank_may_have_the_results_for_any_traces(mpi_tmp_path):
    check_copies_of_a_part(mpi_tmp_path, MPI.COMM_WORLD)
