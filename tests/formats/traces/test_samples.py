import re
from itertools import product

import numpy as np
import pytest
import segyio

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from mpiseis.formats.results.segy_copies import Copy, written_like
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.headers import read_table
from mpiseis.formats.traces.layout import detect
from mpiseis.formats.traces.samples import IBM, IEEE, evident_code, values_of
from tests.formats.files import (
    CUBE,
    assert_clean,
    clean,
    doubts,
    ibm,
    read,
    scanned,
    shots_in,
    taken,
    write,
)
from tests.formats.shared import shared
from tests.lines import ALONE
from tests.recorder import Recorder


@pytest.mark.parametrize(
    ("word", "value"),
    [
        (0xC276A000, -118.625),
        (0x41100000, 1.0),
        (0x42010000, 1.0),
        (0x46000001, 1.0),
        (0x45000000, 0.0),
        (0x7FFFFFFF, (1 - 2.0**-24) * 16.0**63),
    ],
)
def test_ibm_floats_decode_exactly_whether_normalised_or_not(word, value):
    assert values_of(np.array([[word]], ">u4").view("u1"), IBM, ">") == value


@pytest.fixture
def waves():
    rng = np.random.default_rng(0)
    return (rng.standard_normal((36, 300)) * np.exp(-np.arange(600, 900) / 90)).astype("f4")


def labelled(path, traces, true, label, order=">", rows=slice(None)):
    columns = clean()[0] | {115: np.full(36, traces.shape[1])}
    return write(path, *taken(columns, traces, rows), order, true, binary={3225: label})


def assert_read_as(path, expected, **keys):
    """Returns what was said."""
    line = read(path, said := Recorder(), **keys)
    np.testing.assert_allclose(line.traces.reshape(36, -1), expected, rtol=1e-6)
    return said


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("size", [1e-6, 1, 3e4])
@pytest.mark.parametrize(("true", "label"), list(product([IBM, IEEE], repeat=2)))
def test_floats_are_read_rightly_under_either_code(tmp_path, waves, true, label, size, order):
    said = assert_read_as(labelled(tmp_path / "a", size * waves, true, label, order), size * waves)
    assert ("sample-format" in said.kinds) == (true != label) and not said.warnings


@pytest.mark.parametrize("joined", [False, True])
def test_each_reel_is_judged_by_its_own_floats(tmp_path, waves, joined):
    paths = [
        labelled(tmp_path / str(k), waves, true, label, rows=slice(12 * k, 12 * k + 12))
        for k, (true, label) in enumerate([(IEEE, IBM), (IBM, IBM), (IBM, IEEE)])
    ]
    (whole := tmp_path / "whole").write_bytes(b"".join(path.read_bytes() for path in paths))
    said = assert_read_as(whole if joined else paths, waves)
    assert [finding.kind for finding in said.findings] == ["sample-format"] * 2


@pytest.mark.parametrize(("true", "label", "name"), [(IEEE, IBM, "ieee"), (IBM, IEEE, "ibm")])
def test_the_job_overrules_header_and_bits_with_a_doubt_if_they_contradict_it(
    tmp_path, waves, true, label, name
):
    path = labelled(tmp_path / "a", waves, true, label)
    assert not assert_read_as(path, waves, sample_format=name).warnings
    stored = np.fromfile(path, "u1", offset=3600).reshape(36, -1)[:, 240:]
    wrong = {"ibm": "ieee", "ieee": "ibm"}[name]
    said = assert_read_as(path, values_of(stored, label, ">"), sample_format=wrong)
    assert doubts(said) == {"sample-format"}


@pytest.mark.parametrize(("true", "label", "name"), [(IEEE, IBM, "ieee"), (IBM, IEEE, "ibm")])
def test_the_header_stands_where_samples_are_too_few_to_tell(tmp_path, waves, true, label, name):
    path = labelled(tmp_path / "a", waves[:, :8], true, label)
    stored = np.fromfile(path, "u1", offset=3600).reshape(36, -1)[:, 240:]
    assert not assert_read_as(path, values_of(stored, label, ">")).findings
    assert not assert_read_as(path, waves[:, :8], sample_format=name).warnings


@pytest.mark.parametrize(("true", "label", "name"), [(IEEE, IBM, "IEEE"), (IBM, IEEE, "IBM")])
def test_info_and_unchanged_copies_use_the_true_floats(tmp_path, waves, true, label, name):
    path = labelled(tmp_path / "a", waves, true, label)
    assert f"{name} floats" in describe(path).split("\n")[1]
    assert float(re.search(r"peak (\S+)", describe(path))[1]) == pytest.approx(
        np.abs(waves).max(), rel=1e-5
    )
    scan = scanned(path)
    with written_like([Copy(tmp_path / "out", "", "unchanged")], scan, scan.time, ALONE):
        pass
    with segyio.open(tmp_path / "out", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.trace.raw[:], waves, rtol=1e-6)


