from dataclasses import replace

import numpy as np
import pytest

from mpiseis.common import doubt
from mpiseis.common.findings import Severity
from mpiseis.qc.sail_line import Treated, cross_dip, of_all_pairs
from mpiseis.qc.verdict import Verdict
from mpiseis.source.earth import Earth
from mpiseis.source.result import NearFit
from mpiseis.source.source import Acquisition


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


@pytest.mark.parametrize("worst", range(3))
def test_a_sail_line_has_the_grade_of_its_worst_pair(worst):
    verdicts = [Verdict("primaries", (), {})] * 3
    verdicts[worst] = Verdict("primaries", (doubt("louder", "Louder.", failed=True),), {})
    pairs = [Treated(1, k + 1, 0, 0, verdict, None, None) for k, verdict in enumerate(verdicts)]
    found = of_all_pairs(verdicts[0], pairs)
    assert (found.grade, found.reasons) == ("failed", [f"Gun 1, cable {worst + 1}: Louder."])
