"""Folders that the three earlier releases wrote, with `--resume`."""

import re
from functools import cache

import numpy as np
import pytest
import segyio

from mpiseis.formats.wavelet import read_wavelet
from mpiseis.imaging.shared import unknowns
from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.lines import error
from tests.runs.stored.make import CASES, unpack

ITERATING = {"Robust EPSI", "EPSI", "Imaging", "Least-squares RTM"}
LONG_STEPS = {"Preparing", "Predicting the multiples", "Redatuming to the cable", *ITERATING}
ROUNDING = 0.02  # this short line's image magnifies another processor's to half as much


def unpacked(case, version, folder):
    """The case's output folder, beside its inputs."""
    unpack("inputs", folder)
    unpack(f"version-{version}", folder)
    return folder / case


def run(case, out, *more, resume=True):
    _, job, *keys = CASES[case]
    command = case.split("-")[0]
    if command == "lsrtm":
        pytest.importorskip("devito")
    job = out.with_name(f"{job}.toml")
    return in_this_process(job, out, *keys, *more, resume=resume, command=command)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    @cache
    def results_of(case, *keys):
        unpack("inputs", folder := tmp_path_factory.mktemp(case))
        run(case, folder / "out", *keys, resume=False)
        return folder / "out"

    return results_of


def from_the_upgoing_field(case, folder, *keys):
    """Today's steps after the last release's fit, which another processor would move."""
    out = unpacked(case, 3, folder)
    for path in out.glob("checkpoint-*"):
        if not re.search("edited|prepared", path.name):
            path.unlink()
    assert "Preparing" not in run(case, out, *keys).stages
    return out


def resumed_from(said, folder):
    """The names of the files that were taken up."""
    texts = " ".join(each.text for each in said.findings if each.kind == "resumed")
    return {path.name for path in folder.glob("checkpoint-*") if f"{path}," in texts}


def taken_up(case, out):
    """Resumes a finished run, and checks that no long step was repeated and no file was lost."""
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    said = run(case, out)
    # `run` has no use for EPSI's iterations once it has their outcome, and migrates anew.
    wanted = {name for name in before if re.match("checkpoint-(?!run-epsi|run-gathers)", name)}
    assert resumed_from(said, out) == wanted and not said.stages.keys() & LONG_STEPS
    assert set(before.values()) <= {path.read_bytes() for path in out.rglob("*.*")}


@pytest.mark.parametrize(
    ("case", "version", "tolerance"),
    [
        ("epsi", 2, 1e-3),
        ("epsi", 3, 1e-3),
        # The first release's methods took other steps than today's.
        ("epsi-reconstruct", 1, 0.02),
        ("epsi-original", 1, 0.08),
        ("epsi-curvelets", 1, 0.25),
    ],
)
def test_epsis_iterations_give_a_fresh_runs_primaries(tmp_path, fresh, case, version, tolerance):
    taken_up(case, out := unpacked(case, version, tmp_path))
    assert error(stored(out, "primaries"), stored(fresh(case), "primaries")) < tolerance


@pytest.mark.parametrize(
    ("case", "version", "dataset", "tolerance", "of_wavelet"),
    [
        ("epsi", 1, "primaries", 0.02, 0.03),  # today's program completes the multiples
        *(("image", version, "image", 1e-3, 0.07) for version in (1, 2, 3)),  # in a wider band
        *(("lsrtm", version, "image", 1e-3, 1e-3) for version in (1, 3)),
        ("run", 3, "image", 1e-3, 1e-3),
        ("run", 2, "image", 0.02, 1e-3),  # its velocities are read from its picks
    ],
)
def test_a_finished_run_gives_the_result_that_was_stored_with_it(
    tmp_path, case, version, dataset, tolerance, of_wavelet
):
    out = unpacked(case, version, tmp_path)
    result, wavelet = stored(out, dataset), read_wavelet(out / "result.h5", None)
    for _ in range(2):  # the second finds checkpoints of both versions
        if (out / "earlier").exists():
            assert not run(case, out).stages.keys() & LONG_STEPS
        else:
            taken_up(case, out)
        assert error(stored(out, dataset), result) < tolerance
        assert error(stored(out, "wavelet/samples"), wavelet.samples) < of_wavelet


