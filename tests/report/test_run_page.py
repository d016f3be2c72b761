"""The pages of a doubtful run and of a failed image, in a real browser."""

import re
import shutil
import time

import numpy as np
import pytest
import segyio
from PIL import Image
from segyio import TraceField
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

from mpiseis.qc.verdict import GRADES
from tests.command import in_this_process, mpiseis, settings, stored
from tests.report.screen import colourfulness, greys, in_view, mouse, part, parts, press

FIRST, LAST, SPOILED = 21, 56, (40, 41)
IMAGE = ".viewer:has(.gather)"
FEW_SHOTS = "data.shots=[30,35]", "image.iterations=1"


@pytest.fixture(scope="module")
def doubtful(towed_job, tmp_path_factory):
    """The folder and the log of a run in which two shots' multiples have the wrong sign."""
    folder = tmp_path_factory.mktemp("doubtful")
    line = shutil.copy(towed_job.with_name("line.sgy"), folder / "spoiled.sgy")
    with segyio.open(line, "r+", ignore_geometry=True) as file:
        for k in np.flatnonzero(np.isin(file.attributes(TraceField.FieldRecord)[:], SPOILED)):
            file.trace[k] = file.trace[k] * np.where(file.samples < 416, 1, -1).astype("f4")
    keys = f"data.path={line}", f"data.shots=[{FIRST},{LAST}]", "image.iterations=1"
    return folder, mpiseis("run", towed_job, *settings(folder, *keys), ranks=2)


@pytest.fixture(scope="module")
def failed(towed_job, tmp_path_factory):
    """The folder of a run on too few shots."""
    in_this_process(towed_job, folder := tmp_path_factory.mktemp("failed"), *FEW_SHOTS)
    return folder


@pytest.fixture
def page(browser, doubtful):
    browser.get((doubtful[0] / "report.html").as_uri())
    return browser


def numbers_in(text):
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", text)]


def wait(page, condition):
    WebDriverWait(page, 10, 0.02).until(lambda _: condition())


def shot_on_show(page):
    return int(numbers_in(part(page, ".every h3").text)[0])


def choose_shot(page, number, shown=None):
    field = part(page, ".number")
    field.send_keys(Keys.END, *[Keys.BACKSPACE] * 2, str(number), Keys.ENTER)
    wait(page, lambda: shot_on_show(page) == (shown or number))
    wait(page, lambda: page.execute_script("return [...document.images].every(i => i.complete)"))


def held_shots(page):
    headings = page.find_elements("css selector", ".shot h3")
    return [int(numbers_in(each.get_property("textContent"))[0]) for each in headings]


def likeness(canvas, section, top=8):
    """How far a canvas has the signs of a (down, across) section, by its amplitudes. 1 is all."""
    shown = greys(canvas, margins=(top, 14, 40, 54))
    expected = Image.fromarray(np.ascontiguousarray(section, "f4"))
    expected = np.asarray(expected.resize(shown.shape[::-1], Image.Resampling.LANCZOS))
    return np.sum(np.sign(shown) * expected) / np.abs(expected).sum()


def test_the_title_names_the_data_and_the_date_and_the_contents_lead_to_every_heading(
    page, doubtful
):
    written = time.localtime((doubtful[0] / "report.html").stat().st_mtime - 30)
    assert "spoiled.sgy" in page.title and time.strftime("%Y-%m-", written) in page.title
    links, headings = parts(page, ".contents a"), parts(page, "h2")
    assert [each.text for each in links] == [each.text for each in headings]
    links[8].click()
    assert page.execute_script("return scrollY") == pytest.approx(headings[8].rect["y"], abs=40)
    assert not parts(page, ".parent")


