import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common.errors import InputError
from mpiseis.io.info import describe
from tests.io.files import assert_clean, clean, read, write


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
    [(b"", "empty"), (b"words " * 900, "neither SEG-Y nor SU"), (gzip.compress(b"x"), "gzip")],
    ids=["empty", "text", "gzip"],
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
