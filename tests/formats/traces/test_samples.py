import numpy as np
import pytest

from mpiseis.common.errors import InputError
from mpiseis.formats.traces.samples import IBM, values_of
from tests.formats.files import CUBE, assert_clean, clean, read, write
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
    return (rng.standard_normal((36, 300)) * np.exp(-np.arange(300) / 90)).astype("f4")


@pytest.mark.parametrize("size", [1e-6, 1, 3e4])
@pytest.mark.parametrize(("true", "label", "name"), [(5, 1, "ieee"), (1, 5, "ibm")])
def test_floats_under_the_wrong_code_draw_a_warning_that_the_key_answers(
    tmp_path, waves, true, label, name, size
):
    path = write(
        tmp_path / "a", clean()[0] | {115: 300}, size * waves, code=true, binary={3225: label}
    )
    read(path, wrong := Recorder())
    assert f'data.sample_format = "{name}"' in wrong.warnings[0]
    line = read(path, right := Recorder(), sample_format=name)
    np.testing.assert_allclose(line.traces.reshape(36, -1), size * waves, rtol=1e-6)
    assert not right.warnings


def test_ibm_floats_with_one_exponent_draw_no_warning(tmp_path, waves):
    words = (waves < 0) * 2**31 + (65 << 24) + np.round(np.abs(waves) * 2**20).astype(int)
    path = write(tmp_path / "a", clean()[0] | {115: 300}, words, code=2, binary={3225: 1})
    line = read(path, listener := Recorder())
    np.testing.assert_allclose(line.traces.reshape(36, -1), waves, atol=1e-6)
    assert not listener.warnings


def test_the_weighting_factor_scales_integers_and_on_request_floats(tmp_path):
    (columns, traces), powers = clean(), np.arange(36) % 7
    columns, traces = columns | {169: powers}, traces * 2.0 ** powers[:, None]
    assert_clean(read(write(tmp_path / "a", columns, traces, code=3)))
    floats = write(tmp_path / "a", columns, traces)
    assert np.array_equal(read(floats, listener := Recorder()).traces.reshape(36, -1), traces)
    assert "data.trace_weighting" in listener.warnings[0]
    assert_clean(read(floats, trace_weighting=True))


def test_a_weighting_factor_that_is_no_power_is_refused_until_it_is_switched_off(tmp_path):
    path = write(tmp_path / "a", clean()[0] | {169: 9999}, CUBE.reshape(36, -1), code=2)
    with pytest.raises(InputError, match="trace_weighting = false"):
        read(path)
    assert_clean(read(path, trace_weighting=False))
