import errno
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from mpiseis.parallel.fingerprint import Fingerprint

from mpiseis.api.solvers import State
from mpiseis.common import InputError, Store
from mpiseis.parallel import block
from mpiseis.pipeline.steps import Checkpoints
from tests.formats.files import CUBE
from tests.recorder import Recorder


def checkpoints(folder, comm=MPI.COMM_SELF, fingerprint=None, **more):
    return Checkpoints(folder, "epsi", fingerprint or Fingerprint({}), comm, Store(), **more)


def state(comm=MPI.COMM_SELF):
    return State({"x": CUBE[block(6, comm)], "few": CUBE[:2][block(2, comm)]}, {"n": np.array(3)})


@pytest.mark.mpi
def test_a_run_resumes_though_only_rank_0_sees_the_folder(mpi_tmp_path):
    comm = MPI.COMM_WORLD
    folder = mpi_tmp_path / "absent" if comm.rank else mpi_tmp_path
    checkpoints(folder, comm).write(state(comm))
    found = checkpoints(folder, comm).read(heard := Recorder())
    for name, rows in state(comm).distributed.items():
        assert np.array_equal(found.distributed[name], rows)
    assert found.shared["n"] == 3 and not heard.warnings


def test_a_checkpoint_that_cannot_be_read_just_now_stops_the_run(tmp_path, monkeypatch):
    checkpoints(tmp_path).write(state())

    def stale(*_, **__):
        raise OSError(errno.ESTALE, "")

    monkeypatch.setattr(h5py, "File", stale)
    monkeypatch.setattr(Path, "open", stale)
    with pytest.raises(InputError, match="Stale file handle"):
        checkpoints(tmp_path).read(Recorder())


def test_a_damaged_checkpoint_is_never_written_over(tmp_path):
    (tmp_path / "checkpoint-epsi.h5").write_bytes(b"rot")
    resumed = checkpoints(tmp_path)
    assert resumed.read(Recorder()) is None
    for _ in range(3):
        resumed.write(state())
    assert (tmp_path / "damaged-1-checkpoint-epsi.h5").read_bytes() == b"rot"


@pytest.mark.parametrize(
    ("stored", "wanted", "taken"),
    [
        ({"a": 1}, {"a": 1}, True),
        ({"a": 1}, {"a": 2}, False),
        ({"a": 1}, {"a": 1, "b": 2}, False),
        ({"a": 1, "b": 2}, {"a": 1}, False),
        ({"count": 8}, {"count": 9}, True),
        ({"count": 7}, {"count": 9}, False),
        ({"count": 8}, {"count": 4}, False),
    ],
)
def test_a_state_is_taken_up_only_if_a_fresh_run_would_pass_through_it(
    tmp_path, stored, wanted, taken
):
    checkpoints(tmp_path, fingerprint=Fingerprint(stored)).write(state())
    ours = Fingerprint(wanted, "the step", grows={"count": 4})
    assert bool(checkpoints(tmp_path, fingerprint=ours).read(heard := Recorder())) == taken
    assert heard.notes[0].startswith("Resuming from" if taken else "Repeating the step: ")


def test_the_previous_state_and_another_folders_serve_where_the_newest_does_not(tmp_path):
    (other := tmp_path / "other").mkdir()
    for folder, mark in (other, 0), (tmp_path, 1), (tmp_path, 2):
        made = State({}, {"mark": np.array(mark)})
        checkpoints(folder, fingerprint=Fingerprint({"a": mark})).write(made)
    for mark in range(3):
        ours = checkpoints(tmp_path, fingerprint=Fingerprint({"a": mark}), other=[other])
        assert ours.read(Recorder()).shared["mark"] == mark
        assert bool(ours.read(Recorder(), own=False)) == (mark == 0)
