"""What `run` makes of exact shallow-water lines, and what it says of spoiled ones."""

from functools import cache

import numpy as np
import pytest

from mpiseis import api
from mpiseis.common.findings import Severity
from mpiseis.velocity.absorption import Quality
from tests.lines import ALONE, error, gaussian
from tests.preprocess.fields import TIME, bounces, field, mirrors, with_bubbles, with_ghosts
from tests.recorder import Recorder

OFFSETS, SHOTS, INNER = -15.0 * np.arange(6, 36), 44, np.s_[26:-8]


@cache
def parts(depth):
    """The recorded gather, and its multiples."""
    return tuple(bounces(n, OFFSETS, depth, kind="point") for n in (range(16), range(2, 16)))


def run(gather, shots=SHOTS, receiver_depth_m=10, **options):
    traces, x = np.tile(gather, (shots, 1, 1)), 22.5 * np.arange(shots)
    depths = {"source_depth_m": 6, "receiver_depth_m": receiver_depth_m}
    given = api.shots_of(traces, x, x[:, None] + OFFSETS, 0.008, comm=ALONE, **depths)
    found = api.run(given, until="primaries", comm=ALONE, **options)
    return found, api.array_of(found.multiples, traces.shape, ALONE)


def kinds(verdict):
    return {each.kind for each in verdict.findings if each.severity >= Severity.DOUBT}


def left(multiples, depth):
    return error(multiples[INNER], np.broadcast_to(parts(depth)[1], multiples[INNER].shape))


def test_shallow_water_with_a_gap_wider_than_its_depth_loses_its_multiples():
    found, multiples = run(parts(80)[0])
    assert left(multiples, 80) < 0.28
    assert (found.verdict.grade, found.verdict.method) == ("good", "division")
    assert all(each.severity < Severity.DOUBT for each in found.findings)
    assert found.sea.seabed == pytest.approx(160 / 1500, abs=0.002)


def test_the_water_layer_removes_multiples_with_no_wavelet_and_says_so():
    whole, true = (
        field(with_ghosts(mirrors(range(first, 9))), OFFSETS, 10.0, kind="point")
        for first in (0, 2)
    )
    found, multiples = run(whole, epsi=api.EpsiSettings(method="water-layer"))
    assert error(multiples[30], true) < 0.3 and found.verdict.figures["kept"] > 0.9
    assert found.verdict.grade == "doubtful" and "water-layer-only" in kinds(found.verdict)


@pytest.mark.slow
def test_a_gain_that_the_job_names_is_undone_and_put_back():
    gain = np.maximum(TIME.times, 0.08) ** 2
    found, multiples = run(parts(150)[0] * gain, prepare=api.PrepareSettings(gain_power=2))
    assert left(multiples / gain, 150) < 0.2 and found.verdict.grade == "good"


@pytest.mark.slow
@pytest.mark.parametrize(("state", "most"), [("gained", 0.2), ("muted", 0.45), ("no depths", 0.2)])
def test_a_line_in_a_state_that_nothing_names_loses_its_multiples(state, most):
    """The mute cuts through the direct wave's bubbles, which leaves the arrays' length in doubt."""
    start = np.hypot(300, OFFSETS)[:, None] / 1500
    factor = {
        "gained": np.maximum(TIME.times, 0.08) ** 1.7,
        "muted": np.clip((TIME.times - start) / 0.03, 0, 1),
    }.get(state, 1)
    _, multiples = run(parts(150)[0] * factor, receiver_depth_m=10 * (state != "no depths"))
    assert left(multiples / factor if state == "gained" else multiples, 150) < most


@pytest.mark.slow
def test_a_ghost_that_is_gone_is_not_divided_out_again():
    whole, true = (
        with_bubbles(field(mirrors(range(first, 16)), OFFSETS, 0.0, kind="point"))
        for first in (1, 2)
    )
    found, multiples = run(whole, receiver_depth_m=40)
    assert "found-deghosted" in {each.kind for each in found.findings}
    assert error(multiples[30], true) < 0.2


def test_a_bias_is_taken_out_and_named():
    gather = parts(150)[0]
    _, multiples = run(gather + gather.std(), monitor=(heard := Recorder()))
    assert left(multiples, 150) < 0.2 and "bias" in " ".join(heard.notes + heard.warnings)


def clipped(gather):
    return np.clip(gather, *(0.3 * np.abs(gather).max() * np.array([-1, 1])))


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (clipped, {}, "clipped"),
        (
            lambda gather: gather * TIME.times**2,
            {"prepare": api.PrepareSettings(edit=False)},
            "gained",
        ),
        (lambda gather: gather[:, :56], {}, "short-record"),
        (lambda gather: gather + 2 * gather.std() * gaussian(0, gather.shape), {}, "misfit"),
        (np.asarray, {"shots": 3}, "few-shots"),
        (np.asarray, {"receiver_depth_m": 149}, "ocean-bottom"),
        (np.asarray, {"epsi": api.EpsiSettings(seabed_time_s=0.4)}, "misfit"),
    ],
    ids=["clipped", "gained", "short", "noisy", "few shots", "ocean bottom", "wrong seabed"],
)
@pytest.mark.slow
def test_a_line_that_breaks_an_assumption_is_not_called_good_and_the_cause_is_named(
    spoil, options, cause
):
    verdict = run(spoil(parts(150)[0]), **options)[0].verdict
    assert verdict.grade != "good" and cause in kinds(verdict) and verdict.advice


@pytest.mark.slow
def test_failed_primaries_are_given_no_q(monkeypatch):
    monkeypatch.setattr(
        "mpiseis.pipeline.to_primaries.estimated_quality", lambda *given: Quality(0.01, 0.001)
    )
    good, failed = (run(parts(150)[0], shots)[0] for shots in (SHOTS, 3))
    assert failed.verdict.grade == "failed" and (good.q, failed.q) == (100, None)
