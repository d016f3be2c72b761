"""The page of a real sweep with images and failed runs, and what it says of made-up runs."""

import json
from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from mpiseis.cli.job import read_job
from mpiseis.common import doubt
from mpiseis.qc.primaries import Energies
from mpiseis.qc.verdict import Verdict
from mpiseis.report.axes import Axis
from mpiseis.report.browser import StoredShot
from mpiseis.report.comparing import Panel, Shown
from mpiseis.report.page import Page
from mpiseis.report.sweep import Comparison, SweptRun
from mpiseis.report.verdict import Outcome
from mpiseis.survey import Sea, TimeAxis
from mpiseis.velocity.stack import Stacks
from tests.command import mpiseis, settings, stored
from tests.lines import gaussian
from tests.pasting import pasted
from tests.report.reading import eventually, left_and_come_back, narrowed, printed_text
from tests.report.screen import greys, in_view, part, parts, press

HOSTILE = '</p><script>document.title = "run"</script><b><img src="absent.png">'
ERROR = "The vertical velocity correlates at only"


@pytest.fixture(scope="session")
def imaged(towed_job, tmp_path_factory):
    """The folder and the log. Runs 1 and 2 are given the pressure as its own vertical velocity."""
    folder = tmp_path_factory.mktemp("imaged")
    varied = "--vary=prepare.vertical_velocity=line.sgy,default", "--vary=epsi.method=srme,auto"
    keys = settings(folder, "data.shots=[21,56]", "image.iterations=4")
    return folder, mpiseis("sweep", towed_job, *varied, *keys, ranks=2)


@pytest.fixture
def page(browser, imaged):
    browser.get((imaged[0] / "report.html").as_uri())
    return browser


def sides(viewer):
    return [each.get_property("value") for each in viewer.find_elements("css selector", "select")]


def like(ours, theirs):
    return np.abs(ours - theirs).mean() < 1


def test_an_error_ends_its_own_run_alone_and_the_result_says_which_have_figures(imaged):
    folder, log = imaged
    assert json.loads(stored(folder, "verdicts")) == ["failed", "failed", "good", "good"]
    assert list(stored(folder, "figures/run")) == [3, 4] and log.count("Warning: An error") == 2
    assert list(stored(folder, "figures/kept")) == [stored(folder / n, "kept") for n in "34"]


def test_the_page_opens_with_the_logs_answer_the_datas_choice_and_the_errors(page, imaged):
    folder, log = imaged
    answer = part(page, ".answer")
    assert json.loads(stored(folder, "favoured")) == [4] and "run 4" in part(answer, ".lead").text
    assert all(each.text in log for each in parts(answer, "p"))
    assert answer.text.count(ERROR) == 2 and ERROR in part(page, "#run-2").text
    flatness = [f"{stored(folder / number, 'flatness'):.2f}" for number in "34"]
    assert "{}, against {}".format(*flatness) in answer.text
    assert "flatness of the image gathers {} {}".format(*flatness) in " ".join(
        part(page, ".compared").text.split()
    )
    marked = [each.text.split("\n") for each in parts(page, ".compared :has(> mark)")]
    assert marked == [["Run 4", "favoured"], ['"auto"', "the data chose direct inversion"]]


def test_the_keyboard_wipes_and_flips_between_the_runs_in_every_kind_of_picture(page):
    viewers = parts(page, ".viewer")
    assert [each.get_attribute("data-link") for each in viewers] == ["Images", "Stacks", "shot"]
    for viewer in viewers:
        canvas, wipe = part(viewer, "canvas"), part(viewer, ".wipe")
        both = greys(canvas)
        wipe.send_keys(Keys.END)
        left = greys(canvas)
        wipe.send_keys(Keys.HOME)
        right = greys(canvas)
        assert like(both[:, :400], left[:, :400]) and like(both[:, -400:], right[:, -400:])
        assert not like(left, right) and "run 3" in part(viewer, ".legend").text
        press(page, "f")
        eventually(page, lambda canvas=canvas, left=left: like(greys(canvas), left))
        assert "run 3" not in part(viewer, ".legend").text
        part(viewer, ".flip").send_keys(Keys.ENTER)
        eventually(page, lambda canvas=canvas, right=right: like(greys(canvas), right))


def test_all_pictures_follow_a_choice_and_keep_it_after_back(page):
    stacks = parts(page, ".viewer")[1]
    parts(stacks, "select")[1].send_keys(Keys.DOWN, Keys.DOWN)
    part(stacks, ".wipe").send_keys(Keys.HOME)
    part(stacks, ".in").send_keys(Keys.ENTER)
    chosen = [["result 4", "result 3"], ["result 4", "removed 3"], ["result 4", "removed 3"]]
    assert list(map(sides, parts(page, ".viewer"))) == chosen
    words, view = part(stacks, ".legend").text, in_view(stacks)
    picture = greys(part(stacks, "canvas"))
    assert "removed" in words and "run 4" not in words

    parts(page, ".compared a")[2].send_keys(Keys.ENTER)
    eventually(page, lambda: '"srme"' in page.title)
    page.back()
    left_and_come_back(page)
    stacks = parts(page, ".viewer")[1]
    assert list(map(sides, parts(page, ".viewer"))) == chosen
    assert (part(stacks, ".legend").text, in_view(stacks)) == (words, view)
    eventually(page, lambda: like(greys(part(stacks, "canvas")), picture))


