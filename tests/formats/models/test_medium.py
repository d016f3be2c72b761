from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common import InputError, Monitor
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.settings import ModelSettings
from mpiseis.imaging.shared.setup import check_extent
from mpiseis.survey import Geometry, Grid
from tests.formats.files import write
from tests.recorder import Recorder

Z, X = np.mgrid[:12, :17]
VELOCITY = np.where(Z < 3, 1500, 1700 + 60 * Z + 10 * X).astype(np.float32)


def read(path, monitor=None, **keys):
    return read_medium(
        ModelSettings(velocity=path, **{"spacing_m": 5} | keys), monitor or Monitor()
    )


def save(path, values, form="npy"):
    if form == "npy":
        with path.open("wb") as file:
            np.save(file, values)
    elif form == "hdf5":
        with h5py.File(path, "w") as file:
            file["model/vp"], file["model/rho"] = values, 0 * values + 1000
    elif form in ("segy", "su"):
        write(path, {115: values.shape[1]}, values, order="<", su=form == "su")
    elif form.startswith("rsf"):
        header = f"n1=1\nsfspike:\n\tn1={values.shape[1]} n2={len(values)} d1=0.005 d2=0.01"
        if values.shape == VELOCITY.T.shape:  # the second axis is x
            header += " o2=2"
        data = values.astype("<f4").tobytes()
        if form == "rsf":
            path.write_text(f'{header} in="/elsewhere/{path.name}@"')
            path.with_name(path.name + "@").write_bytes(data)
        else:
            path.write_bytes(f'{header} in="stdin"\n\x0c\x0c\x04'.encode() + data)
    else:
        path.write_bytes(values.astype(form).tobytes())
    return path


@pytest.mark.parametrize(
    "form", ["npy", "hdf5", "segy", "su", "rsf", "rsf-packed", "<f4", ">f4", "<f8"]
)
@pytest.mark.parametrize(("axes", "metres"), [("zx", 1), ("xz", 1000), ("xz", 0.3048)])
def test_format_axes_and_unit_are_found_from_the_content(tmp_path, form, axes, metres):
    path = save(tmp_path / "a", (VELOCITY if axes == "zx" else VELOCITY.T) / metres, form)
    monitor = Recorder()
    medium = read(path, monitor, shape=VELOCITY.shape if form[0] in "<>" else None)
    np.testing.assert_allclose(medium.velocity, VELOCITY, rtol=1e-6)
    assert medium.velocity.dtype == np.float32
    assert f"({axes[0]}, {axes[1]})" in monitor.notes[0]


def test_rsf_gives_its_grid_unless_the_job_does(tmp_path):
    path, monitor = save(tmp_path / "a", VELOCITY.T, "rsf"), Recorder()
    assert read(path, spacing_m=None).grid == Grid(12, 17, 5, 10, 2000)
    assert read(path, monitor, spacing_m=(2, 3), origin_x_m=0).grid == Grid(12, 17, 2, 3)
    assert monitor.kinds == {"spacing-overridden"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [("o1=0.1", "starts at z = 100 m"), ("o2=nan", "not finite"), ("unit1=s", "in depth")],
)
def test_an_rsf_grid_that_is_not_in_depth_from_the_sea_surface_is_refused(tmp_path, keys, cause):
    path = save(tmp_path / "a", VELOCITY.T, "rsf")
    path.write_text(f"{path.read_text()} {keys}")
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_q_of_zero_is_no_loss_and_one_that_is_not_finite_is_refused(tmp_path):
    path = save(tmp_path / "v", VELOCITY)
    q = read(path, q=save(tmp_path / "q", np.where(Z < 3, 0, 80.0).T)).q
    np.testing.assert_array_equal(q, np.where(Z < 3, np.inf, 80))
    for value, cause in (np.nan, "not finite"), (np.inf, "not finite"), (0.01, "inverse"):
        with pytest.raises(InputError, match=cause):
            read(path, q=save(tmp_path / "q", np.where(Z < 3, value, 80.0)))


