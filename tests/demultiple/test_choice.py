"""Which trial is taken where the fit to the near traces is not trusted."""

from types import SimpleNamespace

import pytest

from mpiseis.common import SILENT
from mpiseis.demultiple import predict
from mpiseis.demultiple.checks import Check


@pytest.mark.parametrize(
    ("misfit", "matched", "taken"), [(0.5, True, True), (0.8, False, True), (0.8, True, False)]
)
def test_a_failed_fit_predicts_only_if_it_needs_no_match(misfit, matched, taken):
    fit = SimpleNamespace(misfit=misfit, trusted=False, shows_seabed=False)
    checks = [Check(x=0, quieter=1.2, ringing=0, kept=0.95, noise=0, covered=1)]

    def tried(by):
        return predict.Trial(SimpleNamespace(method=by), "a match" if matched else None, checks)

    chosen = predict._best(tried, fit, SILENT).prediction.method
    assert (chosen is predict.by_direct_inversion) == taken
