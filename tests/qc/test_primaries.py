from types import SimpleNamespace

import numpy as np
import pytest

from mpiseis.common import caution, doubt, note
from mpiseis.demultiple.checks import Check
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.qc.places import Places
from mpiseis.qc.primaries import (
    AT_THE_END,
    Energies,
    Remedies,
    assess_primaries,
    check_energies,
    check_stacks,
)
from mpiseis.survey import CdpNumbers, TimeAxis
from tests.lines import ALONE

X = 100.0 * np.arange(6)
SOURCE_X = 20.0 * np.arange(-2, 28)  # five shots in each segment
PLACES = Places(SOURCE_X, 530 - np.arange(30), CdpNumbers(-1000, 10))


def assessed(kept=(1.0,) * 6, rejected=(), findings=(), covered=(1.0,) * 6, **keys):
    """The verdict on a line of six segments, which is otherwise sound."""
    fit = SimpleNamespace(
        x=X, misfits=np.full(6, 0.1), misfit=0.1, disagreement=0.0, too_shallow=False
    )
    checks = [Check(x, 3.0, 0.0, a, 0.0, b) for x, a, b in zip(X, kept, covered, strict=True)]
    multiples = SimpleNamespace(method="division", checks=checks, fitted=True)
    subtraction = SimpleNamespace(source_x=X, rejected=np.isin(range(6), rejected))
    remedies = Remedies.of(EpsiSettings(**keys), False, multiples)
    return assess_primaries(fit, multiples, subtraction, findings, PLACES, remedies)


def test_a_segment_that_loses_primaries_is_marked_alone_with_its_shots_place_and_reason():
    verdict = assessed(kept=[1.0] * 5 + [0.5])
    assert (verdict.grade, verdict.grades) == ("good", ["good"] * 5 + ["failed"])
    (segment,) = verdict.segments
    assert (segment.shots, segment.x, segment.grade) == ("shots 501 to 505", (460, 540), "failed")
    assert segment.place == "CDP 146 to 154 (x = 460 to 540 m)"
    assert len(segment.reasons) == 1 and "50%" in segment.reasons[0]
    assert str(segment) in str(verdict) and segment.shots in verdict.summary()


def test_neighbours_with_one_reason_are_joined_and_the_lines_end_is_named_as_such():
    verdict = assessed(kept=[0.8, 0.8, 0.8, 1, 1, 1], covered=[0.1, 1, 1, 1, 1, 1])
    assert [each.shots for each in verdict.segments] == ["shots 526 to 530", "shots 516 to 525"]
    assert [AT_THE_END in each.reasons for each in verdict.segments] == [True, False]
    assert verdict.poor_shots == "shots 516 to 530"


def test_a_segment_that_fails_with_the_whole_line_has_the_lines_reason():
    verdict = assessed(kept=[1.0] * 5 + [0.8], findings=[doubt("a", "A.", failed=True)])
    assert [len(each.reasons) for each in verdict.segments] == [1, 2]
    assert all("A." in each.reasons for each in verdict.segments)


def test_a_range_of_shots_takes_in_none_that_was_not_chosen():
    places = Places(np.arange(7.0), np.array([98, 100, 102, 2, 4, 6, 8]))
    assert places.shots(np.arange(1, 5)) == "shots 2 to 4 and 100 to 102"
    assert places.shots(np.array([0])) == "shot 98"


@pytest.mark.parametrize("matched", [True, False])
def test_a_job_is_not_told_to_switch_off_what_is_off(matched):
    (advice,) = assessed(kept=[0.8] * 6, local_match=matched).advice
    assert ("epsi.local_match" in advice) == matched


@pytest.mark.parametrize("method", ["auto", "srme", "water-layer"])
def test_a_job_is_not_told_to_try_the_method_or_the_signature_that_it_has(method):
    multiples = SimpleNamespace(method=method.replace("auto", "water-layer"), fitted=True)
    remedies = Remedies.of(EpsiSettings(method=method), True, multiples)
    assert method not in remedies.ringing and multiples.method not in remedies.ringing
    assert "Give" not in remedies.wavelet
    assert ("auto" in remedies.water_layer_only) == (method == "water-layer")


@pytest.mark.parametrize(("rejected", "grade"), [([2], "doubtful"), ([1, 2, 3], "failed")])
def test_a_shot_that_was_left_as_it_was_fails_its_segment(rejected, grade):
    verdict = assessed(rejected=rejected)
    assert np.flatnonzero(np.array(verdict.grades) == "failed").tolist() == rejected
    assert verdict.grade == grade
    for segment, k in zip(verdict.segments, rejected, strict=True):
        assert f"shot {528 - 5 * k}," in segment.reasons[0]


@pytest.mark.parametrize(
    ("findings", "grade"),
    [
        ([note("a", "A."), caution("b", "B.")], "good"),
        ([doubt("a", "A."), caution("b", "B.")], "doubtful"),
        ([doubt("a", "A."), doubt("b", "B.", failed=True)], "failed"),
    ],
)
def test_the_worst_finding_sets_the_grade_of_the_line_and_of_every_segment(findings, grade):
    verdict = assessed(findings=findings)
    assert {verdict.grade, *verdict.grades} == {grade}
    assert bool(verdict.reasons) == (grade != "good")


def test_nearly_all_removed_is_doubted():
    assert not list(check_energies(Energies(1, 0.7, 0.3)))
    assert [each.kind for each in check_energies(Energies(1, 0.02, 0.95))] == ["little-left"]


@pytest.mark.parametrize(("removed", "kinds"), [(0.3, []), (-0.3, ["stack-louder"])])
def test_a_stack_that_came_out_louder_is_doubted(removed, kinds):
    traces, time = np.ones((2, 4)), TimeAxis(4, 0.1)
    stacks = SimpleNamespace(primaries=traces, multiples=removed * traces, time=time)
    assert [each.kind for each in check_stacks(stacks, ALONE)] == kinds
