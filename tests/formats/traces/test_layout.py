import gzip
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from tests.formats.files import CUBE, STATIONS, assert_clean, clean, doubts, read, write
from tests.formats.reels import random_line
from tests.recorder import Recorder


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "form",
    [{"code": code} for code in (1, 2, 3, 5, 6, 8)] + [{"su": True}, {"texts": 2}, {"texts": -1}],
    ids=str,
)
def test_every_encoding_gives_the_same_line_whatever_the_name(tmp_path, order, form):
    assert_clean(read(write(tmp_path / "line.dat", *clean(), order=order, **form)))


@pytest.mark.parametrize("order", "<>")
def test_su_byte_order_is_found_where_the_length_reads_alike_in_both(tmp_path, order):
    traces = np.random.default_rng(1).standard_normal((36, 257)).astype(np.float32)
    path = write(tmp_path / "a", clean()[0] | {115: 257}, traces, order=order, su=True)
    np.testing.assert_array_equal(read(path).traces.reshape(36, -1), traces)


@pytest.mark.parametrize("binary", [{3221: 0}, {3221: 999}, {3505: 77}], ids=str)
def test_trace_headers_overrule_a_binary_header_that_does_not_fit_the_file(tmp_path, binary):
    assert_clean(read(write(tmp_path / "a", *clean(), binary=binary)))


def test_a_stale_length_that_spans_two_traces_does_not_hide_every_second_one(tmp_path):
    columns, traces = clean()
    assert_clean(read(write(tmp_path / "a", columns | {115: 2 * 20 + 60}, traces)))


@pytest.mark.parametrize("su", [False, True])
def test_a_truncated_file_is_refused_with_the_trace_that_is_cut(tmp_path, su):
    path = write(tmp_path / "a", *clean(), su=su)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match=r"truncated.*trace 36 would end"):
        read(path)


def test_headers_that_claim_more_than_the_file_holds_are_refused(tmp_path):
    columns, traces = clean()
    with pytest.raises(InputError, match="claim more"):
        read(write(tmp_path / "a", columns | {115: 30000}, traces, binary={3221: 30000}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"words " * 900, "neither SEG-Y nor SU"),
        (gzip.compress(b"x" * 9999)[:-9], "damaged gzip"),
        (b"PK\x03\x04" + bytes(300), "zip archive"),
        (b"\x00\x01\x80\x58" + bytes(range(256)) * 40, "SEG-D"),
        (b"   1SD3.0RECORD" + bytes(5000), "SEG-D"),
        (b"cdp=1,9\ntnmo=0,1\nvnmo=1500,1800\n", "model.picks"),
        (b"100 0.0 1500\n100 1.0 1800\n", "model.picks"),
        (b"0.0 1\n0.004 -2\n0.008 1\n", "wavelet.path"),
        (b"\x93NUMPY" + bytes(200), "model.velocity"),
    ],
    ids=range(10),
)
def test_other_content_is_refused_for_what_it_is(tmp_path, content, cause):
    (tmp_path / "a.sgy").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.sgy")


def test_a_folder_and_an_absent_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent")


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    su=st.booleans(),
    damage=st.lists(st.tuples(st.integers(0, 760), st.integers(0, 255)), max_size=30),
    lost=st.sampled_from([0, 0, 0, 1, 320, 11000]),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, su, damage, lost):
    path = write(tmp_path_factory.getbasetemp() / "damaged", *clean(), su=su)
    content = bytearray(path.read_bytes())
    for place, value in damage:
        content[place + 3200 * (not su)] = value
    path.write_bytes(content[: len(content) - lost])
    with suppress(InputError):
        assert "format" in describe(path)
    with suppress(InputError):
        assert np.isfinite(read(path).traces).all()


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_lines_in_random_valid_layouts_are_read_back_exactly(tmp_path, first):
    for seed in range(first, first + 50):
        written = random_line(tmp_path, seed)
        line = read(written.paths)
        assert np.array_equal(line.traces, written.cube), seed
        assert np.array_equal(line.geometry.source_x, STATIONS), seed
        assert np.array_equal(line.geometry.receiver_x, STATIONS), seed
        assert line.time.interval == 0.004


