import errno
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.io.checkpoint import Checkpoints, Fingerprint
from mpiseis.parallel import block
from mpiseis.progress.monitor import State
from tests.io.files import CUBE, Listener


def checkpoints(folder, comm=MPI.COMM_SELF):
    return Checkpoints(folder, "epsi", Fingerprint({}), comm, Store())


def state(comm=MPI.COMM_SELF):
    return State({"x": CUBE[block(6, comm)], "few": CUBE[:2][block(2, comm)]}, {"n": np.array(3)})


@pytest.mark.mpi
def test_a_run_resumes_though_only_rank_0_sees_the_folder(mpi_tmp_path):
    comm = MPI.COMM_WORLD
    folder = mpi_tmp_path / "absent" if comm.rank else mpi_tmp_path
    checkpoints(folder, comm).write(state(comm))
    found = checkpoints(folder, comm).read(heard := Listener())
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
        checkpoints(tmp_path).read(Listener())


def test_a_damaged_checkpoint_is_never_written_over(tmp_path):
    (tmp_path / "checkpoint-epsi.h5").write_bytes(b"rot")
    resumed = checkpoints(tmp_path)
    assert resumed.read(Listener()) is None
    for _ in range(3):
        resumed.write(state())
    assert (tmp_path / "damaged-1-checkpoint-epsi.h5").read_bytes() == b"rot"