def test_density_is_converted_and_turned_to_match_the_velocity(tmp_path):
    path, density = save(tmp_path / "v", VELOCITY), save(tmp_path / "d", VELOCITY.T / 1500, ">f4")
    np.testing.assert_allclose(read(path, density=density).density, VELOCITY / 1.5, rtol=1e-6)
    with pytest.raises(InputError, match="one grid"):
        read(path, density=save(tmp_path / "e", VELOCITY[1:]))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VELOCITY * (Z != 5), "impossible"),
        (VELOCITY**-2, "impossible"),
        (np.where(Z == 5, np.nan, VELOCITY), r"\(5, 0\) is not finite"),
        (VELOCITY + 4500, "model.velocity_unit"),
        (2000.0 + 10 * (X + Z), "model.axes"),
        (np.stack([VELOCITY, VELOCITY]), "2D array"),
        (VELOCITY + 0j, "real"),
    ],
)
def test_impossible_or_ambiguous_values_are_refused_with_the_fix(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path / "a", values))


def test_keys_settle_what_the_values_leave_open(tmp_path):
    values = 6000.0 + 10 * (X + Z)
    medium = read(save(tmp_path / "a", values), axes="xz", velocity_unit="m/s")
    np.testing.assert_array_equal(medium.velocity, values.T)


def test_a_missing_shape_spacing_or_dataset_is_asked_for_by_key(tmp_path):
    for shape in (None, (12, 18)):
        with pytest.raises(InputError, match=r"model\.shape"):
            read(save(tmp_path / "a", VELOCITY, "<f4"), shape=shape)
    with pytest.raises(InputError, match=r"model\.spacing_m"):
        read(save(tmp_path / "b", VELOCITY), spacing_m=None)
    with pytest.raises(InputError, match=r"model/vp.*model\.velocity_dataset"):
        read(save(tmp_path / "c", VELOCITY, "hdf5"), velocity_dataset="other")


@pytest.mark.parametrize("form", ["npy", "hdf5", "segy", "rsf-packed"])
def test_a_truncated_model_is_refused(tmp_path, form):
    path = save(tmp_path / "a", VELOCITY, form)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"truncated|claims"):
        read(path)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    form=st.sampled_from(["npy", "rsf-packed", "su"]),
    damage=st.lists(
        st.tuples(st.integers(0, 127), st.sampled_from(b'\0 -09.="(e\xff')), max_size=3
    ),
)
def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path_factory, form, damage):
    path = save(tmp_path_factory.getbasetemp() / "model", VELOCITY, form)
    content = bytearray(path.read_bytes())
    for place, value in damage:
        content[place] = value
    path.write_bytes(content)
    with suppress(InputError):
        assert read(path).velocity.min() >= 300


def test_positions_outside_the_model_show_both_extents():
    grid = Grid(12, 17, 5, 5, 100)
    check_extent(Geometry.fixed_spread(np.array([100.0, 180.0])), grid)
    with pytest.raises(InputError, match=r"90 to 150 m.*100 to 180 m"):
        check_extent(Geometry.fixed_spread(np.array([90.0, 150.0])), grid)


@pytest.mark.parametrize(
    ("words", "outcome"),
    [
        ("VELOCITY MODEL, SOURCE DEPTH 6 M", "read"),
        ("INTERVAL VELOCITY FROM STACKING VELOCITIES", "warned"),
        ("DEPTH_MODEL, CONVERTED FROM TWT", "warned"),
        ("PSDM MODEL, STARTED FROM RMS VELOCITIES", "warned"),
        ("RMS VELOCITIES", "refused"),
        ("INTERVAL VELOCITY IN TWO-WAY TIME", "refused"),
        ("VELOCITY IN TIME. DEPTH OF THE SOURCE 6 M, WATER_DEPTH 90 M", "refused"),
    ],
)
def test_a_text_header_tells_whether_a_section_is_in_depth(tmp_path, words, outcome):
    save(path := tmp_path / "a", VELOCITY.T, "segy")
    path.write_bytes(f"C 1 {words}".ljust(3200).encode("cp037") + path.read_bytes()[3200:])
    if outcome == "refused":
        with pytest.raises(InputError, match="must be in depth"):
            read(path)
    else:
        assert np.array_equal(read(path, heard := Recorder()).velocity, VELOCITY)
        assert ("model-domain" in heard.kinds) == (outcome == "warned")
