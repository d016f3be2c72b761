import numpy as np
import pytest
from mpi4py import MPI
from mpiseis.preprocess.pipeline import Preparation

from mpiseis.common import Monitor
from mpiseis.preprocess.editing import edit
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.settings import PrepareSettings
from tests.preprocess.fields import own_share, record

OFFSETS = 15.0 * np.arange(4, 24)


def preparation(wander_m):
    rng, comm, monitor = np.random.default_rng(0), MPI.COMM_SELF, Monitor()
    shots = [
        record(x, x + OFFSETS + rng.uniform(-wander_m, wander_m, len(OFFSETS)))
        for x in 15.0 * np.arange(12)
    ]
    settings = PrepareSettings(water_velocity_m_s=1500, reciprocity=False)
    return Preparation(
        edit(own_share(shots, comm), settings, comm, monitor), settings, comm, monitor
    )


@pytest.mark.parametrize(("wander_m", "systems"), [(0, 1), (0.5, 12)])
def test_the_plan_counts_the_systems_that_are_made(wander_m, systems, monkeypatch):
    made, fit = [], Redatuming._fit

    def counted(self, request, *others):
        made.append(len(request.shot.traces))
        return fit(self, request, *others)

    monkeypatch.setattr(Redatuming, "_fit", counted)
    job = preparation(wander_m)
    job.run(job.fitted(Monitor()), Monitor())
    assert job.size.in_systems == sum(made) == systems * len(OFFSETS)


def test_a_wandering_cable_is_planned_to_cost_more():
    assert preparation(0.5).plan(1).work > preparation(0).plan(1).work
