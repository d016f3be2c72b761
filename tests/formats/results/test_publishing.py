import h5py
import pytest

from mpiseis.formats.results.publishing import Outputs, move, seal
from mpiseis.runs.run_results import PICKS

NAMES = "primaries.sgy", "image.sgy", PICKS


def segy(text):
    return f"C 1 {text}".encode("cp037")


def staged(folder, command, files, inputs=()):
    outputs = Outputs(folder, command, NAMES, inputs)
    move(outputs.begin())
    for name, content in {**files, "report.html": command.encode()}.items():
        (outputs.staging / name).write_bytes(content)
    if PICKS in files:
        seal(outputs.staging / PICKS)
    with h5py.File(outputs.staging / "result.h5", "w") as file:
        file.attrs["command"] = command
    return outputs


def published(folder, command, files, inputs=()):
    outputs = staged(folder, command, files, inputs)
    outputs.publish(moves := outputs.outdated() + outputs.in_the_way())
    outputs.end()
    return " ".join(each.note for each in moves).strip()


def held(folder):
    paths = (path for path in folder.rglob("*.*") if path.suffix not in (".h5", ".sha256"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def test_a_command_replaces_its_own_files_without_a_word_or_a_copy(tmp_path):
    for text in "first", "second":
        files = {"primaries.sgy": segy(f"mpiseis run: {text}"), PICKS: text.encode()}
        assert not published(tmp_path, "run", files)
    assert held(tmp_path) == files | {"report.html": b"run"}
    assert not (tmp_path / "unfinished-run").exists()


@pytest.mark.parametrize(("text", "label"), [("mpiseis run: it", "run"), ("CLIENT: X", "other")])
def test_anyone_elses_file_is_kept_under_a_new_name_each_time(tmp_path, text, label):
    for suffix in "", "-2":
        (tmp_path / "primaries.sgy").write_bytes(segy(text + suffix))
        said = published(tmp_path, "epsi", {"primaries.sgy": segy("mpiseis epsi: primaries")})
        assert f"primaries-{label}{suffix}.sgy" in said
        assert held(tmp_path)[f"primaries-{label}{suffix}.sgy"] == segy(text + suffix)


@pytest.mark.parametrize("where", [".", "unfinished-run"])
def test_edited_picks_are_kept_whether_or_not_their_run_was_finished(tmp_path, where):
    (published if where == "." else staged)(tmp_path, "run", {PICKS: b"ours"})
    (tmp_path / where / PICKS).write_text("theirs")
    published(tmp_path, "run", {PICKS: b"new"})
    assert held(tmp_path).items() >= {PICKS: b"new", "run-picks-edited.txt": b"theirs"}.items()


def test_staged_picks_that_the_job_reads_stay_where_they_are(tmp_path):
    staged(tmp_path, "run", {PICKS: b"ours"})
    published(tmp_path, "run", {}, [tmp_path / "unfinished-run" / PICKS])
    assert held(tmp_path) == {f"unfinished-run/{PICKS}": b"ours", "report.html": b"run"}


def test_files_go_into_place_early_only_where_no_earlier_runs_lie(tmp_path):
    assert Outputs(tmp_path, "run", NAMES).alone
    (tmp_path / PICKS).touch()
    assert not Outputs(tmp_path, "run", NAMES).alone
    assert Outputs(tmp_path, "run", NAMES, [tmp_path / PICKS]).alone


def test_what_an_earlier_run_left_is_moved_away_unless_this_one_reads_it(tmp_path):
    published(tmp_path, "image", {"image.sgy": segy("mpiseis image: image")})
    published(tmp_path, "run", {PICKS: b"picks"})
    (tmp_path / "primaries.sgy").write_bytes(segy("mpiseis run: it"))
    assert published(tmp_path, "run", {}, [tmp_path / PICKS]).count("not from this run") == 3
    assert set(held(tmp_path)) == {
        "earlier/primaries.sgy",
        "image.sgy",
        PICKS,
        "report.html",
        "report-image.html",
    }
    published(tmp_path, "run", {})
    assert held(tmp_path)[f"earlier/{PICKS}"] == b"picks" and PICKS not in held(tmp_path)


def test_nothing_changes_until_it_is_published_and_what_was_staged_is_not_taken_up(tmp_path):
    published(tmp_path, "run", {"primaries.sgy": segy("mpiseis run: first")})
    before = held(tmp_path)
    staged(tmp_path, "run", {"primaries.sgy": segy("mpiseis run: second"), PICKS: b""}).end()
    assert held(tmp_path).items() >= before.items()
    published(tmp_path, "run", {"primaries.sgy": before["primaries.sgy"]})
    assert held(tmp_path) == before