def test_each_segment_that_is_not_good_gives_its_shots_place_and_reason(page, doubtful):
    folder, log = doubtful
    assert stored(folder, "verdict") == "doubtful"
    assert stored(folder, "verdict_reasons") in part(page, ".verdict.doubtful").text
    grades = [GRADES[grade] for grade in stored(folder, "stretches/grade") if grade]
    rows = parts(page, ".segments li")
    assert [row.get_attribute("class") for row in rows] == grades
    assert all(f"Where: {row.text}" in log for row in rows)

    row = part(page, ".segments .failed")
    first, last, *cdps, first_x, last_x = numbers_in(row.text)[:6]
    assert FIRST < first <= min(SPOILED) and max(SPOILED) <= last < LAST
    assert numbers_in(row.text)[-2:] == list(SPOILED)
    with segyio.open(folder / "stack-primaries.sgy", ignore_geometry=True) as file:
        in_file = file.attributes(TraceField.CDP)[:]
    x = np.interp(cdps, in_file, stored(folder, "stacks/x"))
    assert x == pytest.approx([first_x, last_x], abs=5)  # half a bin
    part(row, "a").click()
    wait(page, lambda: part(page, ".status").text == row.text)
    assert first <= shot_on_show(page) <= last


def test_the_page_and_the_log_give_the_same_figures(page, doubtful):
    summaries = [part(each, "p").text for each in parts(page, ".verdict")]
    assert len(summaries) == 2 and all(each in doubtful[1] for each in summaries)
    table = [numbers_in(cell.text)[0] for cell in parts(page, ".figures td:nth-child(2)")]
    assert set(numbers_in(summaries[0])[:4]) <= set(table)


def test_every_shot_can_be_viewed_and_is_that_of_the_files(page, doubtful):
    part(page, ".strip").send_keys(Keys.HOME)
    for number in range(FIRST, LAST + 1):
        wait(page, lambda number=number: shot_on_show(page) == number)
        press(page, Keys.RIGHT)
    held = held_shots(page)
    assert {FIRST, LAST} <= set(held) and len(held) <= 12

    with segyio.open(doubtful[0] / "multiples.sgy", ignore_geometry=True) as file:
        fields = TraceField.FieldRecord, TraceField.offset
        (shots, offsets), traces = (file.attributes(each)[:] for each in fields), file.trace.raw[:]
    for number in (min(set(range(42, LAST)) - set(held)), LAST):
        choose_shot(page, number)
        rows = np.flatnonzero((shots == number) & traces.any(axis=1))
        removed = traces[rows[np.argsort(np.abs(offsets[rows]))]].T
        assert likeness(parts(page, ".every canvas")[2], removed) > 0.9
    for number in SPOILED:  # from which nothing was removed, unlike their neighbours
        choose_shot(page, number)
        assert greys(parts(page, ".every canvas")[2]).std() < 1


def test_a_page_that_is_mailed_alone_says_so_and_shows_its_nearest_shot(
    browser, doubtful, tmp_path
):
    browser.get(shutil.copy(doubtful[0] / "report.html", tmp_path / "mailed.html").as_uri())
    assert FIRST + 1 not in held_shots(browser)
    choose_shot(browser, FIRST + 1, shown=FIRST)
    assert "report-shots" in part(browser, ".status.warning").text
    assert greys(part(browser, ".every canvas")).std() > 3
    if browser.name == "chrome":
        assert ["report-shots" in entry["message"] for entry in browser.get_log("browser")] == [
            True
        ]


def test_the_image_leads_with_the_velocity_over_it_and_the_gather_where_it_is_clicked(
    page, doubtful
):
    folder, viewer = doubtful[0], part(page, ".viewer")
    section, gather = parts(viewer, "canvas")
    x, z, locations = (stored(folder, name) for name in ("x", "z", "gathers/x"))
    assert likeness(section, np.gradient(stored(folder, "impedance"), axis=0), top=24) > 0.9

    mouse(page, section).move_to_element_with_offset(section, 150, 100).click().perform()
    at_x, at_z, cdp, velocity = numbers_in(part(viewer, ".pointed").text)
    under = np.abs(z - at_z).argmin(), np.abs(x - at_x).argmin()
    assert velocity == pytest.approx(stored(folder, "background")[under], abs=15)
    assert cdp == pytest.approx(
        np.interp(at_x, stored(folder, "stacks/x"), stored(folder, "stacks/numbers")), abs=0.6
    )
    chosen = np.abs(locations - at_x).argmin()
    assert numbers_in(part(viewer, "figcaption").text)[1] == round(locations[chosen])
    assert (
        likeness(gather, -np.gradient(stored(folder, "gathers/image")[chosen].T, axis=0), top=24)
        > 0.9
    )
    mouse(page, gather).move_to_element_with_offset(
        gather, 20, 0
    ).perform()  # to the frame's middle
    assert numbers_in(part(viewer, ".pointed").text)[0] == pytest.approx(24, abs=1)

    assert colourfulness(section) > 30
    part(viewer, ".overlaid").click()
    assert colourfulness(section) == 0 and not parts(viewer, ".colour-bar")


