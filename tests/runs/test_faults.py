import numpy as np
import pytest

from tests.command import in_this_process, mpiseis, sabotaged, settings, stored
from tests.lines import error

OFTEN = "output.checkpoint_interval_s=0"
RESULTS = {"image": "image", "epsi": "primaries", "lsrtm": "image"}


@pytest.fixture(scope="module")
def matches_unbroken(job, tmp_path_factory):
    folders = {}

    def matches(command, folder):
        if command not in folders:
            folders[command] = tmp_path_factory.mktemp(command)
            mpiseis(command, job, *settings(folders[command]))
        names = RESULTS[command], "wavelet/samples"
        return all(
            error(stored(folder, name), stored(folders[command], name)) < 1e-3 for name in names
        )

    return matches


@pytest.mark.parametrize(
    "seed", [n if 1 <= n <= 4 else pytest.param(n, marks=pytest.mark.slow) for n in range(20)]
)
def test_a_killed_run_resumes_on_other_ranks_to_the_unbroken_result(
    job, tmp_path, matches_unbroken, seed
):
    rng = np.random.default_rng(seed)
    command = "lsrtm" if seed == 0 else "epsi" if seed % 3 == 1 else "image"
    if command == "lsrtm":
        pytest.importorskip("devito")
    place = ("writing", "computing", "renaming", "computing")[seed % 4]
    calls = {"computing": (20, 80), "writing": (6, 16), "renaming": (2, 8)}[place]
    rank, arguments = (
        rng.integers(2) * (place == "computing"),
        [command, job, *settings(tmp_path, OFTEN)],
    )
    sabotaged("SIGKILL", rank, place, rng.integers(*calls), *arguments)
    assert not (tmp_path / "report.html").exists()
    had_checkpoint = any(tmp_path.glob("checkpoint-*"))
    log = mpiseis(*arguments, "--resume", ranks=3 if seed % 5 == 2 else 1)
    assert ("Resuming from" in log) == had_checkpoint
    assert matches_unbroken(command, tmp_path)
    assert not list(tmp_path.glob(".*partial*"))


@pytest.mark.parametrize(("name", "command"), [("SIGTERM", "image"), ("SIGUSR1", "epsi")])
def test_a_signal_to_any_rank_leaves_a_checkpoint_and_status_75(
    job, tmp_path, matches_unbroken, name, command
):
    arguments = [command, job, *settings(tmp_path)]
    assert (
        sabotaged(name, 1, "computing", 70, *arguments, status=75).count(f"stopped by {name}") == 1
    )
    assert "Resuming from" in mpiseis(*arguments, "--resume")
    assert matches_unbroken(command, tmp_path)


@pytest.mark.parametrize(
    ("harm", "rank", "place", "message"),
    [
        ("exception", 1, "computing", "ZeroDivisionError: sabotage"),
        ("full", 0, "writing", "No space left"),
        ("nan", 1, "computing", "not finite"),
    ],
)
def test_a_failure_on_one_rank_ends_the_job_with_one_message(
    job, tmp_path, harm, rank, place, message
):
    log = sabotaged(harm, rank, place, 8, "epsi", job, *settings(tmp_path, OFTEN), limit=30)
    assert log.count("mpiseis: error") == 1 and message in log
    assert not (tmp_path / "result.h5").exists()


def test_a_finished_image_takes_more_iterations_and_is_repeated_after_any_other_change(
    job, tmp_path
):
    def resumed(*keys):
        keys = f"wavelet.path={job.parent}/wavelet.txt", *keys
        return in_this_process(job, tmp_path, *keys, resume=True, command="image")

    assert not {"resumed", "repeated"} & resumed("image.iterations=4").kinds
    first = stored(tmp_path, "history")
    assert resumed("image.iterations=6").stages["Imaging"] == [5, 6]
    assert np.array_equal(stored(tmp_path, "history")[:4], first)
    for key in "image.seed=1", "data.min_offset_m=30":
        said = resumed("image.iterations=6", key)
        assert "repeated" in said.kinds and 1 in said.stages["Imaging"]


def test_a_damaged_checkpoint_gives_way_to_the_previous_one(job, tmp_path, matches_unbroken):
    arguments = ["epsi", job, "--resume", *settings(tmp_path, OFTEN)]
    mpiseis(*arguments)
    with (tmp_path / "checkpoint-epsi.h5").open("r+b") as file:
        file.seek(200_000)
        file.write(b"rot" * 100)
    log = mpiseis(*arguments)
    assert "is damaged" in log and "checkpoint-epsi-previous.h5" in log
    assert matches_unbroken("epsi", tmp_path)


def test_the_first_wavelet_is_stored_with_the_image_and_not_before_that_is_due(job, tmp_path):
    keys = "image.migration=false", "output.checkpoint_interval_s=3600"
    arguments = "image", job, *settings(tmp_path, *keys)
    sabotaged("SIGKILL", 1, "imaging", 2, *arguments)
    assert not list(tmp_path.glob("checkpoint-*"))
    assert "Robust EPSI: " in sabotaged("SIGTERM", 1, "imaging", 2, *arguments, status=75)
    assert "Robust EPSI: " not in mpiseis(*arguments, "--resume")
