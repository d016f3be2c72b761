"""The page of a sail line with one bad pair, in a real browser."""

import re

import numpy as np
import pytest
from selenium.webdriver import Keys

from mpiseis.common import doubt
from mpiseis.qc.verdict import Segment, Verdict
from mpiseis.report.axes import Axis
from mpiseis.report.page import Page
from mpiseis.report.pairs import PairPictures, PairTable, Pictured, ShownPair
from mpiseis.report.viewer import Viewer
from mpiseis.survey import CdpNumbers, Sea
from tests.command import mpiseis, settings, stored
from tests.report.reading import eventually, left_and_come_back, narrowed, printed_text
from tests.report.screen import greys, part, parts
from tests.sailing import KEYS, write_sail_line

SPOILED = range(46, 53)
PLACE = re.compile(r"shots (\d+) to (\d+), at CDP (\d+) to (\d+) \(x = (\d+) to (\d+) m\)")


@pytest.fixture(scope="session")
def spoiled(towed_job, tmp_path_factory):
    """The folder and the log of the second gun's two cables."""
    job = write_sail_line(towed_job, tmp_path_factory.mktemp("spoiled"), SPOILED)
    folder = job.with_name("out")
    return folder, mpiseis("run", job, *settings(folder, *KEYS, "data.gun=2"))


@pytest.fixture
def page(browser, spoiled):
    browser.get((spoiled[0] / "report.html").as_uri())
    return browser


def on_show(page):
    """The pair's heading, and the number of its shot."""
    (pair,) = parts(page, ".pair")
    return part(pair, "h3").text, int(parts(pair, ".shot h3")[0].text.split()[1])


def test_the_opening_names_the_bad_pair_and_its_place_as_the_log_does(page, spoiled):
    folder, log = spoiled
    summary = part(page, ".verdict p").text
    assert "The worst is gun 2, cable 2" in summary and summary in log
    first, last, *cdps, left, right = map(int, PLACE.search(summary).groups())
    assert first <= min(SPOILED) and max(SPOILED) <= last < first + 2 * len(SPOILED)
    numbers, x = stored(folder, "stacks/numbers"), stored(folder, "stacks/x")
    assert np.polyval(np.polyfit(numbers, x, 1), cdps) == pytest.approx([left, right], abs=6)
    good, bad = (f"misfit of {misfit:.0%}" for misfit in stored(folder, "pairs/misfit"))
    assert bad in part(page, ".verdict").text and good not in part(page, ".verdict").text


def test_it_shows_a_spoiled_shot_first_and_any_pair_by_keyboard_and_after_back(page):
    heading, shot = on_show(page)
    assert heading.startswith("Gun 2, cable 2") and shot in SPOILED
    bad = greys(parts(page, ".pair canvas")[1])
    part(page, "#pair-view select").send_keys(Keys.UP)
    assert on_show(page)[0] == "Gun 2, cable 1 is good"
    good = greys(parts(page, ".pair canvas")[1])
    # The common-offset sections of the primaries differ most at the spoiled shots, of 21 to 60.
    apart = np.abs(bad - good).mean(axis=0)
    assert 21 + 40 * apart.argmax() // len(apart) in SPOILED and apart.max() > 2 * np.median(apart)

    parts(page, ".pair .strip")[0].send_keys(Keys.HOME)
    before = on_show(page)
    left_and_come_back(page)
    assert on_show(page) == before
    assert part(page, "#pair-view select").get_property("value") == "gun 2, cable 1: good"
    eventually(page, lambda: greys(parts(page, ".pair canvas")[1]).std() > 3)
    parts(page, ".pairs a")[1].send_keys(Keys.ENTER)
    assert on_show(page) == (heading, shot)


def test_a_narrow_window_shows_where_each_pair_is_bad(page):
    assert narrowed(page) <= 400
    bars = parts(page, ".pairs svg")
    assert [bool(parts(bar, "rect")) for bar in bars] == [False, True]
    assert all(bar.rect["x"] + bar.rect["width"] <= 400 for bar in bars)


def test_the_pair_on_show_is_printed_with_its_captions(page):
    heading, shot = on_show(page)
    text = printed_text(page)
    assert heading in text and f"Shot {shot} at CDP" in text and "Gun 2, cable 1 is" not in text


def test_users_text_stays_text(browser, tmp_path):
    text, x = '</p><b><img src="absent.png">', np.arange(2.0)
    segment = Segment("shot 1", "", (0, 1), "doubtful", (text,))
    verdict = Verdict("primaries", (doubt("misfit", text),), {}, x=x, segments=(segment,))
    picture = Pictured.of(Viewer("", "", lambda: {"": np.eye(2)}, *[Axis("x", x)] * 2), "", 1e4)
    pictures = PairPictures((0, 1), Sea(1500.0, x, x + 1), picture, {(1, 0.0): picture})
    table = PairTable([ShownPair(1, 1, 0, 50, verdict, None, None, pictures)], CdpNumbers(0, 1))
    made = Page("run", {}, sections=[table.html()], assets=table.assets)
    (tmp_path / "report.html").write_text(made.html())
    browser.get((tmp_path / "report.html").as_uri())
    assert part(browser, ".pair").text.count(text) == 2 and not parts(browser, ".pair b")
