"""A whole blind run on more ranks than cores, each with a stretch far shorter than the cable."""

import numpy as np
import pytest

from mpiseis.demultiple.direct import groups_of
from mpiseis.demultiple.prediction import DIRECT
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.wavelet import write_wavelet
from tests import lines
from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.lines import ALONE, error

JOB = 'data.path = "line.sgy"\nimage = { frequencies = 4, sources = 3 }'
DATASETS = "image", "impedance", "background", "gathers/image", "moveout/velocity_error"


def on_one_and_many(towed_job, folder, ranks, *keys, **options):
    (job := towed_job.with_name("blind.toml")).write_text(JOB)
    in_this_process(job, folder / "one", *keys)
    mpiseis("run", job, *settings(folder / "many", *keys), ranks=ranks, **options)
    return folder / "one", folder / "many"


def assert_no_seam(one, many):
    """No trace of any file differs by more than 1e-3 of the strongest."""
    paths = sorted(one.glob("*.sgy"))
    assert len(paths) > 20
    for path in paths:
        true, found = samples(path), samples(many / path.name)
        worst = np.linalg.norm(found - true, axis=1).max()
        assert worst <= 1e-3 * np.linalg.norm(true, axis=1).max(), path.name
        ours, theirs = (
            np.fromfile(each, ">i4", offset=3600).reshape(len(true), -1)[:, :60]
            for each in (path, many / path.name)
        )
        assert np.array_equal(ours, theirs), path.name
    for name in DATASETS:
        assert error(stored(many, name), stored(one, name)) < 1e-3, name


def test_eight_ranks_give_the_files_of_one(towed_job, tmp_path):
    one, many = on_one_and_many(towed_job, tmp_path, 8)
    assert_no_seam(one, many)
    sizes = {path.stem: path.stat().st_size for path in many.glob("checkpoint-*.h5")}
    assert "checkpoint-run-multiples" in sizes and "checkpoint-run-upgoing" not in sizes


@pytest.mark.slow
def test_ranks_that_have_no_shot_gather_or_tile_change_nothing(towed_job, tmp_path):
    keys = "data.shots=[30,37]", "data.max_offset_m=260"
    assert_no_seam(*on_one_and_many(towed_job, tmp_path, 20, *keys))


@pytest.mark.slow
def test_ranks_on_unlike_processors_stay_in_step(towed_job, tmp_path):
    """Every other rank's BLAS takes the code of an old processor, which rounds differently."""
    (program := tmp_path / "unlike.py").write_text(
        "import os, runpy\n"
        "if int(os.environ['OMPI_COMM_WORLD_RANK']) % 2:\n"
        "    os.environ['OPENBLAS_CORETYPE'] = 'Nehalem'\n"
        "runpy.run_module('mpiseis', run_name='__main__')\n"
    )
    one, many = on_one_and_many(towed_job, tmp_path, 4, program=[program], cold=True)
    differences = {p.name: error(samples(many / p.name), samples(p)) for p in one.glob("*.sgy")}
    assert len(differences) > 20 and max(differences.values()) < 1e-3, differences


@pytest.mark.slow
@pytest.mark.parametrize("command", ["rtm", "lsrtm"])
def test_groups_of_ranks_in_windows_of_their_own_give_the_image_of_one(command, tmp_path):
    """The velocity comes from picks, so each rank holds only a stretch of it."""
    if command == "lsrtm":
        pytest.importorskip("devito")
    made = lines.long()
    write_line(tmp_path / "line.sgy", made.line, ALONE, "")
    write_wavelet(tmp_path / "wavelet.txt", made.wavelet)
    (tmp_path / "picks.txt").write_text("0 0.2 1500\n0 0.8 1900\n4500 0.2 1500\n4500 0.8 2000\n")
    (job := tmp_path / "job.toml").write_text(
        'data.path = "line.sgy"\nmodel.picks = "picks.txt"\nwavelet.path = "wavelet.txt"\n'
        "lsrtm.passes = 0.2"
    )
    for name, ranks in ("one", 1), ("many", 17):
        mpiseis(command, job, *settings(tmp_path / name), ranks=ranks, cold=True)
    assert error(stored(tmp_path / "many", "image"), stored(tmp_path / "one", "image")) < 1e-3


@pytest.mark.slow
def test_groups_of_ranks_that_each_invert_a_stretch_leave_no_seam_in_the_multiples(tmp_path):
    line = lines.long().line
    assert groups_of(line.geometry, 24).number == 3
    write_line(tmp_path / "line.sgy", line, ALONE, "")
    (job := tmp_path / "job.toml").write_text('data.path = "line.sgy"\nrun.until = "primaries"')
    in_this_process(job, tmp_path / "one")
    mpiseis("run", job, *settings(tmp_path / "many"), ranks=24)
    assert stored(tmp_path / "many", "demultiple") == DIRECT
    true, found = (samples(tmp_path / name / "multiples.sgy") for name in ("one", "many"))
    assert np.linalg.norm(found - true, axis=1).max() < 1e-3 * np.linalg.norm(true, axis=1).max()
