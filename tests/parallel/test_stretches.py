import numpy as np
import pytest
from mpi4py import MPI
from scipy.ndimage import uniform_filter1d

from mpiseis.parallel import Share, Stretch, allgather_columns, block
from mpiseis.parallel.collectives import exchanged
from mpiseis.parallel.stretches import Overlap

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def runs(rng, count):
    """One for each rank. They may be empty, overlap, or leave gaps."""
    return [slice(*np.sort(rng.integers(count + 1, size=2)).tolist()) for _ in range(WORLD.size)]


@pytest.mark.parametrize("seed", range(20))
def test_ranks_get_the_sum_of_all_terms_on_the_columns_that_they_want_and_back(seed):
    rng, count, rank = np.random.default_rng(seed), 9, WORLD.rank
    held, wanted = runs(rng, count), runs(rng, count)
    terms, overlap = (
        rng.integers(99, size=(WORLD.size, count, 2)),
        Overlap(held[rank], wanted[rank], WORLD),
    )
    for apply, given, asked in (overlap.forward, held, wanted), (overlap.adjoint, wanted, held):
        total = np.zeros((count, 2), int)
        for term, columns in zip(terms, given, strict=True):
            total[columns] += term[columns]
        assert np.array_equal(apply(terms[rank, given[rank]]), total[asked[rank]])


@pytest.mark.parametrize(("count", "reach"), [(40, 3), (7, 5), (2, 1)])
def test_a_filter_along_the_line_leaves_no_seam_however_short_the_stretches(count, reach):
    section, own = np.random.default_rng(0).random((4, count)), block(count, WORLD)

    def smoothed(values):
        return uniform_filter1d(values, 2 * reach + 1, mode="nearest")

    found = Stretch(count, WORLD).filtered(section[:, own], reach, smoothed, axis=-1)
    np.testing.assert_allclose(allgather_columns(found, WORLD), smoothed(section))
    assert np.array_equal(Share(section[:, own], own).on(slice(0, count), WORLD), section)


def test_ranks_exchange_rows_whose_number_they_do_not_know():
    sent = [np.full((rank + WORLD.rank, 2), 10.0 * WORLD.rank + rank) for rank in range(WORLD.size)]
    for rank, rows in enumerate(exchanged(sent, WORLD)):
        assert np.array_equal(rows, np.full((rank + WORLD.rank, 2), 10.0 * rank + WORLD.rank))
