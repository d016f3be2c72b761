import pytest

from mpiseis.common import doubt
from mpiseis.qc.sweep import Verdicts, set_aside
from mpiseis.qc.verdict import Verdict

SOUND = {"misfit": 0.05, "quieter_db": 6.0, "kept": 1.0}


def run(*doubts, method="division", flatness=None, **figures):
    findings = tuple(doubt(kind, f"Because of {kind}.") for kind in doubts)
    image = Verdict("image", (), {"flatness": flatness}) if flatness else None
    return Verdicts(Verdict("primaries", findings, SOUND | figures, method), image)


def measures(*runs, varied="epsi.method"):
    aside = set_aside(dict(enumerate(runs, 1)), [varied])
    return {number: each.measure for number, each in aside.items()}


@pytest.mark.parametrize(
    ("worse", "measure"),
    [
        (run(kept=0.8, quieter_db=12), "kept"),
        (run("ringing", quieter_db=12), "grade"),
        (run(misfit=0.1, flatness=0.8), "misfit"),
        (run(flatness=0.5, quieter_db=12), "flatness"),
        (run(quieter_db=4), "energy"),
    ],
)
def test_the_worse_run_is_set_aside_in_either_order_however_much_energy_it_removed(worse, measure):
    assert measures(worse, run(flatness=0.8)) == {1: measure}
    assert measures(run(flatness=0.8), worse) == {2: measure}


def test_scaling_the_primaries_down_gains_nothing():
    scaled = run(kept=0.9, quieter_db=6.915)
    assert scaled.net_drop_db == pytest.approx(run().net_drop_db, abs=1e-3)
    assert not measures(run(quieter_db=5.5), scaled)


def test_a_doubt_that_all_runs_share_does_not_hide_a_further_one():
    runs = {1: run("clipping", "ringing", quieter_db=9), 2: run("clipping")}
    ((number, aside),) = set_aside(runs, ["epsi.method"]).items()
    assert number == 1 and "ringing" in aside.reason and "clipping" not in aside.reason


def test_a_model_of_the_water_layer_does_not_win_by_its_energy():
    fitted = run("water-layer-only", method="water-layer", quieter_db=3.8)
    assert not measures(run("ringing", method="srme", quieter_db=1.3), fitted)


def test_differences_within_the_margins_decide_nothing():
    assert not measures(run(flatness=0.8), run(misfit=0.06, quieter_db=6.9, flatness=0.84))


@pytest.mark.parametrize(
    "key", ["data.max_offset_m", "prepare.band_hz", "image.band_hz", "model.q"]
)
def test_runs_on_other_traces_or_bands_are_not_ranked_by_their_figures(key):
    assert not measures(run(flatness=0.5), run(flatness=0.9), varied=key)
