"""What `run` makes for an interpreter from the shots alone, and what other programs make of it."""

import shutil

import numpy as np
import pytest
import segyio
import xarray

from mpiseis.common import InputError
from tests import lines
from tests.command import in_this_process, samples, stored
from tests.lines import error

JOB = """
data = {{ path = "{}/line.sgy", shots = [16, 56] }}
image = {{ iterations = 8, frequencies = 4, sources = 2 }}
"""


@pytest.fixture(scope="module")
def folder(towed_job, tmp_path_factory):
    """The results, with their job beside them."""
    (job := tmp_path_factory.mktemp("blind") / "job.toml").write_text(JOB.format(towed_job.parent))
    in_this_process(job, job.with_name("out"))
    return job.with_name("out")


def words(path, *places):
    with segyio.open(path, ignore_geometry=True) as file:
        return np.array([file.attributes(place)[:] for place in places])


ZERO_PHASE = "reflectivity-time", "migration-time", "stack-zero-phase", "intercept", "angles-middle"


def test_sections_in_time_have_the_stacks_traces(folder):
    stack = words(folder / "stack-primaries.sgy", 21, 181, 115, 117)
    others = "image-time", "impedance-time", "gradient", "angles-near", "angles-far", "velocity-rms"
    for name in *ZERO_PHASE, *others:
        assert np.array_equal(words(folder / f"{name}.sgy", 21, 181, 115, 117), stack)


def test_a_hard_seabed_is_a_peak_at_its_own_time_and_each_header_says_so(folder):
    middle = stored(folder, "stacks/x").searchsorted(700)
    seabed = np.interp(700, stored(folder, "seabed/x"), stored(folder, "seabed/time"))
    for name in ZERO_PHASE:
        trace = samples(path := folder / f"{name}.sgy")[middle]
        assert 0.008 * trace.argmax() == pytest.approx(seabed, abs=0.012)
        assert trace.max() > -1.5 * trace.min()
        header = path.read_bytes()[:3200].decode("cp037")
        assert all(word in header for word in ("Polarity", "Datum", "Unit"))


def test_the_rms_velocity_is_the_backgrounds(folder):
    column = stored(folder, "background")[:, stored(folder, "x").searchsorted(700)].astype(float)
    steps = 2 * stored(folder, "z")[1] / column
    exact = np.sqrt(np.cumsum(steps * column**2) / np.cumsum(steps))
    rms = samples(folder / "velocity-rms.sgy")[stored(folder, "stacks/x").searchsorted(700), :90]
    assert rms == pytest.approx(
        np.interp(0.008 * np.arange(90), np.cumsum(steps), exact), rel=0.003
    )
    assert rms[0] == pytest.approx(1500, rel=0.01) and rms[-1] > 1.05 * rms[0]


def test_the_reflectivity_is_half_the_change_of_the_impedance_over_a_sample(folder):
    impedance, reflectivity = (
        samples(folder / f"{name}-time.sgy")[:, :60] for name in ("impedance", "reflectivity")
    )
    steps = (reflectivity[:, 1:] + reflectivity[:, :-1]) / 2
    assert error(np.diff(impedance) / 2, steps) < 0.1


def test_the_primaries_alone_leave_no_false_reflector_at_the_seabeds_multiple(folder, tmp_path):
    shutil.copytree(folder, out := tmp_path / "out")
    in_this_process(folder.with_name("job.toml"), out, "image.multiples=false", resume=True)
    alone, both = (samples(each / "reflectivity-time.sgy") for each in (out, folder))
    assert stored(out, "multiples_weight") == 0 and error(alone, both) < 0.2


