import time

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.parallel import allreduce_sum, on_root
from mpiseis.parallel.timing import Ledger, Metered


@pytest.fixture
def clock(monkeypatch):
    """Seconds that pass only where a test says so."""
    now = [0.0]
    monkeypatch.setattr(Metered, "clock", lambda _: now[0])
    return now


def test_a_ledger_splits_each_phase_and_adds_up_its_returns(clock):
    comm = Metered(MPI.COMM_SELF)
    ledger = Ledger(comm, -1)
    for phase, working, waiting, communicating in [("a", 2, 3, 4), ("b", 5, 0, 1), ("a", 7, 1, 0)]:
        clock[0] += working + waiting + communicating
        comm.waiting_s += waiting
        comm.collectives_s.append(communicating)
        ledger.lap(phase)
    assert ledger.summary() == {"a": (10, 4, 4), "b": (5, 0, 1)}


@pytest.mark.mpi(min_size=2)
def test_ranks_that_idle_while_another_works_count_it_as_waiting():
    comm = Metered(MPI.COMM_WORLD)
    ledger = Ledger(comm, comm.clock())
    assert on_root(lambda: time.sleep(0.2) or "done", comm) == "done"
    ledger.lap("a")
    working, waiting, communicating = ledger.summary()["a"]
    assert working >= 0.2 / comm.size and waiting > 0.05 > communicating


@pytest.mark.mpi(min_size=2)
def test_sums_are_the_same_and_their_time_is_counted():
    comm = Metered(MPI.COMM_WORLD)
    assert np.array_equal(allreduce_sum(np.ones(5), comm), np.full(5, comm.size))
    assert len(comm.collectives_s) == 1
