import json
import shutil

import h5py
import numpy as np
import pytest
import segyio

from mpiseis.formats.results.outputs import FolderLock
from mpiseis.version import VERSION
from tests.command import ROOT, in_this_process, mpiseis, samples, settings, stored
from tests.lines import error


def test_image_writes_a_stamped_result_a_segy_copy_and_a_self_contained_report(job, born, tmp_path):
    folder = tmp_path / "<b>&out"
    log = mpiseis("image", job, *settings(folder), ranks=2, cold=True)
    assert "Imaging: 24/24, residual" in log and "\r" not in log
    assert stored(folder, "image").shape == born.background.grid.shape
    assert (stored(folder, "format_version"), stored(folder, "program_version")) == (1, VERSION)
    assert json.loads(stored(folder, "job"))["image"]["iterations"] == 24
    with segyio.open(folder / "image.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:].T, stored(folder, "image"))
    page = (folder / "report.html").read_text()
    assert page.count('src="data:image/') == page.count("src=") >= 4
    assert page.count('<figure class="plot') >= 4  # the wavelet and the convergence
    assert "<b>" not in page and "&lt;b&gt;&amp;out" in page


def test_epsis_result_feeds_image_and_is_set_aside_not_replaced(job, born, tmp_path):
    gap = settings(tmp_path, "data.min_offset_m=40")
    mpiseis("epsi", job, *gap, ranks=2)
    primaries, kept = stored(tmp_path, "primaries"), stored(tmp_path, "recorded")
    with (
        segyio.open(tmp_path / "primaries.sgy", ignore_geometry=True) as output,
        segyio.open(job.parent / "line.sgy", ignore_geometry=True) as given,
    ):
        assert np.array_equal(output.trace.raw[:][kept.ravel()], primaries[kept])
        assert dict(output.header[20]) == dict(given.header[20])
    own = f"--set=wavelet.path={tmp_path}/result.h5"
    assert "its own input" in mpiseis("image", job, *gap, own, status=2)
    copy = shutil.copy(tmp_path / "result.h5", tmp_path / "copy.h5")
    log = mpiseis("image", job, *gap, f"--set=wavelet.path={copy}")
    assert "estimate of the missing ones is added" in log and "Robust EPSI: " not in log
    assert "result-epsi.h5" in log
    assert np.array_equal(stored(tmp_path, "primaries", "result-epsi.h5"), primaries)
    wavelets = (stored(tmp_path, "wavelet/samples", name) for name in ("result.h5", "copy.h5"))
    assert error(*wavelets) < 1e-12


@pytest.mark.slow
def test_a_modelled_streamer_line_goes_through_prepare_and_rtm(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        "[synthetic]\nwidth_m = 900\ndepth_m = 300\nstations = 32\n"
        "station_spacing_m = 20\npeak_hz = 10\n"
        "duration_s = 0.8\nsource_depth_m = 6.5\nreceiver_depth_m = 12\noffsets_m = [40, 500]\n"
        '[data]\npath = "out/modelled.sgy"\nfirst_x_m = 140\n[model]\nspacing_m = 5\n'
    )
    mpiseis("model", job, ranks=2)
    assert "sources 6.5 m, receivers 12 m" in mpiseis("info", tmp_path / "out/modelled.sgy")
    mpiseis("prepare", job, ranks=2)
    mpiseis(
        "rtm",
        job,
        "--set=data.path=out/upgoing.sgy",
        "--set=model.velocity=out/background.npy",
        ranks=2,
    )
    found, true = (
        stored(tmp_path / "out", "image", name)[:, 90] for name in ("result.h5", "result-model.h5")
    )
    assert abs(found.argmax() - true.argmax()) <= 3 and abs(found.argmin() - true.argmin()) <= 3


def test_by_default_no_command_writes_all_pairs_of_stations(tmp_path):
    (job := tmp_path / "job.toml").write_text(
        "[synthetic]\nwidth_m = 2600\ndepth_m = 250\nwater_depth_m = 120\nspacing_m = 10\n"
        "stations = 120\nstation_spacing_m = 20\npeak_hz = 8\nduration_s = 0.6\n"
        'offsets_m = [-160, -40]\nphysics = "born"\nsurface = "feedback"\n'
        '[data]\npath = "out/modelled.sgy"\nupgoing = true\n[epsi]\niterations = 2'
    )
    in_this_process(job, out := tmp_path / "out", command="model")
    in_this_process(job, out, command="prepare")
    in_this_process(job, out, "data.path=out/upgoing.sgy", command="epsi")
    traces = {path.stem: samples(path) for path in out.glob("*.sgy")}
    assert traces.keys() >= {"modelled", "upgoing", "primaries", "green", "filled"}
    assert max(map(len, traces.values())) < 120**2 / 4
    with h5py.File(out / "result.h5") as file:
        assert file["primaries"].id.get_storage_size() < file["primaries"].nbytes / 2


def test_a_dry_run_prints_the_cost_and_writes_nothing(job, tmp_path):
    log = mpiseis("image", job, "--dry-run", *settings(tmp_path / "out"), ranks=2)
    assert all(word in log for word in ("16 on each of 2 ranks", "solves", "Peak memory", "Time"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.path=absent.sgy", "absent.sgy"),
        ("image.band_hz=[3,90]", "Nyquist frequency of 62.5 Hz"),
        ("model.origin_x_m=5000", "outside the model"),
        ("solver.memory_gb=0.05", "This job needs"),
        ("output.dir=job.toml/out", "Cannot write"),
        ("wavelet.estimate=false", "Set wavelet.path"),
    ],
)
def test_bad_input_is_refused_once_on_all_ranks(job, tmp_path, override, message):
    log = mpiseis("image", job, *settings(tmp_path / "out", override), ranks=2, status=2)
    assert log.count("mpiseis: error") == 1 and message in log
    assert not (tmp_path / "out").exists()


def test_a_second_job_in_one_folder_is_refused(job, tmp_path):
    lock = FolderLock(tmp_path)
    assert "Another job (process" in mpiseis("epsi", job, *settings(tmp_path), status=2)
    lock.release()


def test_a_job_may_not_write_over_its_input(job, tmp_path):
    shutil.copy(job.parent / "line.sgy", tmp_path / "upgoing.sgy")
    log = mpiseis(
        "prepare", job, *settings(tmp_path, f"data.path={tmp_path}/upgoing.sgy"), status=2
    )
    assert "its own input" in log


def test_separate_one_rank_worlds_are_refused(job):
    assert "4 separate one-rank jobs" in mpiseis(
        "image", job, status=2, PMI_SIZE="4", PMI_RANK="0", OMPI_MCA_ess="singleton"
    )


def test_doctor_reports_one_blas_thread_by_default():
    unset = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"), ""
    )
    log = mpiseis("doctor", **unset)
    assert "1 thread" in log and "2 thread" not in log and "MUMPS" in log


def test_init_never_overwrites(tmp_path):
    mpiseis("init", tmp_path / "job.toml")
    assert "exists already" in mpiseis("init", tmp_path / "job.toml", status=2)


@pytest.mark.skipif(
    not (ROOT.parent / "shared/marmousi-line").exists(), reason="../shared is absent"
)
@pytest.mark.slow
def test_the_independent_line_is_imaged_blind_at_true_amplitude(tmp_path):
    line, job = ROOT.parent / "shared/marmousi-line", tmp_path / "job.toml"
    job.write_text(
        f'data.path = "{line}/upgoing.sgy"\nmodel.velocity = "{line}/background.npy"\n'
        "model.spacing_m = 5"
    )
    mpiseis("image", job, ranks=2)
    score = json.loads(
        mpiseis(line, tmp_path / "out/result.h5", program=[line.parent / "score.py"])
    )
    assert score["image_ncc"] >= 0.9 and score["shallow_ncc"] >= 0.9
    assert score["image_gain"] == pytest.approx(1, abs=0.12)
    assert score["wavelet_ncc"] >= 0.97 and abs(score["wavelet_gain"] - 1) <= 0.15
