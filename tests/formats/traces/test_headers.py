"""The checksum of an input, and how much of its headers other ranks are sent."""

import gzip
import pickle

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces import records
from mpiseis.formats.traces.sail_line import scan_shots
from tests.formats.files import SAMPLES, clean, scanned, taken, write
from tests.recorder import Recorder

# Of the clean line. If it changes, no user's checkpoints are recognised.
CHECKSUM = "443a36a613cf165b1671c9952f99d17236612074"


def test_the_checksum_ignores_name_gzip_text_reels_and_the_jobs_part(tmp_path, monkeypatch):
    path = write(tmp_path / "a", *clean())
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    (tmp_path / "titled").write_bytes(b"C 1 A LINE".ljust(3200) + path.read_bytes()[3200:])
    write(tmp_path / "extended", *clean(), texts=2, binary={3213: 6})
    reels = [write(tmp_path / str(k), *taken(*clean(), np.arange(36) // 18 == k)) for k in (0, 1)]
    for each in path, reels, *(tmp_path / name for name in ("packed", "titled", "extended")):
        assert scanned(each).checksum == CHECKSUM
    monkeypatch.setattr(records, "PIECE_BYTES", 1000)
    assert scanned(path, shots=(2, 3)).checksum == CHECKSUM


@pytest.mark.parametrize(
    "byte",
    [3218, 3226, 3256, 3600 + 240, 3600 + 36 * (240 + 4 * SAMPLES)],
    ids=["interval", "format", "unit", "a trace header", "the last sample"],
)
def test_the_checksum_changes_with_any_byte_that_bears_on_the_traces(tmp_path, byte):
    content = bytearray(write(tmp_path / "a", *clean()).read_bytes())
    content[byte - 1] = 2
    (tmp_path / "a").write_bytes(content)
    assert scanned(tmp_path / "a", interval_s=0.004).checksum != CHECKSUM


def test_a_vertical_component_has_a_checksum_of_its_own(tmp_path):
    columns, traces = clean()
    scan = scanned(write(tmp_path / "p", columns, traces))
    vertical = write(tmp_path / "z", columns, -traces)
    assert scanned(vertical).checksum != scan.checksum


@pytest.mark.mpi
def test_every_rank_has_the_checksum(mpi_tmp_path):
    comm, path = MPI.COMM_WORLD, mpi_tmp_path / "a"
    if comm.rank == 0:
        write(path, *clean())
    scan = scan_shots(DataSettings(path=path), comm, Recorder())
    assert scan.checksum == CHECKSUM


def test_other_ranks_are_sent_a_few_bytes_a_trace_and_not_the_table(tmp_path):
    shot, channel = np.indices((20, 500)).reshape(2, -1)
    columns = {9: shot + 1, 29: 1, 73: 2 * shot + 10, 81: 2 * channel + 10}
    scan = scanned(write(tmp_path / "a", columns, np.ones((len(shot), SAMPLES))))
    assert len(pickle.dumps(scan)) < 15 * len(shot)
