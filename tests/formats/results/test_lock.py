import errno
import fcntl
import socket

import pytest

from mpiseis.common import InputError
from mpiseis.formats.results import outputs
from mpiseis.formats.results.outputs import FolderLock


@pytest.fixture(params=["localflock", "no locks"])
def move_to(request, monkeypatch):
    """Puts this process on another node, which no other node's `flock` holds back."""

    def flock(*_):
        if request.param == "no locks":
            raise OSError(errno.ENOSYS, "")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(outputs, "PULSE_S", 0.02)
    return lambda node: monkeypatch.setattr(socket, "gethostname", lambda: node)


def killed(folder):
    """Leaves what a job leaves that is killed."""
    held = FolderLock(folder)
    claim = (folder / ".claim").read_text()
    held.release()
    (folder / ".claim").write_text(claim)


def test_a_job_on_another_node_is_refused_until_the_first_ends(tmp_path, move_to):
    move_to("first")
    held = FolderLock(tmp_path)
    move_to("second")
    with pytest.raises(InputError, match="on first"):
        FolderLock(tmp_path)
    held.release()
    FolderLock(tmp_path).release()


def test_the_claim_of_a_job_that_was_killed_is_taken_over(tmp_path, move_to, monkeypatch):
    monkeypatch.setattr(outputs, "PATIENCE_S", 0.2)
    move_to("first")
    killed(tmp_path)
    move_to("second")
    held = FolderLock(tmp_path)
    assert "on second" in (tmp_path / ".claim").read_text()
    held.release()


def test_a_requeued_job_does_not_wait_for_its_own_claim(tmp_path, move_to, monkeypatch):
    monkeypatch.setattr(FolderLock, "_is_stale", lambda *_: pytest.fail("it waited"))
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    move_to("first")
    killed(tmp_path)
    move_to("second")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    FolderLock(tmp_path).release()
