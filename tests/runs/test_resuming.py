"""`run --resume` with other keys, and what a run may do to a folder that holds results."""

import json
import shutil
from collections import namedtuple

import numpy as np
import pytest

from mpiseis.common import InputError
from mpiseis.common.findings import Severity
from mpiseis.runs import session
from tests.command import contents, in_this_process, mpiseis, sabotaged, samples, settings, stored
from tests.lines import error

FIT, PREPARING, BACK = "Fitting the near traces", "Preparing", "Redatuming to the cable"
PREDICTING, EPSI = "Predicting the multiples", "Robust EPSI"
STACKS, IMAGING = "Velocities and stacks", "Imaging"
STEPS = FIT, PREPARING, PREDICTING, BACK, STACKS, IMAGING
JOB = """
data = {{ path = "{}/line.sgy", shots = [21, 56], max_offset_m = 330, last_time_s = 0.85 }}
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
        ("model.picks=picks.txt", (PREPARING, STACKS, IMAGING)),
        ("image.frequencies=16", (PREPARING, IMAGING)),
        ("image.iterations=8", (PREPARING, IMAGING)),
        ("epsi.denoise=false", STEPS[1:]),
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
    else:
        assert change.split("=")[0] in notes
    in_this_process(job, fresh := tmp_path / "fresh", change)
    for name in "multiples", "stack-primaries", "image":
        assert error(*(samples(each / f"{name}.sgy") for each in (folder, fresh))) < 1e-3
    assert stored(folder, "verdict_reasons") == stored(fresh, "verdict_reasons")
    assert contents(folder).keys() == contents(fresh).keys()


@pytest.mark.slow
def test_robust_epsi_repeats_only_the_iterations_that_a_changed_key_affects(job, folder, tmp_path):
    def iterations(*keys, folder=folder, resume=True):
        keys = "run.until=primaries", "epsi.method=robust", *keys
        stages = in_this_process(job, folder, *keys, resume=resume).stages
        assert BACK in stages and (FIT not in stages) == resume
        return stages.get(EPSI, [])

    assert iterations("epsi.iterations=11")[0] == 1
    assert not iterations("epsi.iterations=11", "epsi.local_match=false")
    assert 1 < iterations("epsi.iterations=14")[0] <= 11
    iterations("epsi.iterations=14", folder=tmp_path, resume=False)
    assert error(*(samples(each / "multiples.sgy") for each in (folder, tmp_path))) < 1e-3
    assert iterations("epsi.iterations=14", "epsi.sigma=0.3")[0] == 1


def assert_same_results(folder, other):
    names = [path.name for path in other.glob("*.sgy")]
    assert {"primaries.sgy", "image.sgy"} < set(names)
    for ours, theirs in ((samples(folder / name), samples(other / name)) for name in names):
        assert np.abs(ours - theirs).max() <= 1e-5 * np.abs(theirs).max()
    for name in "demultiple", "verdict_reasons", "image_verdict_reasons":
        assert stored(folder, name) == stored(other, name)


def test_the_stored_job_with_every_key_written_out_gives_the_same_result(job, tmp_path):
    tables = json.loads(stored(first := job.with_name("out"), "job"))
    (again := tmp_path / "stored.toml").write_text(
        "\n".join(
            f"{table}.{key} = {json.dumps(value)}"
            for table, keys in tables.items()
            for key, value in keys.items()
            if value is not None
        )
    )
    assert "epsi.iterations = 30" in again.read_text()
    in_this_process(again, tmp_path)
    assert_same_results(tmp_path, first)


def test_a_key_that_the_method_does_not_use_repeats_nothing_and_is_named(job, folder):
    said = in_this_process(job, folder, "epsi.iterations=30", "epsi.sigma=0.3", resume=True)
    (unused,) = (each for each in said.findings if each.kind == "unused-key")
    assert unused.severity is Severity.NOTE
    assert "epsi.iterations" in unused.text and "epsi.sigma" in unused.text
    assert "repeated" not in said.kinds and said.stages.keys() & set(STEPS) == {PREPARING}
    assert_same_results(folder, job.with_name("out"))


def test_a_trial_on_a_few_shots_leaves_the_lines_files_and_checkpoints(job, folder):
    def files():
        return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}

    before, keys = files(), settings(folder, "data.shots=[30,50]", "run.until=primaries")
    mpiseis("run", job, *keys)
    mpiseis("sweep", job, *keys, "--resume", "--vary=epsi.denoise=true,false")
    assert files() == before and (folder / "trial/2/primaries.sgy").exists()
    assert len(samples(folder / "trial/primaries.sgy")) < len(samples(folder / "primaries.sgy"))


def test_a_trial_leaves_the_checkpoints_of_a_line_that_is_not_finished(job, tmp_path):
    sabotaged("SIGKILL", 1, "predicting", 1, "run", job, *settings(tmp_path))
    before = {path: path.read_bytes() for path in tmp_path.glob("checkpoint-*")}
    in_this_process(job, tmp_path, "data.shots=[30,50]", "run.until=primaries")
    assert before and before == {path: path.read_bytes() for path in tmp_path.glob("checkpoint-*")}


@pytest.mark.parametrize("keys", [(), ("run.until=primaries",)])
def test_any_output_that_was_edited_survives_another_run(job, folder, keys):
    for name in contents(folder):
        with (folder / name).open("ab") as file:
            file.write(b"\n# checked")
    edited = contents(folder)
    in_this_process(job, folder, *keys, resume=True)
    now = {path.read_bytes() for path in folder.rglob("*.*")}
    assert len(edited) > 15 and [name for name in edited if edited[name] not in now] == []


@pytest.mark.parametrize("how", ["in earlier", "as written", "through a link"])
def test_a_velocity_among_the_results_stays_as_it_is_or_the_job_is_refused(job, folder, how):
    given = written = folder / "velocity-interval.sgy"
    before = written.read_bytes()
    if how == "in earlier":
        (folder / "earlier").mkdir()
        given = shutil.copy(written, folder / "earlier/velocity-interval.sgy")
    elif how == "through a link":
        (given := folder.with_name("velocity.sgy")).symlink_to(written)
    stamp, keys = given.stat().st_ino, (f"model.velocity={given}", "run.until=primaries")
    in_this_process(job, folder, *keys, resume=True)
    if how != "in earlier":
        with pytest.raises(InputError, match="its own input"):
            in_this_process(job, folder, keys[0], resume=True)
    assert given.read_bytes() == before and given.stat().st_ino == stamp


def test_a_sweep_is_refused_if_one_run_would_write_what_another_reads(job, tmp_path):
    (tmp_path / "1").mkdir()
    picks = shutil.copy(job.with_name("picks.txt"), tmp_path / "1/run-picks.txt")
    words = f"--vary=model.picks=default,{picks}", *settings(tmp_path)
    assert "its own input" in mpiseis("sweep", job, *words, status=2)
    assert picks.read_bytes() == job.with_name("picks.txt").read_bytes()


@pytest.mark.slow
def test_completing_changes_the_filter_so_the_single_command_starts_anew(towed_job, tmp_path):
    in_this_process(towed_job, tmp_path, command="prepare")
    keys = f"data.path={tmp_path}/upgoing.sgy", "epsi.iterations=3"
    in_this_process(towed_job, tmp_path, *keys, command="epsi")
    for more, repeats in ("epsi.denoise=false", False), ("epsi.complete=false", True):
        said = in_this_process(towed_job, tmp_path, *keys, more, resume=True, command="epsi")
        assert (EPSI in said.stages) == repeats


def test_a_stopped_or_refused_run_leaves_the_finished_one_as_it_was(job, folder):
    before, keys = contents(folder), ["prepare.damping=0.1", "image.iterations=12"]
    log = sabotaged("SIGUSR1", 0, "imaging", 2, "run", job, *settings(folder, *keys), status=75)
    assert f"The primaries are in {folder}/unfinished-run/primaries.sgy" in log
    with pytest.raises(InputError, match="Nyquist"):
        in_this_process(job, folder, "image.band_hz=[3,90]", resume=True)
    assert contents(folder) == before
    assert PREDICTING not in in_this_process(job, folder, *keys, resume=True).stages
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