@pytest.mark.parametrize("width", [1200, 500])
def test_nothing_moves_when_a_figure_changes(page, width):
    def places():
        script = "return [...document.querySelectorAll('h2, .every canvas')].map(e => e.offsetTop)"
        return page.execute_script(script)

    page.set_window_size(width, 1000)
    before = places()
    for canvas in part(page, "canvas"), part(page, ".every canvas"):
        mouse(page, canvas).click(canvas).send_keys("+]]]").perform()
        assert places() == before
    for selector in ".layer", ".layer:nth-child(3)", ".overlaid":
        part(page, selector).click()
        assert places() == before
    for number in FIRST, SPOILED[0]:
        choose_shot(page, number)
        assert places() == before


def test_the_gain_shows_its_number_and_after_back_the_controls_match_the_pictures(page):
    def stacks():
        return part(page, ".viewer:has(.wipe)")

    def state():
        controls = page.find_elements("css selector", f"{IMAGE} input, .wipe, .number")
        texts = parts(page, f"{IMAGE} figcaption, .decibels, .every h3, [aria-pressed=true]")
        values = [(each.get_property("value"), each.is_selected()) for each in controls]
        return values, [each.text for each in texts], in_view(stacks())

    def pictures():
        return [
            greys(part(each, "canvas"))
            for each in (part(page, IMAGE), part(page, ".every"), stacks())
        ]

    fresh = state()
    part(page, f"{IMAGE} .gain").send_keys(*[Keys.RIGHT] * 4)
    assert part(page, f"{IMAGE} .decibels").text == "+6.0 dB"
    part(page, ".location").send_keys(Keys.RIGHT)
    part(page, ".overlaid").click()
    choose_shot(page, FIRST + 1)
    parts(stacks(), ".layer")[2].click()
    part(stacks(), ".wipe").send_keys(Keys.PAGE_DOWN)
    part(stacks(), ".in").click()
    chosen, seen = state(), pictures()
    assert chosen != fresh
    for leave_and_return in (lambda: (page.get("about:blank"), page.back()), page.refresh):
        leave_and_return()
        wait(page, lambda: state() == chosen)
        assert all(np.abs(a - b).mean() < 1 for a, b in zip(pictures(), seen, strict=True))


def test_a_failed_image_says_why_above_its_picture_and_once_only(browser, failed):
    browser.get((failed / "report.html").as_uri())
    assert stored(failed, "image_verdict") == "failed"
    _, verdict = parts(browser, ".verdict.failed")
    for name in "reasons", "advice":
        assert stored(failed, f"image_verdict_{name}") in verdict.text
    canvas = part(browser, f"{IMAGE} canvas")
    assert verdict.rect["y"] < canvas.rect["y"] and greys(canvas).std() > 3
    assert not parts(browser, ".warning")  # each is a reason, and is not given twice


def test_another_run_replaces_the_shots_files_and_spares_any_others(towed_job, failed, tmp_path):
    folder = shutil.copytree(failed, tmp_path / "out")
    earlier = set((folder / "report-shots").iterdir())
    (own := folder / "report-shots/mine.js").touch()
    in_this_process(towed_job, folder, *FEW_SHOTS, "run.until=primaries", resume=True)
    (new,) = set((folder / "report-shots").iterdir()) - {own}
    assert own.exists() and len(earlier) == 1 and new not in earlier
    assert new.name.removesuffix("0.js") in (folder / "report.html").read_text()
    assert not (folder / "unfinished-run").exists()
    assert "For a depth image" not in (folder / "report.html").read_text()  # of failed primaries
