import errno
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import InputError
from mpiseis.formats import shared_file as module
from mpiseis.formats.shared_file import SharedFile, check_shared, shared_file

WORLD = MPI.COMM_WORLD
STRIPE = 64


@pytest.fixture(autouse=True)
def small_stripes(monkeypatch):
    monkeypatch.setattr(module, "STRIPE_BYTES", STRIPE)
    monkeypatch.setattr(module, "ROUND_BYTES", 100)


def blank(size):
    return lambda path: path.write_bytes(bytes(size))


def dealt_out(content, rng):
    """This rank's pieces of some content that was cut up at random, and shuffled."""
    starts = np.unique([0, *rng.integers(len(content), size=20)])
    pieces = list(zip(starts, np.split(content, starts[1:]), strict=True))
    holders = rng.integers(WORLD.size, size=len(pieces))
    return [pieces[k] for k in rng.permutation(len(pieces)) if holders[k] == WORLD.rank]


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(8))
def test_any_pieces_reach_their_places_and_no_two_ranks_write_one_stripe(
    mpi_tmp_path, monkeypatch, seed
):
    rng, touched, write = np.random.default_rng(seed), set(), SharedFile._write
    content = rng.integers(1, 256, rng.integers(1, 40 * STRIPE) if seed else 1, "u1")

    def watched(file, start, values):
        touched.update((start + np.arange(len(values))) // STRIPE)
        write(file, start, values)

    monkeypatch.setattr(SharedFile, "_write", watched)
    with shared_file(mpi_tmp_path / "a", blank(len(content)), WORLD) as (file, _):
        file.put(dealt_out(content, rng))
    assert (mpi_tmp_path / "a").read_bytes() == content.tobytes()
    stripes = sorted(stripe for own in WORLD.allgather(touched) for stripe in own)
    assert stripes == list(range(-(-len(content) // STRIPE)))


@pytest.mark.mpi
def test_a_full_disk_on_the_last_rank_is_raised_on_all_and_the_old_file_stays(
    mpi_tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if WORLD.rank == WORLD.size - 1:
        (mpi_tmp_path / "a").write_text("old")
        monkeypatch.setattr(SharedFile, "_write", full)
    with (
        pytest.raises(OSError, match="No space"),
        shared_file(mpi_tmp_path / "a", blank(1000), WORLD) as (file, _),
    ):
        file.put(dealt_out(np.ones(1000, "u1"), np.random.default_rng(0)))
    WORLD.Barrier()
    assert [path.read_text() for path in mpi_tmp_path.iterdir()] == ["old"]


@pytest.mark.mpi(min_size=2)
def test_a_folder_that_is_not_shared_is_refused_on_all_ranks(mpi_tmp_path):
    check_shared(mpi_tmp_path / "new" / "out", WORLD)
    # Each process finds a folder of its own under this name, as each node does under /tmp.
    (own := mpi_tmp_path / str(WORLD.rank)).mkdir()
    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.raises(InputError, match=r"Rank 1 on .* share"),
    ):
        patch.chdir(own)
        check_shared(Path("/proc/self/cwd"), WORLD)
    assert not list(own.iterdir())
