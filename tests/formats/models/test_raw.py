import gzip

import numpy as np
import pytest
from scipy.io import FortranFile

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.settings import ModelSettings
from tests.formats.files import write
from tests.recorder import Recorder

VELOCITY = np.tile(np.where(np.arange(31) < 10, 1500, 1700 + 30 * np.arange(31)), (45, 1)).T.astype(
    "f4"
)


def velocity_in(path, listener=None, **keys):
    keys = ModelSettings(velocity=path, spacing_m=10, **keys)
    return read_medium(keys, listener or Recorder()).velocity


@pytest.mark.parametrize("marker", ["<u4", ">u4", "<u8"])
@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize(
    ("records", "sizes", "shape"),
    [
        ("whole", False, (31, 45)),
        ("whole", True, None),
        ("columns", False, None),
        ("rows", False, None),
        ("rows", True, (31, 45)),
    ],
)
def test_fortran_records_give_the_model(tmp_path, marker, width, records, sizes, shape):
    values = VELOCITY.astype(f"{marker[0]}f{width}")
    with FortranFile(tmp_path / "v", "w", marker) as file:
        if sizes:
            file.write_record(np.array(values.shape, f"{marker[0]}i4"))
        for record in {"whole": [values.T.ravel()], "columns": values.T, "rows": values}[records]:
            file.write_record(record)
    np.testing.assert_array_equal(velocity_in(tmp_path / "v", shape=shape), VELOCITY)


@pytest.mark.parametrize("nx", [45, 62])
@pytest.mark.parametrize("sizes", [1, -1], ids=["nz, nx", "nx, nz"])
@pytest.mark.parametrize("order", "CF")
def test_fortran_sizes_may_come_in_either_order(tmp_path, nx, sizes, order):
    values = np.repeat(VELOCITY[:, :1], nx, axis=1)
    values[10:] += np.random.default_rng(0).uniform(0, 5, (21, nx)).astype("f4")
    with FortranFile(tmp_path / "v", "w") as file:
        file.write_record(np.array(values.shape[::sizes], "i4"))
        file.write_record(values.ravel(order))
    np.testing.assert_array_equal(velocity_in(tmp_path / "v"), values)


def test_fortran_columns_in_km_a_second_are_read_and_described(tmp_path):
    with FortranFile(tmp_path / "v", "w") as file:
        for column in VELOCITY[:30].T / np.float32(1000):
            file.write_record(column)
    np.testing.assert_allclose(velocity_in(tmp_path / "v"), VELOCITY[:30], rtol=1e-6)
    assert "Fortran records" in describe(tmp_path / "v")


def test_su_traces_that_are_as_long_as_doubles_are_read_as_traces(tmp_path):
    values = np.pad(VELOCITY, ((0, 29), (0, 0)), "edge")
    write(tmp_path / "v", {115: 60, 117: 10_000}, values.T, "<", su=True)
    assert (tmp_path / "v").stat().st_size == 8 * values.size
    np.testing.assert_array_equal(velocity_in(tmp_path / "v", shape=values.shape), values)


@pytest.mark.parametrize("raw", [False, True])
def test_a_packed_model_is_read_as_it_is(tmp_path, raw):
    with gzip.open(tmp_path / "v", "wb") as file:
        file.write(VELOCITY.tobytes()) if raw else np.save(file, VELOCITY)
    np.testing.assert_array_equal(velocity_in(tmp_path / "v", shape=(31, 45)), VELOCITY)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VELOCITY[::-1], "upside down"),
        (VELOCITY[::-1].T, "upside down"),
        (1 / VELOCITY, "slowness in s/m"),
        (1000 / VELOCITY, "slowness in s/km"),
        (304_800 / VELOCITY, "µs/ft"),
        (1e6 / VELOCITY**2, "squared slowness"),
    ],
)
def test_what_is_no_upright_velocity_is_named(tmp_path, values, cause):
    np.save(tmp_path / "v.npy", values)
    with pytest.raises(InputError, match=cause):
        velocity_in(tmp_path / "v.npy")


@pytest.mark.parametrize("values", [VELOCITY[12:], VELOCITY / 1.5], ids=["no water", "a density"])
def test_a_first_row_that_is_not_water_draws_a_warning(tmp_path, values):
    np.save(tmp_path / "v.npy", values)
    velocity_in(tmp_path / "v.npy", heard := Recorder())
    assert heard.kinds == {"model-surface"}


def test_picks_given_as_a_grid_are_named(tmp_path):
    (tmp_path / "v").write_text("CDP 100\n0 1500\n1000 1800\n")
    with pytest.raises(InputError, match=r"model\.picks"):
        velocity_in(tmp_path / "v")