def test_a_small_noise_free_line_under_the_wrong_code_is_read_rightly(tmp_path):
    """Its few distinct values are mostly the tails of a Ricker pulse."""
    arrival = np.hypot(12.5 * np.arange(36), 200)[:, None] / 1500
    phase = (10 * np.pi * (0.008 * np.arange(100) - 0.1 - arrival)) ** 2
    pulses = ((1 - 2 * phase) * np.exp(-phase) + 1e-20).astype("f4")
    assert_read_as(labelled(tmp_path / "a", pulses, IEEE, IBM), pulses)


def test_ibm_floats_with_one_exponent_are_read_as_they_are(tmp_path, waves):
    words = (waves < 0) * 2**31 + (65 << 24) + np.round(np.abs(waves) * 2**20).astype(int)
    line = read(labelled(tmp_path / "a", words, 2, IBM), listener := Recorder())
    np.testing.assert_allclose(line.traces.reshape(36, -1), waves, atol=1e-6)
    assert not listener.findings


def unnormalised(values, axis):
    """IBM floats with one exponent along an axis."""
    exponent = (
        np.floor(np.log2(np.abs(values).max(axis, keepdims=True) + 1e-30) / 4).astype(int) + 1
    )
    fraction = (np.abs(values) / 16.0**exponent * 2**24).astype(int)
    return (values < 0) * 2**31 + (exponent + 64 << 24) + fraction


def signals(rng):
    shape = rng.integers(1, 40), rng.integers(5, 800)
    size, noise = 10 ** rng.uniform(-6, 6), rng.standard_normal(shape)
    yield size * noise
    yield size * noise * np.exp(-np.arange(shape[1]) / 90)
    yield size * noise.clip(-1, 1)
    yield size * rng.uniform(-1, 1, shape)
    yield size * np.sin(rng.uniform(0, 7, shape))
    yield np.round(noise * 10 ** rng.uniform(0, 5))  # counts of a recorder
    yield rng.uniform(2310, 8000, shape)  # velocities, which as IEEE floats never lead with a 0


def test_floats_of_any_kind_size_and_number_are_never_taken_for_the_other_format():
    for seed in range(600, 900):
        for values in signals(np.random.default_rng(seed)):
            for code, words in (
                (IEEE, values.astype(">f4")),
                (IBM, ibm(values).astype(">u4")),
                (IBM, unnormalised(values, None).astype(">u4")),
                (IBM, unnormalised(values, 1).astype(">u4")),
            ):
                assert evident_code(words.view("u1"), ">") in (code, None), seed


@pytest.mark.parametrize(
    ("folder", "pattern"), [("foreign-files", "*.s*"), ("records", "ozdata*"), ("viking", "*.segy")]
)
def test_files_of_other_programs_keep_their_format(folder, pattern):
    paths = list(shared(folder).glob(pattern))
    assert paths
    for path in paths:
        read_as = read_table(DataSettings(path=path)).file.layout.first.code
        assert read_as == detect(path).first.code, path


@pytest.mark.parametrize("name", ["viking/four-shots.segy", "foreign-files/judi-shots.segy"])
def test_real_shots_are_read_alike_under_the_wrong_code(tmp_path, name):
    content = bytearray(shared(name).read_bytes())
    content[3225] = {IBM: IEEE, IEEE: IBM}[content[3225]]
    (tmp_path / "a").write_bytes(content)
    np.testing.assert_array_equal(
        shots_in(tmp_path / "a").whole(ALONE), shots_in(shared(name)).whole(ALONE)
    )


def test_the_weighting_factor_scales_integers_and_on_request_floats(tmp_path):
    (columns, traces), powers = clean(), np.arange(36) % 7
    columns, traces = columns | {169: powers}, traces * 2.0 ** powers[:, None]
    assert_clean(read(write(tmp_path / "a", columns, traces, code=3)))
    floats = write(tmp_path / "a", columns, traces)
    assert np.array_equal(read(floats, listener := Recorder()).traces.reshape(36, -1), traces)
    assert doubts(listener) == {"trace-weighting"}
    assert_clean(read(floats, trace_weighting=True))


def test_a_weighting_factor_that_is_no_power_is_refused_until_it_is_switched_off(tmp_path):
    path = write(tmp_path / "a", clean()[0] | {169: 9999}, CUBE.reshape(36, -1), code=2)
    with pytest.raises(InputError, match="trace_weighting = false"):
        read(path)
    assert_clean(read(path, trace_weighting=False))
