from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mpiseis.common import doubt
from mpiseis.common.findings import Severity
from mpiseis.qc.primaries import AT_THE_END
from mpiseis.qc.sail_line import (
    Treated,
    cross_dip,
    named_findings,
    of_all_pairs,
    worst_first,
    worst_pair,
)
from mpiseis.qc.verdict import Segment, Verdict
from mpiseis.source.earth import Earth
from mpiseis.source.result import NearFit
from mpiseis.source.source import Acquisition
from mpiseis.survey import CdpNumbers

NOISY = doubt("noisy", "Noisy.")


@pytest.mark.parametrize(("degrees", "late_ms", "warned"), [(3, "1.1", False), (10, "12.2", True)])
def test_a_dip_across_the_line_is_measured_and_costed(degrees, late_ms, warned):
    fit = NearFit(
        Acquisition(1500.0, True, 12.5, 12.5), 6, None, 0, 0.04, np.arange(3.0), [], np.zeros(3)
    )

    def pair(port):
        earth = Earth.plain(0.4 + port * np.sin(np.radians(degrees)) / 750, 1700, 0.01, 1)
        return Treated(1, 1, port, 0, None, None, replace(fit, earths=[earth] * 3))

    found = cross_dip([pair(-60), pair(0), pair(60)])
    assert f"about {degrees}°" in found.text and f"{late_ms} ms" in found.text
    assert found.severity is (Severity.DOUBT if warned else Severity.NOTE)


def four_pairs(findings):
    """Of two guns and two cables. `findings` are by gun and cable."""
    return [
        Treated(*pair, 0, 0, Verdict("primaries", findings.get(pair, ()), {}), None, None)
        for pair in product((1, 2), (1, 2))
    ]


@pytest.mark.parametrize("worst", [(1, 1), (1, 2), (2, 2)])
def test_a_sail_line_has_the_grade_of_its_worst_pair_and_names_it(worst):
    pairs = four_pairs({(2, 1): (NOISY,), worst: (doubt("louder", "Louder.", failed=True),)})
    found = of_all_pairs(pairs[0].verdict, pairs, CdpNumbers(0, 10))
    assert found.grade == "failed" and "Gun {}, cable {}: Louder.".format(*worst) in found.reasons
    assert "worst is gun {}, cable {}".format(*worst) in found.summary()


@pytest.mark.parametrize(
    ("noisy", "names"),
    [
        ([(1, 2), (2, 2)], "Cable 2"),
        ([(2, 1), (2, 2)], "Gun 2"),
        ([(1, 2), (2, 1)], "Gun 1, cable 2; gun 2, cable 1"),
        (list(product((1, 2), (1, 2))), "All pairs"),
    ],
)
def test_a_finding_that_pairs_share_is_given_once_with_what_they_have_in_common(noisy, names):
    (found,) = named_findings(four_pairs(dict.fromkeys(noisy, (NOISY,))))
    assert found == replace(NOISY, text=f"{names}: Noisy.")


def test_of_good_pairs_the_weakest_has_poor_segments_or_else_the_least_energy_drop():
    def pair(cable, drop_db, grades):
        verdict = Verdict("primaries", (), {"quieter_db": drop_db}, grades=grades)
        return Treated(1, cable, 0, 0, verdict, None, None)

    pairs = [pair(1, 8, ["good"]), pair(2, 5, ["good"]), pair(3, 9, ["good", "doubtful"])]
    assert (worst_pair(pairs).cable, worst_pair(pairs[:2]).cable) == (3, 2)


def test_a_segment_with_a_fault_of_its_own_is_worse_than_one_at_the_lines_end():
    reasons = ("Ringing.", AT_THE_END), ("Noisy.",), ("Ringing.",), ("Louder.",)
    segments = [Segment("", "", (k, k), "doubtful", each) for k, each in enumerate(reasons)]
    drops = {"quieter_db": np.array([-3.0, 0, 4, 2])}
    verdict = Verdict("primaries", (NOISY,), {}, x=np.arange(4), evidence=drops)
    assert [each.x[0] for each in worst_first(segments, verdict)] == [3, 2, 0, 1]


@pytest.mark.parametrize(("reasons", "blamed"), [(("Noisy.",), True), ((AT_THE_END,), False)])
def test_a_cable_is_blamed_if_its_other_pair_has_a_poor_segment_too(reasons, blamed):
    pairs = four_pairs({(1, 2): (NOISY,)})
    segment = Segment("shot 1", "", (0, 0), "doubtful", reasons)
    pairs[3] = replace(pairs[3], verdict=Verdict("primaries", (), {}, segments=(segment,)))
    summary = of_all_pairs(pairs[0].verdict, pairs, CdpNumbers(0, 10)).summary()
    assert summary.endswith("check cable 2.") == blamed
