import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import segyio

from mpiseis import api
from tests import scores
from tests.lines import error

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, folder, monkeypatch, *arguments):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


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


def tie_two_interfaces(folder, monkeypatch, top_m, *options):
    """CDP 2 has the log's two reflections, 6 ms late and at 0.7 of their strength."""
    depth = np.arange(top_m, 1500.0, 2)
    layer = np.digitize(depth, [301, 801])
    velocity, density = np.array([1500, 2000, 2500])[layer], np.array([1.0, 2.0, 1.2])[layer]
    np.savetxt(folder / "well.txt", np.transpose([depth, velocity, density]))
    first_s = 2 * 301 / 1500
    events = {first_s: np.log(4000 / 1500) / 2, first_s + 2 * 500 / 2000: np.log(3000 / 4000) / 2}
    times = 0.004 * np.arange(400)
    trace = sum(0.7 * r * np.sinc((times - t - 0.006) / 0.004) for t, r in events.items())
    path = str(folder / "section.sgy")
    segyio.tools.from_array2D(path, np.outer([-1, 1, 2], trace).astype("f4"), dt=4000)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for index, header in enumerate(file.header):
            header[segyio.TraceField.CDP] = index + 1
    usual = "section.sgy well.txt tie.png --cdp 2 --band 5 60 --window 0.3 1.2"
    return run("well_tie.py", folder, monkeypatch, *usual.split(), *options)["result"]


@pytest.mark.parametrize(("top_m", "options"), [(0, []), (150, ["--top-s", "0.2"])])
def test_the_well_tie_finds_a_known_gain_and_time_shift(tmp_path, monkeypatch, top_m, options):
    found = tie_two_interfaces(tmp_path, monkeypatch, top_m, *options)
    assert found.correlation > 0.999
    assert found.gain == pytest.approx(0.7, abs=0.005)
    assert found.shift_s == pytest.approx(0.006, abs=1e-4)
    assert (tmp_path / "tie.png").stat().st_size


@pytest.mark.parametrize(
    ("top_m", "options", "named"),
    [(150, [], "--top-s"), (0, ["--cdp", "9"], "1 to 3"), (0, ["--window", "3", "4"], "--window")],
)
def test_the_well_tie_names_what_is_wrong(tmp_path, monkeypatch, capsys, top_m, options, named):
    with pytest.raises(SystemExit):
        tie_two_interfaces(tmp_path, monkeypatch, top_m, *options)
    assert named in capsys.readouterr().err.splitlines()[-1]
