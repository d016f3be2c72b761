"""The report in a real browser."""

import subprocess
import sys

import numpy as np
import pytest
from selenium.webdriver import Keys

from mpiseis.common import doubt, note
from mpiseis.qc.primaries import Energies
from mpiseis.qc.verdict import Verdict
from mpiseis.report.axes import Axis
from mpiseis.report.page import Page
from mpiseis.report.pictures import usual_amplitude
from mpiseis.report.plots import Plot
from mpiseis.report.verdict import Evidence, Outcome
from mpiseis.report.viewer import Viewer
from mpiseis.survey import CdpNumbers
from tests.command import ENVIRONMENT
from tests.lines import gaussian
from tests.report.screen import greys, in_view, mouse, part, parts, press, turn_wheel

HOSTILE = '</p><script>document.title = "run"</script><img src="absent.png">'
SOUND = Energies(1, 0.7, 0.3)


def outcome(texts=(), shots=SOUND, stacks=SOUND):
    verdict = Verdict("primaries", tuple(doubt("misfit", t, t) for t in texts), {}, "division")
    return Outcome(verdict, shots, stacks, [note("edited", text) for text in texts])


@pytest.fixture
def page(browser, tmp_path):
    """A 25 km section: white before, and afterwards black but for one white trace in twenty."""
    before, after = np.ones((300, 2000)), np.tile(np.where(np.arange(2000) % 20, -1.0, 1), (300, 1))
    axes = Axis("x, m", 12.5 * np.arange(2000)), Axis("time, s", 0.004 * np.arange(300), 2)
    viewer = Viewer(HOSTILE, HOSTILE, lambda: {"before": before, "after": after}, *axes, wipe=True)
    opening, notes = outcome([HOSTILE]), [HOSTILE] * 60
    made = Page("run", {"path": HOSTILE}, notes, [HOSTILE], {}, {}, [viewer.html()], opening)
    (tmp_path / "report.html").write_text(made.html())
    browser.get((tmp_path / "report.html").as_uri())
    return browser


def row_on_screen(page):
    return greys(part(page, "canvas"))[200]


def test_the_verdict_comes_first_and_users_text_stays_text(page):
    assert page.title.startswith("mpiseis run, 20")
    assert part(page, ".verdict").text.count(HOSTILE) == 2
    assert len(page.find_elements("css selector", "script, img")) == 2 + 2


def test_the_drawing_libraries_do_not_load_before_a_page_is_drawn():
    program = "import sys, mpiseis.cli.run, mpiseis.runs.sweep; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], env=ENVIRONMENT, text=True)
    assert not {"jinja2", "PIL"} & set(loaded.split())


def test_the_slider_and_the_buttons_choose_between_layers_on_one_scale(page):
    row = row_on_screen(page)
    assert np.median(row[:400]) == pytest.approx(-np.median(row[-400:]), abs=4) and row[0] > 30
    assert part(page, ".wiping").text.split() == ["left:", "before", "right:", "after"]
    part(page, ".wipe").send_keys(Keys.HOME)
    assert np.median(row_on_screen(page)[:400]) < -30
    part(page, ".layer").click()
    assert row_on_screen(page).min() > 30 and not parts(page, ".wiping")


def test_a_long_section_is_zoomed_to_single_traces_and_panned(page):
    part(page, ".wipe").send_keys(Keys.HOME)
    for _ in range(4):
        part(page, ".stretch").click()
    first, last = in_view(page)
    assert last - first == pytest.approx(25_000 / 16 - 12.5, abs=2)
    assert (np.diff((row_on_screen(page) > 0) * 1) == 1).sum() in (6, 7)  # of 125 traces
    canvas = part(page, "canvas")
    mouse(page, canvas).drag_and_drop_by_offset(canvas, -300, 0).perform()
    assert in_view(page)[0] - first == pytest.approx(300 / 956 * (last - first), rel=0.05)
    turn_wheel(page, canvas, -99)
    assert np.ptp(in_view(page)) < 0.9 * (last - first)
    part(page, ".whole").click()
    assert in_view(page) == pytest.approx([0, 24_987.5], abs=1)


def test_the_wheel_scrolls_the_page_until_the_viewer_is_chosen_and_after_escape(page):
    def scrolls():
        mouse(page, canvas := part(page, "canvas"))
        before = page.execute_script("return scrollY"), in_view(page)
        turn_wheel(page, canvas, -60)
        moved, zoomed = (
            page.execute_script("return scrollY") != before[0],
            in_view(page) != before[1],
        )
        assert moved != zoomed
        return moved

    assert scrolls()
    part(page, "canvas").click()
    assert not scrolls()
    press(page, Keys.ESCAPE)
    assert scrolls()


def test_the_keyboard_pans_zooms_and_gains_and_the_cursor_reads_out(page):
    part(page, ".wipe").send_keys(Keys.TAB)
    plain = np.median(row_on_screen(page)[:400])
    press(page, "+", "+", Keys.RIGHT, Keys.UP, "]", "]")
    assert in_view(page) == pytest.approx([25e3 * 0.4125, 25e3 * 0.6625 - 12.5], abs=1)
    assert in_view(page, 1) == pytest.approx([0.405, 0.701], abs=0.006)
    assert np.median(row_on_screen(page)[:400]) == pytest.approx(2 * plain, abs=2)
    press(page, "-")
    assert np.ptp(in_view(page)) == pytest.approx(12_487.5, abs=1)
    press(page, "0")
    canvas = part(
        page, "canvas"
    )  # whose plot is 956 by 528 pixels, 20 right of and 16 over its middle
    mouse(page, canvas).move_to_element_with_offset(canvas, 20 + 239, -16 - 132).perform()
    x, time = (float(text.split(": ")[1]) for text in part(page, ".pointed").text.split(";"))
    assert x == pytest.approx(18_744, abs=40) and time == pytest.approx(0.298, abs=0.004)


@pytest.mark.parametrize(
    "changed", [{}, {"shots": Energies(1, 0.02, 0.95)}, {"stacks": Energies(1, 1.5, 0.3)}]
)
def test_nearly_all_removed_or_a_louder_stack_is_marked(changed):
    assert Evidence(outcome(**changed)).html().count('class="unusual"') == len(changed)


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


def test_a_section_whose_cdps_count_down_is_shown_with_distance_growing(browser, tmp_path):
    cdps, numbers = CdpNumbers(5000, -12.5), np.arange(101, 201)
    section = np.tile(np.where(numbers <= 150, 1.0, -1), (50, 1))
    axes = Axis.along(cdps.x(numbers), cdps), Axis("time, s", np.arange(50))
    made = Page("run", {}, sections=[Viewer("", "", lambda: {"": section}, *axes).html()])
    (tmp_path / "report.html").write_text(made.html())
    browser.get((tmp_path / "report.html").as_uri())
    assert in_view(browser) == [2500, 3738] and in_view(browser, 2) == [200, 101]
    assert row_on_screen(browser)[:400].max() < -30 < 30 < row_on_screen(browser)[-400:].min()


def test_a_curve_lies_at_its_ticks_and_breaks_where_it_has_no_value():
    plot = Plot("x", "y", {"": (np.arange(5.0), np.array([0, 10, np.nan, 30, 40]))})
    across, down = plot.across.ticks(), plot.down.ticks()
    first, second, third, last = (
        f"{across[str(k)]:.2f},{down[str(10 * k)]:.1f}" for k in (0, 1, 3, 4)
    )
    assert plot.paths("")[0] == f"M{first}L{second}M{third}L{last}"
    assert down["0"] > down["40"]  # SVG's y grows downwards
