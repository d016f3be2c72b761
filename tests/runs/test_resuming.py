"""`run --resume` with other keys, and what a run may do to a folder that holds results."""

import shutil
from collections import namedtuple

import pytest

from mpiseis.common import InputError
from mpiseis.runs import session
from tests.command import contents, in_this_process, sabotaged, samples, settings, stored
from tests.lines import error

FIT, PREPARING, EPSI, BACK = (
    "Fitting the near traces",
    "Preparing",
    "Robust EPSI",
    "Back to the cable",
)
STACKS, IMAGING = "Velocities and stacks", "Imaging"
STEPS = FIT, PREPARING, EPSI, BACK, STACKS, IMAGING
JOB = """
data = {{ path = "{}/line.sgy", shots = [21, 56], max_offset_m = 330, last_time_s = 0.85 }}
epsi.iterations = 11
image = {{ iterations = 4, frequencies = 3, sources = 2 }}
"""


@pytest.fixture(scope="module")
def job(towed_job, tmp_path_factory):
    """With the results of its run beside it."""
    (path := tmp_path_factory.mktemp("first") / "job.toml").write_text(JOB.format(towed_job.parent))
    path.with_name("picks.txt").write_text("time_s vrms\n0.2 1500\n0.5 1800\n0.8 2000\n")
    in_this_process(path, path.with_name("out"))
    return path


@pytest.fixture
def folder(job, tmp_path):
    return shutil.copytree(job.with_name("out"), tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "repeated"),
    [
        ("model.picks=picks.txt", (STACKS, IMAGING)),
        ("image.frequencies=16", (IMAGING,)),
        ("image.iterations=8", (IMAGING,)),
        ("epsi.local_match=false", (BACK, STACKS, IMAGING)),
        ("epsi.sigma=0.3", STEPS[2:]),
        ("epsi.iterations=14", STEPS[2:]),
        ("prepare.damping=0.1", STEPS[1:]),
    ],
)
def test_a_changed_key_repeats_just_what_it_affects_and_gives_a_fresh_runs_result(
    job, folder, tmp_path, change, repeated
):
    said = in_this_process(job, folder, change, resume=True)
    assert tuple(step for step in STEPS if step in said.stages) == repeated
    notes = " ".join(said.notes)
    assert "which holds the edited traces" in notes
    if change == "image.iterations=8":
        assert said.stages[IMAGING] == [5, 6, 7, 8]
    elif change == "epsi.iterations=14":
        assert 1 < said.stages[EPSI][0] <= 11
    else:
        assert change.split("=")[0] in notes
    in_this_process(job, fresh := tmp_path / "fresh", change)
    for name in "multiples", "stack-primaries", "image":
        assert error(*(samples(each / f"{name}.sgy") for each in (folder, fresh))) < 1e-3
    assert stored(folder, "verdict_reasons") == stored(fresh, "verdict_reasons")
    assert contents(folder).keys() == contents(fresh).keys()


def test_completing_changes_the_filter_so_the_single_command_starts_anew(towed_job, tmp_path):
    in_this_process(towed_job, tmp_path, command="prepare")
    keys = f"data.path={tmp_path}/upgoing.sgy", "epsi.iterations=3"
    in_this_process(towed_job, tmp_path, *keys, command="epsi")
    for more, repeats in ("epsi.denoise=false", False), ("epsi.complete=false", True):
        said = in_this_process(towed_job, tmp_path, *keys, more, resume=True, command="epsi")
        assert (EPSI in said.stages) == repeats


def test_a_stopped_or_refused_run_leaves_the_finished_one_as_it_was(job, folder):
    before, keys = contents(folder), ["epsi.sigma=0.3", "image.iterations=12"]
    log = sabotaged("SIGUSR1", 0, "imaging", 2, "run", job, *settings(folder, *keys), status=75)
    assert f"The primaries are in {folder}/unfinished-run/primaries.sgy" in log
    with pytest.raises(InputError, match="Nyquist"):
        in_this_process(job, folder, "image.band_hz=[3,90]", resume=True)
    assert contents(folder) == before
    assert EPSI not in in_this_process(job, folder, *keys, resume=True).stages
    changed = {name for name, content in contents(folder).items() if content != before[name]}
    assert changed >= {"primaries.sgy", "image.sgy", "result.h5", "report.html"}
    assert not (folder / "unfinished-run").exists()


def test_edited_picks_are_kept_and_an_earlier_image_is_moved_away(job, folder):
    with (folder / "run-picks.txt").open("a") as file:
        print("# checked", file=file)
    before = contents(folder)
    in_this_process(job, folder, "run.until=primaries", resume=True)
    assert contents(folder)["run-picks-edited.txt"] == before["run-picks.txt"]
    assert contents(folder / "earlier")["image.sgy"] == before["image.sgy"]
    assert "image.sgy" not in contents(folder)


def test_a_scratch_folder_without_room_is_refused_before_the_work(towed_job, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    usage = namedtuple("Usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage(1e4 if path == scratch else 1e12))
    monkeypatch.setattr(session, "on_one_disk", lambda *_: False)
    keys = f"output.scratch_dir={scratch}", "solver.memory_gb=0.21"
    with pytest.raises(InputError, match=r"scratch files need .* output\.scratch_dir"):
        in_this_process(towed_job, tmp_path / "out", *keys)
    assert not (tmp_path / "out").exists()
