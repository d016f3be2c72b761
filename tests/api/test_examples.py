import runpy
import sys
from pathlib import Path

import pytest

from mpiseis import api
from tests import scores
from tests.lines import error

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name])
    return runpy.run_path(str(EXAMPLES / name))


@pytest.mark.slow
def test_algorithm_1_from_the_public_parts_images_as_well_as_the_command(tmp_path, monkeypatch):
    found = run("algorithm_1.py", tmp_path, monkeypatch)
    (ours, our_gain), (theirs, their_gain) = (
        scores.similarity(found[name], found["made"]) for name in ("image", "reference")
    )
    assert ours > theirs - 0.02 and ours > 0.9
    assert abs(our_gain - 1) < abs(their_gain - 1) + 0.1
    assert abs(found["wavelet"].peak_s) < 0.01


def test_a_solver_of_pylops_does_the_linear_step_of_epsi(tmp_path, monkeypatch):
    pytest.importorskip("pylops")
    assert run("epsi_with_pylops.py", tmp_path, monkeypatch)["removed_db"] > 15


@pytest.mark.slow
def test_a_filter_between_two_steps_changes_the_primaries_that_are_written(tmp_path, monkeypatch):
    found = run("own_filter.py", tmp_path, monkeypatch)["found"]
    plain = api.run(api.read("shots.sgy"), until="primaries")
    assert error(api.read("primaries.sgy").whole(), found.primaries.whole()) < 1e-6
    assert 0.01 < error(found.multiples.whole(), plain.multiples.whole()) < 0.5