def test_copied_lines_pasted_into_the_job_give_that_run(page, towed_job, tmp_path):
    part(page, "#run-3 button").send_keys(Keys.ENTER)
    eventually(page, lambda: "copied" in part(page, "#run-3 output").text)
    (editor := tmp_path / "editor.html").write_text("<textarea></textarea>")
    page.get(editor.as_uri())
    part(page, "textarea").click()
    ActionChains(page).key_down(Keys.CONTROL).send_keys("v").key_up(Keys.CONTROL).perform()
    lines = eventually(page, lambda: part(page, "textarea").get_property("value"))
    edited = towed_job.with_name("pasted.toml")
    edited.write_text(pasted(lines, towed_job.read_text()))
    assert "[epsi]" in towed_job.read_text()
    assert read_job(edited).changed() == read_job(towed_job).changed() | {"epsi.method": "srme"}


def test_a_narrow_window_shows_all_runs_and_controls_without_scrolling_sideways(page):
    assert narrowed(page) <= 400
    shown = parts(page, ".compared thead th, .sides select, .flip, .wipe")
    assert len(shown) == 4 + 3 * 4
    assert all(40 < each.rect["width"] <= 400 - each.rect["x"] for each in shown)


def test_each_printed_picture_says_which_runs_it_shows(page):
    legends, text = [each.text for each in parts(page, ".legend")], printed_text(page)
    assert len(legends) == 3 and "Copy" not in text
    assert all(each.replace(" ", "") in text.replace(" ", "") for each in legends)


def made_up(number, value, noise=0.0, image_noise=0.0, found=None, failure=""):
    """A run with a `value` of model.q, whose results are the same but for some noise."""
    time, x = TimeAxis(60, 0.01), 10.0 * np.arange(40)
    after = gaussian(0, (60, 40)) + noise * gaussian(number, (60, 40))
    removed = gaussian(99, (60, 40))
    findings = (doubt("louder", failure, failed=True),) if failure else ()
    verdict = Verdict("primaries", findings, {}, "division")
    outcome = Outcome(verdict, Energies(1, 0.7, 0.3), Energies(1, 0.7, 0.3), [])
    shots = [StoredShot(1, 0.0, x, time, after, removed)]
    stacks = Stacks(np.arange(40), x, np.ones(40), time, after.T, removed.T)
    image = gaussian(98, (60, 40)) + image_noise * gaussian(number, (60, 40))
    panel = Panel(image, Axis.along(x, None), Axis.of_time(time))
    sea = Sea(1500.0, x, np.full(40, 0.2))
    shown = Shown(outcome, sea, 0.0, shots, stacks, panel, found or {})
    return SweptRun(number, {"model.q": value}, [], 1.0, shown)


def kinds(*runs):
    """Of what is said, but for the note that gathers with another Q are not ranked."""
    return [each.kind for each in Comparison(runs).findings if each.kind != "not-ranked"]


def test_runs_are_too_alike_only_if_none_of_their_results_differ_visibly():
    assert kinds(made_up(1, 50), made_up(2, 60, 0.01, 0.01)) == ["alike"]
    assert kinds(made_up(1, 50), made_up(2, 60, noise=0.1)) == ["undecided"]
    assert kinds(made_up(1, 50), made_up(2, 60, image_noise=0.1)) == ["undecided"]
    assert kinds(made_up(1, 50), made_up(2, 60, 0.1), made_up(3, 70)) == ["undecided", "alike"]


def test_the_value_nearest_to_the_one_that_the_data_gave_is_marked():
    runs = [made_up(k, q, found={"model.q": 87}) for k, q in enumerate((50, 100, 200, None), 1)]
    marks = [Comparison(runs).chosen_by_data(run, "model.q") for run in runs]
    assert list(map(bool, marks)) == [False, True, False, True] and "87" in marks[3]


def test_a_value_that_the_job_gave_does_not_pass_for_the_datas():
    key = "prepare.water_velocity_m_s"
    runs = [
        replace(made_up(number, None, found={key: value}), choice={key: value})
        for number, value in enumerate((1480, 1520), 1)
    ]
    assert kinds(*runs) == ["alike", "data-not-asked"]


def test_of_runs_that_tie_the_one_with_the_default_is_advised():
    answer, caveat = Comparison([made_up(1, 50), made_up(2, None)]).findings
    assert answer.advice.startswith("Run 2") and caveat.kind == "not-ranked"


def test_no_run_is_recommended_if_all_have_failed():
    assert kinds(*(made_up(k, k, k, failure="Louder.") for k in (1, 2)))[0] == "all-failed"


def test_a_wild_first_run_does_not_set_the_scale_and_users_text_stays_text(browser, tmp_path):
    wild = replace(made_up(1, HOSTILE, 1e6, 1e6, failure=HOSTILE), job_lines=[HOSTILE])
    sweep = Comparison([wild, made_up(2, 50), SweptRun(3, wild.choice, [], 0, None, HOSTILE)])
    made = Page("sweep", {}, sections=[each.html() for each in sweep.sections()], opening=sweep)
    (tmp_path / "report.html").write_text(made.html())
    browser.get((tmp_path / "report.html").as_uri())
    assert all(greys(canvas)[:, :400].std() > 10 for canvas in parts(browser, "canvas"))
    assert all(HOSTILE in part(browser, each).text for each in (".answer", "#run-1 pre", "#run-3"))
    assert not browser.find_elements("css selector", "section b, td b, .viewer b, [src$=png]")
