from types import SimpleNamespace

import numpy as np
import pytest

from mpiseis.common import caution, doubt, note
from mpiseis.demultiple.checks import Check
from mpiseis.qc.primaries import Energies, assess_primaries, check_energies, check_stacks
from mpiseis.survey import TimeAxis
from tests.lines import ALONE

X = 100.0 * np.arange(6)


def assessed(kept=(1.0,) * 6, rejected=(), findings=()):
    """The verdict on a line with one shot in each stretch, which is otherwise sound."""
    fit = SimpleNamespace(
        x=X, misfits=np.full(6, 0.1), misfit=0.1, disagreement=0.0, too_shallow=False
    )
    checks = [Check(x, 3.0, 0.0, each, 0.0, 1.0) for x, each in zip(X, kept, strict=True)]
    multiples = SimpleNamespace(method="division", checks=checks)
    subtraction = SimpleNamespace(source_x=X, rejected=np.isin(range(6), rejected))
    return assess_primaries(fit, multiples, subtraction, findings)


def test_a_stretch_that_loses_primaries_is_marked_alone():
    verdict = assessed(kept=[1.0] * 5 + [0.5])
    assert (verdict.grade, verdict.grades) == ("good", ["good"] * 5 + ["failed"])


@pytest.mark.parametrize(("rejected", "grade"), [([2], "doubtful"), ([1, 2, 3], "failed")])
def test_a_shot_that_was_left_as_it_was_fails_its_stretch(rejected, grade):
    verdict = assessed(rejected=rejected)
    assert np.flatnonzero(np.array(verdict.grades) == "failed").tolist() == rejected
    assert verdict.grade == grade


@pytest.mark.parametrize(
    ("findings", "grade"),
    [
        ([note("a", "A."), caution("b", "B.")], "good"),
        ([doubt("a", "A."), caution("b", "B.")], "doubtful"),
        ([doubt("a", "A."), doubt("b", "B.", failed=True)], "failed"),
    ],
)
def test_the_worst_finding_sets_the_grade_of_the_line_and_of_every_stretch(findings, grade):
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
