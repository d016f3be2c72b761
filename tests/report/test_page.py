"""The report in a real browser."""

import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from mpiseis.report.page import Opening, Page
from mpiseis.report.viewer import Axis, Viewer, usual_amplitude
from tests.lines import gaussian

HOSTILE = '</p><script>document.title = "run"</script><img src="absent.png">'
QUIET = "headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (*QUIET, "disable-component-update", "disable-sync", "window-size=1200,1400"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def page(browser, tmp_path):
    """A 25 km section: white before, and afterwards black but for one white trace in twenty."""
    before, after = np.ones((300, 2000)), np.tile(np.where(np.arange(2000) % 20, -1.0, 1), (300, 1))
    axes = Axis("x, m", 12.5 * np.arange(2000)), Axis("time, s", 0.004 * np.arange(300), 2)
    viewer = Viewer(HOSTILE, HOSTILE, lambda: {"before": before, "after": after}, *axes, wipe=True)
    verdict = Opening(HOSTILE, [HOSTILE], [HOSTILE], [HOSTILE], [HOSTILE])
    made = Page("run", {"path": HOSTILE}, [HOSTILE], [HOSTILE], {}, {}, [viewer.html()], verdict)
    (tmp_path / "report.html").write_text(made.html())
    browser.get((tmp_path / "report.html").as_uri())
    yield browser
    assert not browser.get_log("browser")


def part(page, selector):
    return page.find_element("css selector", selector)


def row_on_screen(page):
    picture = Image.open(io.BytesIO(part(page, "canvas").screenshot_as_png)).convert("L")
    return np.asarray(picture, float)[200, 70:-30] - 128


def shown_x(page):
    return [float(end) for end in part(page, ".shown").text.split(";")[0][5:].split(" to ")]


def test_the_verdict_comes_first_and_users_text_stays_text(page):
    assert page.title == "mpiseis run" and part(page, "h1 + .verdict").text.count(HOSTILE) == 6
    assert len(page.find_elements("css selector", "script, img")) == 1 + 2


def test_the_slider_and_the_buttons_choose_between_layers_on_one_scale(page):
    row = row_on_screen(page)
    assert np.median(row[:400]) == pytest.approx(-np.median(row[-400:]), abs=4) and row[0] > 30
    part(page, ".wipe").send_keys(webdriver.Keys.HOME)
    assert np.median(row_on_screen(page)[:400]) < -30
    part(page, ".layer").click()
    assert row_on_screen(page).min() > 30


def test_a_long_section_is_zoomed_to_single_traces_and_panned(page):
    part(page, ".wipe").send_keys(webdriver.Keys.HOME)
    for _ in range(4):
        part(page, ".stretch").click()
    first, last = shown_x(page)
    assert last - first == pytest.approx(25_000 / 16 - 12.5, abs=2)
    assert (np.diff((row_on_screen(page) > 0) * 1) == 1).sum() in (6, 7)  # of 125 traces
    canvas = part(page, "canvas")
    webdriver.ActionChains(page).drag_and_drop_by_offset(canvas, -300, 0).perform()
    assert shown_x(page)[0] - first == pytest.approx(300 / 938 * (last - first), rel=0.05)
    wheel = webdriver.ActionChains(page).scroll_from_origin(
        ScrollOrigin.from_element(canvas), 0, -99
    )
    wheel.pause(0.3).perform()
    assert np.ptp(shown_x(page)) < 0.9 * (last - first)
    part(page, ".whole").click()
    assert shown_x(page) == pytest.approx([0, 24_987.5], abs=1)


def test_six_layers_of_noise_of_a_long_lines_size_leave_room_for_the_figures():
    axes = Axis("x", np.arange(4500)), Axis("z", np.arange(1500))
    assert 6 * len(Viewer("", "", lambda: {"": gaussian(0, (1500, 4500))}, *axes).html()) < 9e6


def test_a_hard_seabed_hardly_dims_what_lies_below_it():
    section = gaussian(0, (500, 200))
    section[:100], section[100:106] = 0, 30 * section[100:106]
    assert usual_amplitude(section)[130:] == pytest.approx(1, rel=0.3)


def test_empty_rows_at_a_stacks_end_do_not_raise_the_gain_above_them():
    section = np.ones((300, 4))
    section[288:] = 0
    assert usual_amplitude(section, most_gain=1e4) == pytest.approx(1)
