"""The script of `mpiseis slurm`. tests/slurm submits one to a real SLURM."""

import shutil
import subprocess

import numpy as np
import pytest

from mpiseis import api
from mpiseis.cli.slurm import batch_script
from mpiseis.common import InputError
from mpiseis.formats.results.segy_out import write_line
from tests.lines import ALONE, born, towed

VELOCITY = 'model = { velocity = "background.npy", spacing_m = 7.5 }\n'
PICKS = 'model.picks = "picks.txt"\n'


@pytest.fixture(scope="module")
def folder(job, tmp_path_factory):
    """An upgoing line, the same as `prepare` marks it or with a cable's depth, and towed shots."""
    folder = tmp_path_factory.mktemp("batch")
    np.save(folder / "background.npy", towed().background.velocity)  # which spans both lines
    shutil.copy(job.with_name("line.sgy"), folder / "upgoing.sgy")
    api.write(folder / "prepared.sgy", born().line, comm=ALONE)
    write_line(folder / "deep.sgy", born().line, ALONE, "", depths=(6, 10))
    write_line(folder / "towed.sgy", towed().line.banded(), ALONE, "", depths=(6, 10))
    (folder / "picks.txt").write_text("x time velocity\n400 0.2 1500\n400 0.9 1800\n")
    return folder


def script_of(folder, data, text, command=None):
    (folder / "job.toml").write_text(f'data.path = "{data}.sgy"\n{text}')
    return batch_script(folder / "job.toml", [], command, 2, ALONE)


@pytest.mark.parametrize(
    ("data", "text", "command"),
    [
        ("towed", VELOCITY, "run"),
        ("towed", PICKS, "run"),
        ("towed", "", "run"),
        ("upgoing", VELOCITY, "image"),
        ("upgoing", PICKS, "image"),
        ("upgoing", "", "epsi"),
        ("upgoing", VELOCITY + "[run]", "image"),
        ("upgoing", VELOCITY + 'run.until = "primaries"', "run"),
        ("prepared", VELOCITY, "image"),
        ("prepared", "", "epsi"),
        ("deep", VELOCITY, "run"),
        ("deep", VELOCITY + "data.upgoing = true", "image"),
    ],
)
def test_the_command_fits_the_data_and_the_job(folder, data, text, command):
    assert f" srun --requeue {command} {folder}/job.toml " in script_of(folder, data, text)


def test_a_command_that_is_named_is_written_and_is_requeued_only_if_it_can_resume(folder):
    assert " srun --requeue epsi " in script_of(folder, "upgoing", VELOCITY, "epsi")
    assert " srun rtm " in script_of(folder, "upgoing", VELOCITY, "rtm")


def test_data_that_cannot_be_read_are_refused_by_their_key(folder):
    with pytest.raises(InputError, match=r"data\.path: .*absent\.sgy"):
        script_of(folder, "absent", VELOCITY)


def test_the_shell_hands_the_users_text_on_as_it_is(folder, tmp_path, monkeypatch):
    (echo := tmp_path / "my python").write_text("#!/bin/sh\nprintf '%s\\0' \"$@\"\n")
    echo.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(echo))
    (job := folder / "it's <a>\n$(job) {{ 1 }}.toml").write_text('data.path = "upgoing.sgy"')
    override = 'output.dir="a b; `echo c` & $HOME"'
    script = batch_script(job, [override], None, 2, ALONE)
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split("\0")[4:-1] == ["epsi", str(job), "--resume", f"--set={override}"]
    assert not done.stderr