def test_any_layout_that_is_cut_within_a_trace_is_refused(tmp_path):
    for seed in range(150):
        written, rng = random_line(tmp_path, seed), np.random.default_rng(seed)
        file, start, size = written.traces[rng.integers(36)]
        content = written.paths[file].read_bytes()
        end = rng.integers(3, len(content)) if written.packed else start + rng.integers(1, size)
        written.paths[file].write_bytes(content[:end])
        with pytest.raises(InputError, match="truncated"):
            read(written.paths)


def test_any_layout_with_damaged_headers_is_read_or_refused_but_never_crashes(tmp_path):
    refused = 0
    for seed in range(150):
        written, rng = random_line(tmp_path, seed), np.random.default_rng(seed)
        content = np.fromfile(written.paths[0], "u1")
        places = np.r_[
            rng.integers(3212, 3532, 12), written.traces[1][1] + rng.integers(480, size=24)
        ]
        content[places % len(content)] = rng.integers(256, size=len(places))
        content.tofile(written.paths[0])
        with suppress(InputError):
            describe(written.paths[0])
        try:
            assert np.isfinite(read(written.paths).traces).all()
        except InputError:
            refused += 1
    assert 0 < refused < 150


def test_reels_that_are_joined_are_found_though_a_file_header_is_a_whole_number_of_traces(tmp_path):
    columns, traces = clean()
    traces = np.hstack([traces, traces])  # 400 bytes a trace
    content = write(tmp_path / "a", columns | {115: 40}, traces).read_bytes()
    half = 3600 + 18 * 400
    (tmp_path / "a").write_bytes(content[:half] + content[:3600] + content[half:])
    assert np.array_equal(read(tmp_path / "a").traces[..., :20], CUBE)
    assert "2 reels" in describe(tmp_path / "a")


def test_traces_of_varying_length_are_padded_with_a_warning_also_in_su(tmp_path):
    columns, traces = clean()
    long = write(tmp_path / "a", columns, traces, su=True).read_bytes()
    short = write(tmp_path / "a", columns | {115: 15}, traces[:, :15], su=True).read_bytes()
    (tmp_path / "a").write_bytes(long[:320] + short[300:])
    line = read(tmp_path / "a", listener := Recorder())
    traces[1:, 15:] = 0
    assert np.array_equal(line.traces.reshape(36, -1), traces)
    assert (
        "padded-traces" in doubts(listener) and "data.last_time_s = 0.056" in listener.warnings[0]
    )


def test_reels_that_do_not_belong_together_are_refused(tmp_path):
    columns, traces = clean()
    first = write(tmp_path / "a", columns, traces)
    with pytest.raises(InputError, match="byte order"):
        read([first, write(tmp_path / "b", columns, traces, order="<")])
    with pytest.raises(InputError, match="intervals conflict"):
        read([first, write(tmp_path / "b", columns | {117: 2000}, traces, binary={3217: 2000})])


def test_a_file_that_holds_fewer_traces_than_revision_2_states_is_refused(tmp_path):
    content = bytearray(write(tmp_path / "a", *clean(), binary={3501: 0x0200}).read_bytes())
    struct.pack_into(">Q", content, 3512, 37)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match="claims 37 traces"):
        read(tmp_path / "a")


@pytest.mark.mpi
def test_every_rank_reads_its_own_shots_of_packed_reels(mpi_tmp_path):
    comm, paths = MPI.COMM_WORLD, [mpi_tmp_path / "a.gz"]
    if comm.rank == 0:
        paths[0].write_bytes(gzip.compress(write(paths[0], *clean()).read_bytes()))
    line = read(paths, comm=comm)
    assert np.array_equal(line.traces, CUBE[line.shots])
