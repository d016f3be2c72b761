"""The reports of a real run and a real sweep, by mouse and by keyboard."""

import base64

import numpy as np
import pytest
from selenium.webdriver import Keys

from tests.command import stored
from tests.report.screen import greys, in_view, mouse, part, parts, press

REPORTS = {"run": "1/report.html", "sweep": "report.html"}


@pytest.fixture(params=REPORTS)
def page(request, browser, swept):
    browser.get((swept[0] / REPORTS[request.param]).as_uri())
    return browser


def shot_x(page):
    (shot,) = parts(page, ".shot")
    return float(part(shot, "h3").text.split(" = ")[1].rstrip(" m)"))


def test_the_strip_chooses_the_nearest_stored_shot_by_mouse_and_by_keyboard(page):
    strip, middle = part(page, ".strip"), shot_x(page)
    mouse(page, strip).move_to_element_with_offset(strip, -500, 0).click().perform()
    first = shot_x(page)
    press(page, *[Keys.RIGHT] * (1 + 3 * len(parts(page, ".every"))))
    second = shot_x(page)
    press(page, Keys.END)
    assert first < second <= middle < shot_x(page)
    marks = [mark.location["x"] for mark in parts(page, ".mark")]
    assert part(page, ".strip .chosen").location["x"] == pytest.approx(max(marks), abs=1)
    assert all(greys(canvas).std() > 3 for canvas in parts(page, ".browser canvas")[:3])


def test_panels_share_zoom_and_gain_and_keep_them_from_shot_to_shot(page):
    viewers = parts(page, '.viewer[data-link="shot"]')
    whole, canvas = in_view(viewers[0], 1), parts(viewers[-1], "canvas")[-1]
    mouse(page, canvas).click(canvas).send_keys("+").perform()
    plain = greys(first := part(viewers[0], "canvas"))
    press(page, "[", "[")
    assert greys(first).std() == pytest.approx(plain.std() / 2, rel=0.05)
    part(page, ".strip").send_keys(Keys.HOME)
    for viewer in parts(page, '.viewer[data-link="shot"]'):
        assert np.ptp(in_view(viewer, 1)) == pytest.approx(np.ptp(whole) / 2, abs=0.02)
        assert part(viewer, ".gain").get_property("value") == "-1"


def test_a_narrow_screen_needs_no_sideways_scrolling_and_the_page_prints(page):
    assert base64.b64decode(page.print_page()).startswith(b"%PDF")
    page.set_window_size(500, 900)  # no browser's window is narrower
    page.execute_script("document.documentElement.style.width = '400px'")
    assert page.execute_script("return document.documentElement.scrollWidth") <= 500
    assert page.execute_script("return document.body.scrollWidth") <= 400
    assert {canvas.size["width"] for canvas in parts(page, "canvas")} == {368}


def test_a_runs_report_opens_with_its_figures_and_lists_only_keys_set_or_found(browser, swept):
    browser.get((swept[0] / REPORTS["run"]).as_uri())
    opening, text = part(browser, ".verdict").text, part(browser, "body").text
    assert opening.startswith(f"Verdict: {stored(swept[0] / '1', 'verdict')}")
    assert f"test events {stored(swept[0] / '1', 'kept'):.0%} 90% to 105%" in text
    assert "data.shots [21, 56] the job" in text and "prepare.spacing_m 20.0 the data" in text
    assert 'epsi.method = "auto"' in browser.title and "For a depth image" in text
    assert "lsrtm." not in text and "Time zero is here the peak" in text
    assert len(parts(browser, ".browser canvas")) == 3 + 2
    assert len(parts(browser, ".shot path")) == 3
    assert part(browser, ".parent").get_property("href") == (swept[0] / "report.html").as_uri()
