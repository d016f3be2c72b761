import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.common import InputError, Store
from mpiseis.parallel import allgather_rows, allreduce_sum, block, collectives, on_root
from mpiseis.parallel.exchange import Groups, Transpose
from mpiseis.parallel.partition import balance, weighted_blocks
from tests.lines import gaussian

WORLD = MPI.COMM_WORLD


@pytest.fixture(params=[2**30, 24], ids=["whole", "in pieces, as past 2 GB"])
def message_size(request, monkeypatch):
    monkeypatch.setattr(collectives, "MESSAGE_BYTES", request.param)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(7, 5, 3), (1, 2, 4)])
@pytest.mark.parametrize("chunk_bytes", [1, 2**20], ids=["shot by shot", "at once"])
def test_transposes_move_every_block_to_its_rank(message_size, shape, chunk_bytes):
    cube, first, second = gaussian(0, shape, "c8"), block(shape[0], WORLD), block(shape[1], WORLD)
    store = Store()
    store.chunk_bytes = chunk_bytes
    transpose, own = Transpose(shape, "c8", WORLD, store), cube[:, second]
    assert np.array_equal(transpose.to_planes(lambda shots: own[:, shots]), cube[first])
    assert np.array_equal(np.hstack([some for _, some in transpose.to_shots(cube[first])]), own)


@pytest.mark.mpi
@pytest.mark.parametrize("shots", [2, 20])
def test_a_group_gets_its_stretch_with_a_halo_and_gives_back_only_the_stretch(shots):
    cube, store = gaussian(0, (5, shots, 3), "c8"), Store()
    store.chunk_bytes, own = 1, block(shots, WORLD)
    transpose = Transpose(cube.shape, "c8", WORLD, store, groups=Groups(min(WORLD.size, 2), 3))
    planes = transpose.to_planes(lambda some: cube[:, own][:, some])
    assert np.array_equal(planes, cube[transpose.own_planes, transpose.held])
    assert WORLD.size == 1 or planes.shape[1] <= 2 * shots / 3 + 4
    found = np.hstack([some for _, some in transpose.to_shots(planes)])
    assert np.array_equal(found, cube[:, own])


@pytest.mark.mpi
def test_sums_cover_the_whole_array(message_size):
    values = np.arange(35.0).reshape(5, 7)
    assert np.array_equal(allreduce_sum(values.T, WORLD), WORLD.size * values.T)


@pytest.mark.mpi
@pytest.mark.parametrize("count", [0, 1, 11])
@pytest.mark.parametrize("kind", ["?", ">f4", "c16"])
def test_every_rank_gets_all_rows_in_their_order(message_size, count, kind):
    rows = (np.arange(7 * count).reshape(count, 7) % 5).astype(kind)
    assert np.array_equal(allgather_rows(rows[block(count, WORLD)], WORLD), rows)


@pytest.mark.mpi
def test_an_error_on_the_root_is_raised_on_every_rank():
    def refuse():
        raise InputError("no")

    with pytest.raises(InputError):
        on_root(refuse, WORLD)


@pytest.mark.parametrize("parts", [1, 2, 5, 40])
def test_weighted_blocks_cover_all_items_and_differ_from_their_share_by_one_item_at_most(parts):
    costs = np.repeat([1.0, 3.0], [17, 9])
    cut = weighted_blocks(list(costs), parts)
    assert [k for part in cut for k in range(26)[part]] == list(range(26))
    assert max(abs(costs[part].sum() - costs.sum() / parts) for part in cut) <= 3


def test_balanced_ranks_differ_by_less_than_the_cheapest_task():
    costs = np.arange(4.0, 20) ** 2
    assert np.ptp(np.bincount(balance(list(costs), 2), costs)) < costs.min()
