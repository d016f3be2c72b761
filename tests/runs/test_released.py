"""The released programs are built here. Their files, jobs and scripts must work with this one."""

import doctest
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

from benchmarks.released import build
from mpiseis import api
from mpiseis.cli.job import read_job
from mpiseis.runs import run_image
from tests import lines
from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.lines import error
from tests.runs import released_interface

MOVING = "data.path=moving.sgy"  # a band narrower than its cube, with a gap


@dataclass
class Release:
    folder: Path

    def __call__(self, *arguments, program=("-P", "-m", "mpiseis")):
        return mpiseis(*arguments, program=program, PYTHONPATH=str(self.folder))


def built(commit, folder):
    if not build(commit, folder):
        pytest.skip(f"commit {commit} is not in this checkout")
    return Release(folder)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """It wrote checkpoints of version 1."""
    return built("066b449", tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def last_release(tmp_path_factory):
    """It wrote checkpoints of version 2."""
    return built("ca3914b", tmp_path_factory.mktemp("last-release"))


@pytest.fixture(scope="module")
def job(tmp_path_factory, born):
    job = lines.write_job(tmp_path_factory.mktemp("line"))
    moving = lines.with_near_gap(born.line, 40, 250)
    lines.write_line(job.parent / "moving.sgy", moving, lines.ALONE, "")
    return job


def resumed(released, command, job, folder, shorter, *overrides, version=1):
    """Go on from a shorter run of the released program, with this one and with that one."""
    released(command, job, *settings(folder / "ours", *overrides, shorter))
    assert stored(folder / "ours", "format_version", f"checkpoint-{command}.h5") == version
    shutil.copytree(folder / "ours", folder / "theirs")
    before = stored(folder / "ours", "history")
    for place, program in (("ours", mpiseis), ("theirs", released)):
        log = program(command, job, "--resume", *settings(folder / place, *overrides))
        history = stored(folder / place, "history")
        assert "Resuming from" in log and len(history) > len(before)
        assert (history[: len(before)] == before).all()
    return folder / "ours", folder / "theirs"


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["data.min_offset_m=40"],
        ["data.min_offset_m=40", "epsi.gaps=reconstruct"],
        ["data.min_offset_m=40", "epsi.method=original"],
    ],
    ids=str,
)
def test_epsi_goes_on_as_the_released_program_would(released, job, tmp_path, overrides):
    ours, theirs = resumed(released, "epsi", job, tmp_path, "epsi.iterations=10", *overrides)
    with h5py.File(ours / "result.h5") as new, h5py.File(theirs / "result.h5") as old:
        assert set(new) >= set(old) and set(new.attrs) >= set(old.attrs)
        for name in ("primaries", "multiples", "green", "wavelet/samples"):
            assert error(new[name][()], old[name][()]) < 0.01
    for file in theirs.glob("*.sgy"):
        assert error(samples(ours / file.name), samples(file)) < 0.01


@pytest.mark.parametrize("gaps", ["relinearize", "reconstruct"])
def test_epsi_goes_on_from_a_cube_where_it_now_holds_a_band(released, job, tmp_path, gaps):
    keys = "epsi.iterations=10", MOVING, f"epsi.gaps={gaps}"
    ours, theirs = resumed(released, "epsi", job, tmp_path, *keys)
    assert error(*(samples(folder / "primaries.sgy") for folder in (ours, theirs))) < 0.02


def test_imaging_goes_on_as_the_released_program_would(released, job, tmp_path):
    keys = "image.iterations=20", "data.min_offset_m=40"
    ours, theirs = resumed(released, "image", job, tmp_path, *keys)
    assert error(stored(ours, "image"), stored(theirs, "image")) < 0.02


@pytest.mark.parametrize(
    ("command", "name", "keys"),
    [
        ("epsi", "green", ["epsi.iterations=10", "epsi.transform=curvelet-wavelet"]),
        (
            "epsi",
            "green",
            ["epsi.iterations=10", "epsi.transform=curvelet-wavelet", MOVING],
        ),
        ("lsrtm", "image", ["lsrtm.passes=0.1", "data.min_offset_m=40"]),
    ],
)
def test_a_method_that_has_been_mended_since_takes_up_the_whole_state_and_goes_on(
    released, job, tmp_path, command, name, keys
):
    if command == "lsrtm":
        pytest.importorskip("devito")
    released(command, job, *settings(tmp_path, *keys))
    theirs, before = stored(tmp_path, name), stored(tmp_path, "history")
    in_this_process(job, tmp_path, *keys, resume=True, command=command)
    held = stored(tmp_path, "recorded") if command == "epsi" else ...
    assert error(stored(tmp_path, name)[held], theirs[held]) < 1e-3
    for _ in range(2):  # the second time from a checkpoint of this program's
        in_this_process(job, tmp_path, *keys[1:], resume=True, command=command)
    history = stored(tmp_path, "history")
    assert (history[: len(before)] == before).all()
    assert history["residual"][-1] < 0.8 * before["residual"][-1]


