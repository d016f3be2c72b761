import errno
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import Block, InputError, Store
from mpiseis.common.checkpoint import Key
from mpiseis.common.findings import NumericalError
from mpiseis.parallel import block
from mpiseis.runs.checkpoints import CheckpointFolder
from tests.formats.files import CUBE
from tests.lines import ALONE
from tests.recorder import Recorder


@dataclass
class State:
    x: Block
    few: Block  # of fewer rows than there are ranks
    mark: float


def state(comm=ALONE, mark=3):
    return State(CUBE[block(6, comm)], CUBE[:2][block(2, comm)], mark)


def checkpoint(folder, comm=ALONE, marks=(), others=(), monitor=None):
    sources, monitor = [folder, *others], monitor or Recorder()
    place = CheckpointFolder(folder, "epsi", sources, 0, comm, Store(), monitor, str, begun=True)
    return place(Key("epsi", "the step", dict(marks), "count"))


@pytest.mark.mpi
def test_a_run_resumes_though_only_rank_0_sees_the_folder(mpi_tmp_path):
    comm = MPI.COMM_WORLD
    folder = mpi_tmp_path / "absent" if comm.rank else mpi_tmp_path
    checkpoint(folder, comm).keep(kept := state(comm))
    found = checkpoint(folder, comm, monitor=(heard := Recorder())).restore(State)
    assert np.array_equal(found.x, kept.x) and np.array_equal(found.few, kept.few)
    assert found.mark == 3 and not heard.warnings


def test_a_checkpoint_that_cannot_be_read_just_now_stops_the_run(tmp_path, monkeypatch):
    checkpoint(tmp_path).keep(state())

    def stale(*_, **__):
        raise OSError(errno.ESTALE, "")

    monkeypatch.setattr(h5py, "File", stale)
    monkeypatch.setattr(Path, "open", stale)
    with pytest.raises(InputError, match="Stale file handle"):
        checkpoint(tmp_path).restore(State)


def test_a_damaged_checkpoint_is_never_written_over(tmp_path):
    (tmp_path / "checkpoint-epsi.h5").write_bytes(b"rot")
    resumed = checkpoint(tmp_path, monitor=(heard := Recorder()))
    assert resumed.restore(State) is None and heard.kinds == {"damaged-checkpoint"}
    for _ in range(3):
        resumed.keep(state())
    assert (tmp_path / "damaged-checkpoint-epsi.h5").read_bytes() == b"rot"


def test_a_checkpoint_of_a_newer_program_is_refused(tmp_path):
    checkpoint(tmp_path).keep(state())
    with h5py.File(tmp_path / "checkpoint-epsi.h5", "r+") as file:
        file.attrs["format_version"] += 1
    with pytest.raises(InputError, match="newer"):
        checkpoint(tmp_path).restore(State)


def test_values_that_are_not_finite_are_an_error_and_replace_no_checkpoint(tmp_path):
    checkpoint(tmp_path).keep(state())
    with pytest.raises(NumericalError):
        checkpoint(tmp_path).keep(State(CUBE * np.nan, CUBE, 4))
    assert checkpoint(tmp_path).restore(State).mark == 3


@pytest.mark.parametrize(
    ("stored", "extends", "wanted", "taken"),
    [
        ({"a": 1}, False, {"a": 1}, True),
        ({"a": 1}, True, {"a": 2}, False),
        ({"a": 1}, True, {"a": 1, "b": 2}, False),
        ({"a": 1, "b": 2}, True, {"a": 1}, False),
        ({"count": 8}, True, {"count": 9}, True),
        ({"count": 7}, False, {"count": 9}, False),
        ({"count": 8}, True, {"count": 4}, False),
    ],
)
def test_a_state_is_taken_up_only_if_a_fresh_run_would_pass_through_it(
    tmp_path, stored, extends, wanted, taken
):
    checkpoint(tmp_path, marks=stored).keep(state(), extends)
    found = checkpoint(tmp_path, marks=wanted, monitor=(heard := Recorder())).restore(State)
    assert bool(found) == taken and heard.kinds == {"resumed" if taken else "repeated"}


def test_the_previous_state_and_another_folders_serve_where_the_newest_does_not(tmp_path):
    (other := tmp_path / "other").mkdir()
    for folder, mark in (other, 0), (tmp_path, 1), (tmp_path, 2):
        checkpoint(folder, marks={"a": mark}).keep(state(mark=mark))
    for mark in range(3):
        assert checkpoint(tmp_path, marks={"a": mark}, others=[other]).restore(State).mark == mark