@pytest.mark.parametrize("case", ["run", "run-robust"])
def test_the_last_releases_run_gives_its_primaries_and_verdict_and_todays_files(
    tmp_path, fresh, case
):
    out = unpacked(case, 3, tmp_path)
    multiples = samples(out / "multiples.sgy")
    taken_up(case, out)
    assert {path.name for path in fresh(case).glob("*.sgy")} <= {p.name for p in out.glob("*.sgy")}
    assert error(samples(out / "multiples.sgy"), multiples) < 1e-3
    # Its stored multiples and today's differ, but both are taken from the same reflections.
    anew = from_the_upgoing_field(case, tmp_path / "anew")
    sums = [
        samples(each / "primaries.sgy") + samples(each / "multiples.sgy") for each in (out, anew)
    ]
    assert error(*sums) < 1e-5
    assert stored(out, "verdict") == stored(anew, "verdict")
    reasons = (re.sub(r"[\d.]+", "", stored(each, "verdict_reasons")) for each in (out, anew))
    assert len({frozenset(text.splitlines()) for text in reasons}) == 1


def test_an_earlier_releases_image_is_made_anew_from_a_migration_if_the_job_asks(tmp_path):
    said = run("run", unpacked("run", 3, tmp_path), "image.migration=true")
    assert said.stages["Imaging"][0] == 1 and "Preparing" not in said.stages


def test_robust_epsi_in_run_takes_more_iterations_to_a_fresh_runs_multiples(tmp_path):
    out, key = unpacked("run-robust", 3, tmp_path), "epsi.iterations=12"
    assert run("run-robust", out, key).stages["Robust EPSI"][0] == 6
    anew = from_the_upgoing_field("run-robust", tmp_path / "anew", key)
    paths = (each / "multiples.sgy" for each in (out, anew))
    assert error(*map(samples, paths)) < 1e-3


def test_the_last_releases_image_takes_more_iterations_on_two_ranks(tmp_path):
    out, key = unpacked("run", 3, tmp_path), "image.iterations=10"
    log = mpiseis("run", tmp_path / "towed.toml", "--resume", *settings(out, key), ranks=2)
    assert "Imaging: 9/10" in log and "Imaging: 1/" not in log and "Preparing" not in log
    same = f"model.velocity={out}/result.h5", "image.migration=false", "model.q=0"
    anew = from_the_upgoing_field("run", tmp_path / "anew", key, *same)
    assert error(stored(out, "image"), stored(anew, "image")) < ROUNDING


def test_an_image_that_was_stored_whole_is_the_same_in_tiles(tmp_path, monkeypatch):
    whole = stored(out := unpacked("image", 1, tmp_path), "image")
    monkeypatch.setattr(unknowns, "WIDEST_WHOLE", 0)
    monkeypatch.setattr(unknowns, "TILE_COLUMNS", 48)
    assert "Imaging" not in run("image", out, "image.threshold=0").stages
    tiled = stored(out, "image")
    monkeypatch.undo()
    run("image", out, "image.threshold=0")
    assert error(tiled, stored(out, "image")) < 1e-4 < error(tiled, whole) < 0.1


@pytest.mark.parametrize(
    ("case", "version", "change"),
    [
        ("epsi", 1, "traces"),
        ("epsi", 3, "traces"),
        ("epsi", 2, "epsi.sigma=0.2"),
        ("image", 2, "velocity"),
        ("image", 3, "image.frequencies=12"),  # today's default, but not that release's
    ],
)
def test_a_state_of_other_data_or_keys_is_not_taken_up(tmp_path, case, version, change):
    out = unpacked(case, version, tmp_path)
    if change == "traces":
        with segyio.open(tmp_path / "upgoing.sgy", "r+", ignore_geometry=True) as file:
            file.trace[:] = file.trace.raw[:] * 2
    elif change == "velocity":
        np.save(path := tmp_path / "background.npy", np.load(path) + 1)
    said = run(case, out, *([change] if "=" in change else []))
    assert "repeated" in said.kinds
    assert 1 in said.stages["Imaging" if case == "image" else "Robust EPSI"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_result_serves_as_a_jobs_velocity_and_wavelet(tmp_path, version):
    old = unpacked("image", version, tmp_path)
    keys = f"model.velocity={old}/result.h5", f"wavelet.path={old}/result.h5", "image.iterations=1"
    run("image", new := tmp_path / "new", *keys)
    for name in "background", "wavelet/samples":
        assert error(stored(new, name), stored(old, name)) < 1e-6