def test_epsi_goes_on_as_the_last_release_would(last_release, job, tmp_path):
    keys = "epsi.iterations=10", MOVING
    ours, theirs = resumed(last_release, "epsi", job, tmp_path, *keys, version=2)
    assert error(stored(ours, "multiples"), stored(theirs, "multiples")) < 0.01


def test_a_released_result_gives_its_wavelet_and_its_filled_gap(released, job, tmp_path):
    released("epsi", job, *settings(tmp_path / "epsi", MOVING))
    given = MOVING, f"wavelet.path={tmp_path}/epsi/result.h5"
    ours, theirs = resumed(released, "image", job, tmp_path, "image.iterations=20", *given)
    assert "EPSI's estimate of them joins" in mpiseis(
        "image", job, "--dry-run", *settings(ours, *given)
    )
    assert error(stored(ours, "image"), stored(theirs, "image")) < 0.1


def test_a_run_from_before_the_near_traces_were_fitted_goes_on_from_each_step(
    last_release, towed_job, tmp_path
):
    (job := tmp_path / "job.toml").write_text(f'data.path = "{towed_job.parent}/line.sgy"')
    arguments = "run", job, *settings(out := tmp_path / "out", "run.until=primaries")
    last_release(*arguments)
    theirs = samples(out / "multiples.sgy")
    for lost, tolerance in ((), 1e-5), (("primaries",), 0.05), (("primaries", "epsi"), 0.05):
        for step in lost:
            for path in out.glob(f"checkpoint-run-{step}*"):
                path.unlink()
        assert "Preparing: " not in mpiseis(*arguments, "--resume")
        assert error(samples(out / "multiples.sgy"), theirs) < tolerance
        assert "No model was fitted" in stored(out, "verdict_reasons")
    said = in_this_process(job, out, "run.until=primaries", "prepare.directivity=true", resume=True)
    assert {"Preparing", "Back to the cable"} <= said.stages.keys()


def test_an_image_that_run_began_before_goes_on_and_its_files_count_as_this_commands(
    last_release, towed_job, tmp_path
):
    (job := tmp_path / "job.toml").write_text(
        f'data.path = "{towed_job.parent}/line.sgy"\nepsi.iterations = 6\nimage.sources = 2'
    )
    last_release("run", job, *settings(out := tmp_path / "out", "image.iterations=8"))
    before, image, files = stored(out, "history"), stored(out, "image"), set(out.glob("*.sgy"))
    log = mpiseis("run", job, "--resume", *settings(out, "image.iterations=12"))
    assert "Robust EPSI: " not in log and "Imaging: 9/12" in log
    assert (stored(out, "history")[:8] == before).all() and set(out.glob("*.sgy")) == files | {
        out / name for name in run_image.FILES
    }
    # The stored image fits the data as it did, and grows from there.
    residuals = stored(out, "history")["residual"]
    assert residuals[8] == pytest.approx(residuals[7], rel=0.03) and residuals[-1] < residuals[7]
    assert np.corrcoef(stored(out, "image").ravel(), image.ravel())[0, 1] > 0.8


@pytest.mark.parametrize("name", ["released", "last_release"])
def test_all_that_a_release_offered_is_still_called_in_the_same_way(name, request, tmp_path):
    release, script = request.getfixturevalue(name), released_interface.__file__
    release(path := tmp_path / "interface.json", program=("-P", script))
    then, now = json.loads(path.read_text()), released_interface.interface()
    assert set(then["names"]) - set(now["names"]) == set() and "read" not in then["names"]
    for call, old in then["calls"].items():
        new = now["calls"][call]
        by_place = [key for key, kind, _ in old if kind != "KEYWORD_ONLY"]
        assert [key for key, kind, _ in new if kind != "KEYWORD_ONLY"][: len(by_place)] == by_place
        assert {each[0] for each in old} <= {each[0] for each in new}, call
        assert {each[0] for each in new if each[2]} <= {each[0] for each in old if each[2]}, call
    jobs = [*release.folder.glob("jobs/**/*.toml")]
    assert len(jobs) > 10 and all(map(read_job, jobs))


def test_the_examples_in_the_last_releases_docstrings_run_as_they_were_shown(last_release):
    pytest.importorskip("devito")
    script = "from mpiseis import api; [print(getattr(api, n).__doc__, '\\n') for n in api.__all__]"
    shown = last_release(program=("-P", "-c", script))
    examples = doctest.DocTestParser().get_doctest(shown, {}, "ca3914b", None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried > 2 * len(api.__all__) and not failed
