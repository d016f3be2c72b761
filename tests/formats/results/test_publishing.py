import os

import h5py
import pytest

from mpiseis.common import InputError
from mpiseis.formats.results.publishing import RECORD, Outputs, move
from mpiseis.runs.run_results import PICKS

NAMES = "primaries.sgy", "image.sgy", PICKS


def outputs_of(folder, command="run", inputs=(), named=()):
    return Outputs(folder, command, NAMES, inputs, named, {})


def staged(folder, command, files, *inputs):
    """As a run leaves them that is killed before it has told of its files."""
    outputs = outputs_of(folder, command, inputs)
    move(outputs.begin())
    for name, content in {**files, "report.html": command.encode()}.items():
        (outputs.staging / name).write_bytes(content)
    with h5py.File(outputs.staging / "result.h5", "w") as file:
        file.attrs["command"] = command
    return outputs


def published(folder, command, files, *inputs):
    """Returns what was said."""
    outputs = staged(folder, command, files, *inputs)
    outputs.publish(moves := outputs.in_the_way())
    outputs.end()
    return " ".join(each.note for each in moves).strip()


def held(folder):
    paths = (path for path in folder.rglob("*.*") if path.suffix not in (".h5", ".jsonl"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def test_a_command_replaces_its_own_files_without_a_word_or_a_copy(tmp_path):
    for text in b"first", b"second":
        assert not published(tmp_path, "run", files := {"primaries.sgy": text, PICKS: text})
    assert held(tmp_path) == files | {"report.html": b"run"}
    assert not (tmp_path / "unfinished-run").exists()


def test_another_commands_file_is_kept_under_a_new_name_each_time(tmp_path):
    for suffix in "", "-2":
        published(tmp_path, "run", {"primaries.sgy": f"of run{suffix}".encode()})
        assert f"primaries-run{suffix}.sgy" in published(tmp_path, "epsi", {"primaries.sgy": b""})
        assert held(tmp_path)[f"primaries-run{suffix}.sgy"] == f"of run{suffix}".encode()


def test_another_programs_file_is_kept_under_a_new_name(tmp_path):
    (tmp_path / "primaries.sgy").write_bytes(b"the client's")
    assert "primaries-other.sgy" in published(tmp_path, "epsi", {"primaries.sgy": b"ours"})
    assert held(tmp_path)["primaries-other.sgy"] == b"the client's"


@pytest.mark.parametrize("where", [".", "unfinished-run"])
def test_edited_picks_are_kept_whether_or_not_their_run_was_finished(tmp_path, where):
    if where == ".":
        published(tmp_path, "run", {PICKS: b"ours"})
    else:
        staged(tmp_path, "run", {PICKS: b"ours"}).record()
    (tmp_path / where / PICKS).write_text("theirs")
    published(tmp_path, "run", {PICKS: b"new"})
    assert held(tmp_path).items() >= {PICKS: b"new", "run-picks-edited.txt": b"theirs"}.items()


@pytest.mark.parametrize("recorded", [True, False])
def test_staged_picks_stay_while_a_job_reads_them_and_survive_once_none_does(tmp_path, recorded):
    outputs = staged(tmp_path, "run", {PICKS: b"ours"})
    if recorded:
        outputs.record()
    (picks := outputs.staging / PICKS).write_text("theirs")
    published(tmp_path, "run", {}, picks)
    assert held(tmp_path) == {f"unfinished-run/{PICKS}": b"theirs", "report.html": b"run"}
    published(tmp_path, "run", {PICKS: b"new"})
    assert held(tmp_path).items() >= {PICKS: b"new", "run-picks-edited.txt": b"theirs"}.items()


def test_a_file_that_is_edited_while_the_next_run_works_is_kept(tmp_path):
    published(tmp_path, "image", {"image.sgy": b"first"})
    outputs = outputs_of(tmp_path, "image", named=[tmp_path / "image.sgy"])
    outputs.check_inputs_survive(NAMES)
    move(outputs.begin())
    (outputs.staging / "image.sgy").write_text("second")
    (tmp_path / "image.sgy").write_text("theirs")
    outputs.publish(outputs.in_the_way())
    assert b"theirs" in held(tmp_path).values()


def test_files_go_into_place_early_only_where_no_earlier_runs_lie(tmp_path):
    assert outputs_of(tmp_path).alone
    (tmp_path / PICKS).touch()
    assert not outputs_of(tmp_path).alone
    assert outputs_of(tmp_path, inputs=[tmp_path / PICKS]).alone


def test_what_an_earlier_run_left_is_moved_away_unless_this_one_reads_it(tmp_path):
    published(tmp_path, "image", {"image.sgy": b"image"})
    published(tmp_path, "run", {PICKS: b"picks", "primaries.sgy": b"primaries"})
    said = published(tmp_path, "run", {}, tmp_path / PICKS)
    assert all(name in said for name in NAMES)
    assert set(held(tmp_path)) == {
        *("earlier/primaries.sgy", "image.sgy", PICKS),
        *("report.html", "report-image.html"),
    }
    published(tmp_path, "run", {})
    assert held(tmp_path)[f"earlier/{PICKS}"] == b"picks" and PICKS not in held(tmp_path)


@pytest.mark.parametrize("why", ["input", "edited"])
def test_a_file_in_earlier_stays_if_it_is_read_or_was_edited(tmp_path, why):
    for files in {PICKS: b"first"}, {}, {PICKS: b"second"}:
        published(tmp_path, "run", files)
    older = tmp_path / "earlier" / PICKS
    if why == "edited":
        older.write_text("theirs")
    before = older.read_bytes()
    published(tmp_path, "run", {}, *([older] if why == "input" else []))
    assert older.read_bytes() == before and b"second" in held(tmp_path).values()


@pytest.mark.parametrize("how", ["by name", "link to it", "link from it", "linked folder", "dots"])
def test_writing_where_an_input_lies_is_refused_however_that_is_reached(tmp_path, how):
    (out := tmp_path / "out").mkdir()
    given, output = tmp_path / "line.sgy", out / "primaries.sgy"
    (given if how == "link from it" else output).write_text("shots")
    if how == "link to it":
        given.symlink_to(output)
    elif how == "link from it":
        output.symlink_to(given)
    elif how == "linked folder":
        (tmp_path / "data").symlink_to(out)
        given = tmp_path / "data/primaries.sgy"
    else:
        given = output if how == "by name" else out / "../out/primaries.sgy"
    with pytest.raises(InputError, match="its own input"):
        outputs_of(out, inputs=[given]).check_inputs_survive(NAMES)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_file_is_not_written_through_a_link_that_has_an_outputs_name(tmp_path, link):
    (out := tmp_path / "out").mkdir()
    (theirs := tmp_path / "archive.sgy").write_text("theirs")
    link(theirs, out / "primaries.sgy")
    published(out, "run", {"primaries.sgy": b"ours"})
    assert theirs.read_bytes() == b"theirs" and held(out)["primaries.sgy"] == b"ours"


@pytest.mark.parametrize("damage", [b"", b'{"command": "ru', b"\xff\x00rot"])
def test_with_a_damaged_record_no_file_is_taken_for_the_commands_own(tmp_path, damage):
    published(tmp_path, "run", {PICKS: b"first"})
    (tmp_path / RECORD).write_bytes(damage)
    published(tmp_path, "run", {PICKS: b"second"})
    assert set(held(tmp_path).values()) >= {b"first", b"second"}


def test_nothing_changes_until_it_is_published_and_what_was_staged_is_not_taken_up(tmp_path):
    published(tmp_path, "run", {"primaries.sgy": b"first"})
    before = held(tmp_path)
    staged(tmp_path, "run", {"primaries.sgy": b"second", PICKS: b""}).end()
    assert held(tmp_path).items() >= before.items()
    published(tmp_path, "run", {"primaries.sgy": b"first"})
    assert held(tmp_path) == before
