import numpy as np
import pytest

from mpiseis.common import SILENT
from mpiseis.pipeline import to_primaries
from mpiseis.preprocess.deghosting import regular_requests, traces_in_systems
from mpiseis.preprocess.layout import prepare_cost
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.surface import to_surface
from tests.preprocess.fields import chain_of, record

OFFSETS = 15.0 * np.arange(4, 24)


def wandering(wander_m):
    rng = np.random.default_rng(0)
    shots = [
        record(x, x + OFFSETS + rng.uniform(-wander_m, wander_m, len(OFFSETS)))
        for x in 15.0 * np.arange(12)
    ]
    return chain_of(shots, reciprocity=False)


@pytest.mark.parametrize(("wander_m", "systems"), [(0, 1), (0.5, 12)])
def test_the_plan_counts_the_systems_that_are_made(wander_m, systems, monkeypatch):
    made, fit = [], Redatuming._fit

    def counted(self, request, *others):
        made.append(len(request.shot.traces))
        return fit(self, request, *others)

    monkeypatch.setattr(Redatuming, "_fit", counted)
    layout = wandering(wander_m)[to_primaries.lay_out]
    requests = regular_requests(layout.edited.usable, layout.bins.spacing, layout.offset_steps, 0.0)
    to_surface(layout, None, SILENT)
    assert traces_in_systems(requests, layout.comm) == sum(made) == systems * len(OFFSETS)


def test_a_wandering_cable_is_planned_to_cost_more():
    more, less = (prepare_cost(wandering(m)[to_primaries.lay_out])(1).work for m in (0.5, 0))
    assert more > less
