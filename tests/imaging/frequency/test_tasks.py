import numpy as np
import pytest

from mpiseis.imaging.frequency.draws import Sampler, TaskAssignment
from mpiseis.wave.strips import NARROWEST

SAMPLER = Sampler(np.ones(20, bool), (range(20),), 70, 16, 8, True)
SHAPES = np.arange(10, 80)[:, None] * [4, 12]


def dealt(ranks, teams=True):
    return TaskAssignment(SHAPES, SAMPLER.edges, ranks, teams).tasks(
        SAMPLER.frequencies_of(0), {0: 8, 1: 8}
    )


@pytest.mark.parametrize("ranks", [1, 3, 32, 33, 100])
def test_every_system_is_one_task_and_every_rank_has_work(ranks):
    tasks = dealt(ranks)
    assert [(t.window, t.position) for t in tasks] == [(w, p) for w in (0, 1) for p in range(16)]
    assert {rank for task in tasks for rank in task.ranks} == set(range(ranks))


@pytest.mark.parametrize("ranks", [33, 200, 10_000])
def test_no_rank_is_in_two_teams_and_larger_meshes_get_no_smaller_teams(ranks):
    tasks, widths = dealt(ranks), SHAPES[SAMPLER.frequencies_of(0), 1]
    members = [rank for task in tasks for rank in task.ranks]
    sizes = np.array([len(task.ranks) for task in tasks[:16]])
    assert len(set(members)) == len(members) <= ranks
    assert (np.diff(sizes) >= 0).all() and (sizes * NARROWEST <= widths).all() and sizes[-1] > 1


def test_without_teams_further_ranks_stay_idle():
    ranks = [rank for task in dealt(200, False) for rank in task.ranks]
    assert len(ranks) == len(set(ranks)) == 32


@pytest.mark.parametrize(("windows", "ranks"), [(5, 8), (20, 32), (80, 128), (25, 1024)])
def test_a_ranks_windows_lie_in_a_stretch_that_does_not_grow_with_the_line(windows, ranks):
    tasks = TaskAssignment(SHAPES, SAMPLER.edges, ranks, False).tasks(
        SAMPLER.frequencies_of(0), dict.fromkeys(range(windows), 8)
    )
    for rank in {task.ranks[0] for task in tasks}:
        assert np.ptp([task.window for task in tasks if rank in task.ranks]) < 5


def test_a_frequency_always_goes_to_the_same_rank():
    dealer, owners = TaskAssignment(SHAPES, SAMPLER.edges, 3, True), set()
    for drawn in [*map(SAMPLER.frequencies_of, range(20)), *SAMPLER.sweeps()[:-1]]:
        owners |= {(drawn[task.position], task.ranks) for task in dealer.tasks(drawn, {0: 8})}
    assert len(owners) == len({frequency for frequency, _ in owners}) > 64


def test_the_windows_of_a_frequency_go_to_different_ranks_where_parts_share_a_mesh():
    dealer = TaskAssignment(np.full((70, 2), 100), SAMPLER.edges, 2, True)
    tasks = dealer.tasks(SAMPLER.frequencies_of(0), {0: 8, 1: 8})
    assert len({(task.position, task.ranks) for task in tasks}) == 32


def test_even_draws_use_all_shots_and_frequencies_about_equally_often():
    def spreads(even):
        sampler = Sampler(np.ones(80, bool), (range(80),), 60, 12, 4, False, even=even)
        draws = list(map(sampler.draw, range(15)))
        frequencies = np.bincount(np.concatenate([draw.frequencies for draw in draws]))
        return np.std(frequencies), np.std(sum(draw.encoding(0) for draw in draws).sum((0, 2)))

    assert np.all(np.array(spreads(True)) < 0.5 * np.array(spreads(False)))
