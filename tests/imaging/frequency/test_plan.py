import pytest

from mpiseis import api
from tests.lines import ALONE


class Planned(Exception):
    pass


class Planner(api.Monitor):
    def begin(self, plan_for):
        raise Planned(plan_for)


def plans(born, **solver):
    given = born.line, born.background, api.ImageSettings(frequencies=6)
    keys = {"wavelet": born.wavelet, "solver": api.SolverSettings(**solver), "comm": ALONE}
    with pytest.raises(Planned) as stop:
        api.image(*given, monitor=Planner(), **keys)
    return stop.value.args[0]


def test_teams_keep_more_ranks_busy_than_a_draw_has_frequencies(born):
    plan_for = plans(born)
    assert plan_for(1).useful_ranks == plan_for(12).useful_ranks > 12
    assert "team of up to" in plan_for(12).partition[1] and "team" not in plan_for(6).partition[1]


def test_the_plain_solver_keeps_one_rank_busy_for_each_frequency(born):
    plan_for = plans(born, condense=False)
    assert plan_for(12).useful_ranks == 6 and "team" not in plan_for(12).partition[1]