def test_sections_in_depth_have_the_stacks_cdp_numbers_and_the_results_values(folder):
    numbers, x = (stored(folder, f"stacks/{name}") for name in ("numbers", "x"))
    for name in "image", "velocity-interval", "gathers":
        cdp, place, scalar = words(folder / f"{name}.sgy", 21, 181, 71)
        inside = (x[0] < (place := place / np.abs(scalar))) & (place < x[-1])
        assert inside.any() and np.abs(cdp - np.interp(place, x, numbers))[inside].max() < 0.51
    cdp, place, scalar = words(folder / "velocity-interval.sgy", 21, 181, 71)
    assert set(np.abs(np.diff(cdp))) == {1} and set(numbers) <= set(cdp)
    background = stored(folder, "background")
    there = [np.interp(place / np.abs(scalar), stored(folder, "x"), row) for row in background]
    assert np.allclose(samples(folder / "velocity-interval.sgy").T, there, rtol=1e-4)
    assert np.array_equal(words(folder / "image-depth.sgy", 21)[0], numbers) and set(
        np.diff(numbers)
    ) == {1}
    gathers, angles = stored(folder, "gathers/image"), stored(folder, "gathers/angle")
    assert gathers.shape == (
        len(stored(folder, "gathers/x")),
        len(angles),
        len(stored(folder, "z")),
    )
    written = samples(folder / "gathers.sgy").reshape(gathers.shape)
    assert np.corrcoef(written.ravel(), -np.gradient(gathers, axis=2).ravel())[0, 1] > 0.9
    assert np.array_equal(words(folder / "gathers.sgy", 37)[0, : len(angles)], angles)


def test_xarray_opens_the_result_with_its_axes_and_units(folder):
    with xarray.open_dataset(folder / "result.h5", engine="h5netcdf") as found:
        assert found.image.dims == ("z", "x") and found.background.units == "m s-1"
        assert found.background.sel(z=0, x=700, method="nearest") == pytest.approx(1500, rel=0.01)
    with xarray.open_dataset(folder / "result.h5", engine="h5netcdf", group="gathers") as found:
        assert found.image.dims == ("x", "angle", "z") and found.angle.units == "degree"


def test_a_result_is_another_runs_velocity_with_no_further_key(folder, tmp_path):
    keys = f"model.velocity={folder}/result.h5", "image.iterations=1"
    said = in_this_process(folder.with_name("job.toml"), tmp_path, *keys)
    assert "Refining the velocity" not in said.stages
    for name in "z", "x", "background", "gathers/image":
        assert error(stored(tmp_path, name), stored(folder, name)) < 1e-5


def test_refining_can_be_switched_off_and_run_images_with_a_q(folder, tmp_path):
    job, keys = folder.with_name("job.toml"), ("model.refine=false", "image.iterations=1")
    shutil.copytree(folder, out := tmp_path / "out")
    assert "Refining the velocity" not in in_this_process(job, out, *keys, resume=True).stages
    plain = stored(out, "image")
    in_this_process(job, out, *keys, "model.q=30", resume=True)
    assert error(stored(out, "image"), plain) > 0.05


def test_the_report_shows_the_gathers_and_the_images_verdict(folder):
    page = (folder / "report.html").read_text()
    assert f"The image: {stored(folder, 'image_verdict')}" in page
    titles = "CMP gathers", "angle gather", "Residual moveout", "Angle stacks"
    assert all(title in page for title in titles)


def test_a_q_is_a_number_or_a_grid_and_lsrtm_refuses_it(job, born, tmp_path):
    np.save(tmp_path / "q.npy", np.full(born.background.grid.shape, 30.0))
    keys = f"wavelet.path={job.parent}/wavelet.txt", "image.iterations=2"
    images = []
    for q in [], ["model.q=30"], [f"model.q={tmp_path}/q.npy"]:
        in_this_process(job, tmp_path / "out", *keys, *q, command="image")
        images.append(stored(tmp_path / "out", "image"))
    assert error(images[2], images[1]) < 1e-4 and error(images[1], images[0]) > 0.05
    with pytest.raises(InputError, match="models no absorption"):
        in_this_process(job, tmp_path / "out", "model.q=30", command="lsrtm")
    np.save(tmp_path / "q.npy", np.full(lines.born().background.grid.shape, 1 / 30))
    with pytest.raises(InputError, match="not its inverse"):
        in_this_process(job, tmp_path / "out", f"model.q={tmp_path}/q.npy", command="image")
